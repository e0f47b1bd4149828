"""Intervals that allow for rows which depend on each other within clusters."""
