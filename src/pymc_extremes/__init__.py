"""Bayesian extreme-value analysis on PyMC.

Start with `fit` for one record, `Model` for covariates, or the distributions and `sample` for a
PyMC model of your own. Throughout, ``xi > 0`` is a heavy tail.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymc_extremes import datasets, ops
    from pymc_extremes.api.fit import Fit, compare, load
    from pymc_extremes.api.mle import MLE, Profile
    from pymc_extremes.api.model import Model, fit
    from pymc_extremes.api.sites.fitting import fit_sites
    from pymc_extremes.api.thresholds import (
        parameter_stability,
        plot_mean_residual_life,
        plot_parameter_stability,
    )
    from pymc_extremes.distributions import (
        BGEV,
        EGEV,
        GEV,
        GGEV,
        GPD,
        TGEV,
        PCTail,
        RLargest,
        Within,
    )
    from pymc_extremes.inference.sampling import sample
    from pymc_extremes.messages import (
        ConvergenceWarning,
        DataWarning,
        ExtremesWarning,
        ModelWarning,
    )
    from pymc_extremes.model.historical import Historical
    from pymc_extremes.posterior.checks import Check
    from pymc_extremes.posterior.levels import summarise
    from pymc_extremes.records import (
        BlockMaxima,
        Peaks,
        block_maxima,
        mean_residual_life,
        peaks_over_threshold,
        read_table,
    )

__version__ = "0.1.0"
__all__ = [
    "BGEV",
    "EGEV",
    "GEV",
    "GGEV",
    "GPD",
    "MLE",
    "TGEV",
    "BlockMaxima",
    "Check",
    "ConvergenceWarning",
    "DataWarning",
    "ExtremesWarning",
    "Fit",
    "Historical",
    "Model",
    "ModelWarning",
    "PCTail",
    "Peaks",
    "Profile",
    "RLargest",
    "Within",
    "block_maxima",
    "compare",
    "datasets",
    "fit",
    "fit_sites",
    "load",
    "mean_residual_life",
    "ops",
    "parameter_stability",
    "peaks_over_threshold",
    "plot_mean_residual_life",
    "plot_parameter_stability",
    "read_table",
    "sample",
    "summarise",
]

# Names load on first use, so that reading a file or asking for --help does not import PyMC.
_HOMES = {
    "messages": ["ConvergenceWarning", "DataWarning", "ExtremesWarning", "ModelWarning"],
    "distributions": ["BGEV", "EGEV", "GEV", "GGEV", "GPD", "TGEV", "PCTail", "RLargest", "Within"],
    "inference.sampling": ["sample"],
    "api.model": ["Model", "fit"],
    "api.fit": ["Fit", "compare", "load"],
    "api.sites.fitting": ["fit_sites"],
    "api.mle": ["MLE", "Profile"],
    "api.thresholds": [
        "parameter_stability",
        "plot_mean_residual_life",
        "plot_parameter_stability",
    ],
    "model.historical": ["Historical"],
    "posterior.checks": ["Check"],
    "posterior.levels": ["summarise"],
    "records": [
        "BlockMaxima",
        "Peaks",
        "block_maxima",
        "mean_residual_life",
        "peaks_over_threshold",
        "read_table",
    ],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_MODULES = ["datasets", "ops"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
