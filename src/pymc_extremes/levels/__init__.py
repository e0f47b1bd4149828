"""From the draws of a law to return levels and periods."""
