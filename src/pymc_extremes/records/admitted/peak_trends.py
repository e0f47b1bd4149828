"""Notice a model whose peaks have one rate, although their numbers change with year or site."""

import numpy as np
import pandas as pd
from scipy import special

from pymc_extremes.messages import ModelWarning, warn
from pymc_extremes.records.admitted.observations import Observations
from pymc_extremes.records.admitted.stretches import explained
from pymc_extremes.records.results import Peaks

_BETWEEN_YEARS = 0.9  # the share of a covariate's variance, if it describes years and not storms
_ALARM, _FEWEST_YEARS = 0.01, 5
_SITE_ALARM, _SITE_SPREAD = 0.001, 0.2  # a p-value, and the rates' deviation over their mean


def _by_year(record: Observations, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each gauged year's label and observed time. A plain list is taken to have no gaps."""
    time = record.exposure
    assert time is not None
    if "year" not in time.frame:
        labels = np.arange(year.min(), year.max() + 1)
        return labels, np.ones(len(labels))
    years = pd.Series(time.years)[time.gauged].groupby(time.frame["year"]).sum()
    return years.index.to_numpy(), years.to_numpy()


def warn_of_trend_in_counts(record: Observations) -> None:
    """Test the yearly counts against each yearly covariate of the size, by a score test."""
    gauged, time = record.gauged, record.exposure
    if time is None or record.year is None or not np.isfinite(year := record.year[gauged]).all():
        return
    frame = record.frame.iloc[record.rows_of(slice(None))][gauged].select_dtypes("number")
    if not len(frame.columns):
        return
    labels, years = _by_year(record, year := np.floor(year))
    counts = pd.Series(year).value_counts().reindex(labels, fill_value=0).to_numpy()
    expected = years * counts.sum() / years.sum()
    for name, values in frame.items():
        if len(labels) < _FEWEST_YEARS or explained(values, year) < _BETWEEN_YEARS:
            continue
        known = (
            (time.frame[name], time.frame["year"])
            if name in time.frame and "year" in time.frame
            else (values, year)
        )
        means = known[0].groupby(known[1]).mean()
        x = np.interp(labels, means.index, means)
        x -= np.average(x, weights=expected)
        if not (information := expected @ x**2) > 0:
            continue
        score = (counts - expected) @ x
        # Stormy years scatter the counts more than Poisson's law does.
        left = counts - expected * (1 + x * score / information)
        scatter = max(1.0, (left**2 / expected).sum() / (len(labels) - 2))
        if (p := special.chdtrc(1, score**2 / (information * scatter))) < _ALARM:
            warn(
                f"The number of peaks {'rises' if score > 0 else 'falls'} with {name} "
                f"(p = {p:.1g}), but the model lets only their size change, so its levels miss "
                f'most of the trend. Add rate="~ {name}", or use family="pp". To keep one rate, '
                'pass rate="~ 1".',
                ModelWarning,
            )
            return


def warn_of_sites_in_counts(peaks: Peaks, record: Observations, cure: str) -> None:
    """Test the sites' counts against their observed times, if nothing lets their rates differ."""
    time, sites = record.exposure, list(peaks.sites)
    if not sites or time is None or set(time.cells) - {"year", *time.seasonal}:
        return
    totals = peaks.exposure.groupby(sites, observed=True)[["count", "years"]].sum()
    counts, years = totals[totals["years"] > 0].to_numpy(float).T
    expected, free = years * counts.sum() / years.sum(), len(counts) - 1
    misfit = ((counts - expected) ** 2 / expected).sum()
    is_large = misfit - free > _SITE_SPREAD**2 * counts.sum()
    if free and is_large and special.chdtrc(free, misfit) < _SITE_ALARM:
        rates, terms = counts / years, ":".join(f"C({name})" for name in sites)
        warn(
            f"The sites have from {rates.min():.2g} to {rates.max():.2g} peaks a year, but the "
            "model gives them one rate, so its levels hold for no one site. "
            f"{cure.format(terms)}, or fit each on its own with pe.fit_sites.",
            ModelWarning,
        )
