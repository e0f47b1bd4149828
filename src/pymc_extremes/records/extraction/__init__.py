"""From a raw series to its block maxima or peaks."""
