"""The objects that tie the steps together. They hold no mathematics of their own."""
