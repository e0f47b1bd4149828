"""Find the posterior: its modes, and the shape of the mass around each."""
