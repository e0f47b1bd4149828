"""Draws for many records at once, along a site axis."""
