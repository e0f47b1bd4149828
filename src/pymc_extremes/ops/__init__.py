"""PyTensor ops for the two functions that are singular at ``xi = 0``.

Both take tensors or NumPy arrays, and return the same kind.
"""

from pymc_extremes.ops import _loop  # noqa: F401  (registers the ops with the Numba backend)
from pymc_extremes.ops.math import exprel, log1prel

__all__ = ["exprel", "log1prel"]
