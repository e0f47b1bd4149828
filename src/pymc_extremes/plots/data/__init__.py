"""The numbers behind the plots. Nothing here loads Matplotlib."""
