"""The plots of a fit, each with a twin that returns its numbers."""


class Plotting:
    """The plot methods of `Fit`."""
