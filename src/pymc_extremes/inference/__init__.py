"""From a PyMC model to draws or a maximum."""
