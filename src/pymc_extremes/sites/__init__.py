"""Independent fits at many sites."""
