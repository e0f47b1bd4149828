"""Package the draws, and say whether to trust them."""
