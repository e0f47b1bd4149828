"""Bayesian extreme-value analysis on PyMC.

Start with `fit` for one record, `Model` for covariates, or the distributions and `sample` for a
PyMC model of your own. Throughout, ``xi > 0`` is a heavy tail.
"""

import lazy_loader

__version__ = "0.3.0"
# Names load on first use, so that reading a file or asking for --help does not import PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
