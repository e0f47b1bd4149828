"""Maximum likelihood, and the choice of a threshold."""
