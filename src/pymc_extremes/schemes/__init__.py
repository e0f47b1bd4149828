"""Schemes: the ways in which extremes are collected. Other code asks one, and never names it."""

from pymc_extremes.families import Family
from pymc_extremes.messages import unknown
from pymc_extremes.schemes.base import Scheme
from pymc_extremes.schemes.maxima import MaximaScheme
from pymc_extremes.schemes.peaks import PeaksScheme
from pymc_extremes.schemes.point_process import PointProcessScheme
from pymc_extremes.schemes.ranked import RankedScheme

# A scheme that is listed here can be fitted, checked, plotted and saved.
SCHEMES: list[Scheme] = [MaximaScheme(), PeaksScheme(), PointProcessScheme(), RankedScheme()]


def look_up(spelling: str) -> tuple[Scheme, Family]:
    """The scheme and the law that a user's ``family=`` stands for."""
    for scheme in SCHEMES:
        if spelling in scheme.laws:
            return scheme, scheme.laws[spelling]
    raise unknown("family", spelling, [name for scheme in SCHEMES for name in scheme.laws])
