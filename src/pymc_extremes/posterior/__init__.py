"""From draws to levels, checks, comparisons and files. All of it is NumPy: nothing compiles."""
