"""Draw tables of numbers that were computed elsewhere. Importing a module here loads Matplotlib."""
