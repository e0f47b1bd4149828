"""Draw from a posterior that has been found."""
