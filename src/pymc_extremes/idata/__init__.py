"""The groups that a fit adds to its draws, in the forms that ArviZ reads."""
