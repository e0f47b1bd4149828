"""The mathematics of each law, written once for tensors and arrays."""

from pymc_extremes.families.base import Family
from pymc_extremes.families.bgev import bgev
from pymc_extremes.families.egev import egev
from pymc_extremes.families.egpd import egpd
from pymc_extremes.families.gev import gev
from pymc_extremes.families.ggev import ggev
from pymc_extremes.families.glo import glo
from pymc_extremes.families.gno import gno
from pymc_extremes.families.gpd import gpd
from pymc_extremes.families.pearson3 import pearson3
from pymc_extremes.families.tgev import tgev

# A law for block maxima that is listed here can be fitted, checked, plotted and saved.
MAXIMA: dict[str, Family] = {
    **{family.name: family for family in (gev, bgev, ggev, egev, tgev, glo, gno, pearson3)},
    "lp3": pearson3,
}
LOGGED = {"lp3": "log10"}  # spellings of ``family=`` that take a logarithm of the response
FAMILIES: dict[str, Family] = {family.name: family for family in (*MAXIMA.values(), gpd, egpd)}
