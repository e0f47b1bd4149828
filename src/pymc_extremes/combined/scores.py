"""How well rival models predict each observation of the one record that they share."""

from collections.abc import Mapping

import numpy as np

from pymc_extremes.checks import comparison
from pymc_extremes.checks.refit import Fitted
from pymc_extremes.posterior.draws import Posterior


def check_one_record(posteriors: Mapping[str, Posterior]) -> None:
    """Refuse fits to different values, or to the same values over different lengths of time."""
    (first, reference), *others = posteriors.items()
    for name, posterior in others:
        a, b = reference.observations, posterior.observations
        if not (comparison.same_data(reference, posterior) and np.isclose(a.duration, b.duration)):
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different data ({len(a.lower)} rows in "
                f"{a.duration:.4g} years, and {len(b.lower)} in {b.duration:.4g}), so they cannot "
                "be averaged. Fit both to the same values in the same order, with the same floor, "
                "low outliers and history; a missing covariate drops rows. For different causes "
                "use pe.largest_of, and for different thresholds pe.choose_threshold."
            )


def pointwise(fits: Mapping[str, Fitted]) -> np.ndarray:
    """Leave-one-out log-densities, as (model, observation)."""
    return np.array([score.elpd for score in comparison.scores(fits).values()])
