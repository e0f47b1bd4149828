"""Bayesian extreme-value analysis on PyMC.

Start with `fit` for one record, `Model` for covariates, or the distributions and `sample` for a
PyMC model of your own. Throughout, ``xi > 0`` is a heavy tail.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that reading a file or asking for --help does not import PyMC.
_HOMES = {
    "messages": ["ConvergenceWarning", "DataWarning", "ExtremesWarning", "ModelWarning"],
    "distributions": ["BGEV", "EGEV", "GEV", "GGEV", "GPD", "TGEV", "PCTail", "RLargest"],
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
    "records": ["BlockMaxima", "Peaks", "block_maxima", "mean_residual_life", "peaks_over_threshold", "read_table"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_MODULES = ["datasets", "ops", "plots"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    return value
