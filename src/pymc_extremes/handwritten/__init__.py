"""The law of a PyMC model that the user wrote, read from its graph."""
