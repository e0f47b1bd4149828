"""From data and formulas to a PyMC model."""
