"""PyTensor ops for the two functions that are singular at ``xi = 0``.

Both take tensors or NumPy arrays, and return the same kind.
"""

from pymc_extremes.ops.math import exprel, log1prel

__all__ = ["exprel", "log1prel"]
