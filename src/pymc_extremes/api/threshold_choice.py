"""`choose_threshold`, and the choice that it makes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_extremes.api.combination import Combination
from pymc_extremes.api.fit import Fit
from pymc_extremes.batch.draws import Drawn, draw_records
from pymc_extremes.combined.rules import Thresholds
from pymc_extremes.display import html_report
from pymc_extremes.estimation.candidates import beyond, candidates
from pymc_extremes.estimation.threshold_scores import cross_validation, discrepancy
from pymc_extremes.levels.results import level_draws
from pymc_extremes.messages import ConvergenceWarning, ModelWarning, warn
from pymc_extremes.model.assembly import assemble
from pymc_extremes.model.spec import specify
from pymc_extremes.model.structure import Structure
from pymc_extremes.numerics import as_seed, interval
from pymc_extremes.pickling import Picklable
from pymc_extremes.records.admitted.request import Request
from pymc_extremes.records.time.timeline import Length
from pymc_extremes.records.wording import listed
from pymc_extremes.schemes.annual import as_periods
from pymc_extremes.storage.origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHAINS, _DRAWS = 4, 600
_PERIOD = 100  # of the levels in the table
_UNSETTLED = 0.5  # the weight of the last candidate, beyond which a further one might be better


class ThresholdChoice(Picklable):
    """The scores of candidate thresholds, and the choice among them; see `choose_threshold`.

    Attributes
    ----------
    threshold : float
        The candidate with the best cross-validation score.
    second_opinion : float
        The candidate with the least quantile discrepancy.
    table : pandas.DataFrame
        One row a ``threshold``, from the mildest: its ``count`` of peaks; the cross-validation
        ``score`` (larger is better) and the ``weight`` that follows; the ``discrepancy`` in the
        data's units (smaller is better); the median of ``xi``; and the 100-year ``level`` with its
        95% interval, ``lower`` and ``upper``.
    random_seed : int
    """

    def __init__(self, fits: Sequence[Drawn], table: pd.DataFrame, seed: int) -> None:
        self._fits, self.random_seed = list(fits), seed
        self._record = fits[0].model.structure.observations
        self.table = table.join(self._levels(_PERIOD, 0.95))
        self.threshold = float(table["threshold"][table["score"].idxmax()])
        self.second_opinion = float(table["threshold"][table["discrepancy"].idxmin()])
        self._thresholds, self._weights = table["threshold"].tolist(), table["weight"].tolist()

    def _levels(self, period: float, prob: float) -> pd.DataFrame:
        if len(periods := as_periods(period)) > 1:
            raise ValueError("Give one period.")
        posteriors = [fit.posterior for fit in self._fits]
        bands = [interval(level_draws(p, p.rows(), periods).ravel(), prob) for p in posteriors]
        return pd.DataFrame(bands, columns=["level", "lower", "upper"])

    def _as_fit(self, drawn: Drawn) -> Fit:
        assert drawn.variables is not None
        values = {
            k: (("chain", "draw"), v.reshape(_CHAINS, -1)) for k, v in drawn.variables.items()
        }
        coords = {"chain": np.arange(_CHAINS), "draw": np.arange(_DRAWS)}
        idata = xr.DataTree.from_dict(
            {"posterior": xr.Dataset(values, coords, {"sampler": drawn.sampler})}
        )
        return Fit(Origin.of_model(drawn.model, idata, self.random_seed), idata)

    def average(self) -> Combination:
        """Average the candidates by their weights, so that intervals include the choice.

        For a level that is short of its own threshold, a candidate defers to the one before it.

        Returns
        -------
        Combination
            Its members are the fits at each threshold.
        """
        # As few digits as tell the thresholds apart.
        spellings = ([f"{u:.{digits}g}" for u in self._thresholds] for digits in range(5, 18))
        names = next(names for names in spellings if len(set(names)) == len(names))
        members = dict(zip(names, map(self._as_fit, self._fits), strict=True))
        rule = Thresholds([(_CHAINS, _DRAWS)] * len(members), self.random_seed, self._weights)
        note = f"Average of {len(names)} thresholds, weighted by cross-validation."
        return Combination(members, rule, [note])

    def plot(self, period: float = _PERIOD, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw a design level against the threshold, over the weights, with both choices marked.

        Parameters
        ----------
        period : float
            Of the level, in years.
        prob : float
            The probability of the equal-tailed band.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pymc_extremes.plots.thresholds import choice

        table = self.table.assign(**self._levels(period, prob))
        whole = self.average().return_level_table(period, prob=prob).iloc[0]
        marks = self.threshold, self.second_opinion
        return choice(table, whole, marks, ax, title=self._record.title, period=period, prob=prob)

    def _heading(self) -> list[str]:
        count = self.table["count"][self.table["score"].idxmax()]
        return [
            f"Threshold of {self._record.title}: {self.threshold:.6g} by cross-validation, with "
            f"{count} peaks in {self._record.duration:.4g} years.",
            f"The quantile discrepancy prefers {self.second_opinion:.6g}. Levels are for "
            f"{_PERIOD} years.",
        ]

    def __repr__(self) -> str:
        body = self.table.to_string(index=False, float_format="{:.5g}".format)
        return "\n".join([*self._heading(), body])

    def _repr_html_(self) -> str:
        return html_report(self._heading(), self.table)


def choose_threshold(
    data: Any,
    thresholds: Any = 20,
    *,
    run: Length | None = None,
    years_observed: float | None = None,
    minima: bool | None = None,
    priors: Mapping[str, Any] | None = None,
    random_seed: Any = None,
    **options: Any,
) -> ThresholdChoice:
    """Choose the threshold at which a generalised Pareto law best predicts the largest peaks.

    Each candidate is fitted, and scored by leave-one-out cross-validation on the peaks beyond the
    most extreme candidate. The quantile discrepancy gives a second opinion.

    Parameters
    ----------
    data : Series, 1-D array, DataArray, DataFrame or Peaks
        One series, or a list of its peaks.
    thresholds : int or array_like, default 20
        The candidates, as numbers or quantiles such as ``"98%"``; or how many there are. They are
        then evenly spaced in their count of peaks: from about 8 a year, or all of a list (at most
        1,000), down to a tenth of that (at least 15).
    run : int or str, optional
        Parts the storms, as in `peaks_over_threshold`. They are formed at the mildest candidate.
    years_observed : float, optional
        The length of the record, which a list of peaks needs.
    minima : bool, optional
        Take troughs below the threshold.
    priors : mapping, optional
        As for `Model`, for every candidate.
    random_seed : int or Generator, optional
    **options
        Other keywords of `peaks_over_threshold`, such as ``per_year``, ``column`` or ``season``.

    Returns
    -------
    ThresholdChoice

    Warns
    -----
    ModelWarning
        If the most extreme candidate has most of the weight, so the tail may not have settled.

    Examples
    --------
    >>> flows = pe.datasets.load("nidd_thresh")
    >>> choice = pe.choose_threshold(flows, years_observed=35, random_seed=1)
    >>> 65 < choice.threshold < 70
    True
    >>> levels = choice.average().return_level_table([10, 100])
    """
    options |= {"run": run, "years_observed": years_observed, "minima": minima}
    (peaks, levels), seed = candidates(data, thresholds, options), as_seed(random_seed)
    spec = specify("gpd", dict.fromkeys(("location", "scale", "shape"), "~ 1"), priors, None, False)
    record = assemble(
        peaks, spec, Request("gpd", None, spec.columns), priors
    ).structure.observations
    records = [beyond(record, u, largest) for largest in (True, False) for u in levels]
    *seeds, last = np.random.SeedSequence(seed).spawn(len(records) + 1)
    structures = [Structure(spec, own) for own in records]
    drawn = draw_records(structures, priors, seeds, draws=_DRAWS, chains=_CHAINS)
    fits, refits, total = drawn[: len(levels)], drawn[len(levels) :], len(records[0].lower)
    rows, rng = [], np.random.default_rng(last)
    for level, own, fit, refit in zip(levels, records, fits, refits, strict=False):
        score = cross_validation(fit.posterior, refit.posterior, levels[-1], total)
        xi = np.median(fit.posterior.rows().law().values[2])
        gap = discrepancy(own.lower - level, rng)
        rows.append((record.scale.to_user(level), len(own.lower), score, gap, xi))
    table = pd.DataFrame(rows, columns=["threshold", "count", "score", "discrepancy", "xi"])
    if not np.isfinite(table["score"].max()):
        raise ValueError(
            "At every candidate, the other peaks make the largest impossible. Check that value."
        )
    table.insert(3, "weight", special.softmax(table["score"]))
    if len(
        unsound := table["threshold"][
            [not (a.sound and b.sound) for a, b in zip(fits, refits, strict=True)]
        ]
    ):
        warn(
            f"The fits at the thresholds {listed(f'{u:.5g}' for u in unsound)} did not converge, "
            "so their scores are not to be trusted. Leave them out of thresholds=.",
            ConvergenceWarning,
        )
    if len(table) > 2 and table["weight"].iloc[-1] > _UNSETTLED:
        warn(
            f"The most extreme candidate, {table['threshold'].iloc[-1]:.5g}, has most of the "
            "weight, so the tail may not have settled there. Try more extreme thresholds=, and "
            "look for seasons or a second cause.",
            ModelWarning,
        )
    return ThresholdChoice(fits, table, seed)
