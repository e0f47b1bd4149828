"""The families and the tail prior as PyMC distributions."""

from pymc_extremes import engine  # noqa: F401 (it registers a rewrite of their densities)
from pymc_extremes.distributions import gaps  # noqa: F401 (it registers a transform with PyMC)
from pymc_extremes.distributions.largest import LargestOf
from pymc_extremes.distributions.laws import (
    BGEV,
    EGEV,
    EGPD,
    GEV,
    GGEV,
    GLO,
    GNO,
    GPD,
    TGEV,
    Pearson3,
)
from pymc_extremes.distributions.pctail import PCTail
from pymc_extremes.distributions.rlargest import RLargest
from pymc_extremes.distributions.within import Within

__all__ = [
    "BGEV",
    "EGEV",
    "EGPD",
    "GEV",
    "GGEV",
    "GLO",
    "GNO",
    "GPD",
    "TGEV",
    "LargestOf",
    "PCTail",
    "Pearson3",
    "RLargest",
    "Within",
]
