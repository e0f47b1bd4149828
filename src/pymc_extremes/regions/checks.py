"""Whether a region's law fits, how unlike its sites are, and which of them stand apart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from pymc_extremes.checks.verdict import Check
from pymc_extremes.families.lmoments import discordancy, of_samples
from pymc_extremes.posterior import predictive
from pymc_extremes.posterior.draws import Posterior
from pymc_extremes.records.wording import counted, listed
from pymc_extremes.regions.lmoments import table_of
from pymc_extremes.regions.replicates import Replicator
from pymc_extremes.regions.structure import Region

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALARM = (
    0.01  # each test's chance of speaking of a sound network; for each side, of a two-sided one
)
_FEWEST_VALUES, _FEWEST_SITES, _FEWEST_YEARS = 8, 3, 15  # for ratios; to compare them; for a trend
_LEAST_SCATTER = 0.25  # of the sites' standard errors, lest a few close sites condemn the others
_SUSPECT = 0.1  # Hosking and Wallis's chance that a sound region has a site beyond the critical D
_HETEROGENEOUS = {1: "acceptably homogeneous", 2: "possibly heterogeneous", np.inf: "heterogeneous"}
_ASPECTS = ("size", "spread", "L-skewness", "L-kurtosis")
_TESTS = {
    "heterogeneity": "The sites differ in spread {} than the model allows. Free the scale's site "
    "effect, or look for faulty records.",
    "L-skewness": "The region's L-skewness is {} than the {} gives. Free the shape, or try another "
    "family.",
    "L-kurtosis": "The region's L-kurtosis is {} than the {} gives, so the law misjudges rare "
    "levels. Choose another family with pe.plot_lmoments.",
}


@dataclass(frozen=True, repr=False, kw_only=True)
class RegionCheck(Check):
    """The result of `RegionFit.check`: a `Check` of the whole network, and of each site.

    Its `table` has the heterogeneity (the weighted sd of the sites' L-CVs) and the region's mean
    L-skewness and L-kurtosis, beside those of networks that are drawn from the fit with the same
    gaps and shared storms.

    Attributes
    ----------
    sites : pandas.DataFrame
        Each site's `lmoments` and its ``discordancy``, Hosking and Wallis's D. ``surprise`` is how
        many standard errors it lies from what the other sites predict, in the aspect ``unlike_in``.
        Those of an aspect in which large ones are common are scaled down.
    heterogeneity : float
        Hosking and Wallis's H: below 1 the sites could share one growth curve, and above 2 they do
        not. The model allows for either, so it is no fault.
    discordant : list
        The sites whose data deserve a second look: those with a D beyond its critical value, and
        those that are too unlike the others for the model. Only the latter fail the check.
    """

    sites: pd.DataFrame
    heterogeneity: float
    discordant: list[Any]

    @property
    def message(self) -> str:
        """The verdict in words."""
        return " ".join(self._lines())

    def _lines(self) -> list[str]:
        verdict = next(word for most, word in _HETEROGENEOUS.items() if self.heterogeneity < most)
        passed = f"Nothing looks wrong in what was tested: {', '.join(self.tested)}."
        lines = [*(self.problems or [passed])]
        lines.append(
            f"The region is {verdict} (H = {self.heterogeneity:.1f}), and is pooled to match."
        )
        if self.discordant:
            lines.append(
                f"Discordant sites, whose data deserve a look: {listed(self.discordant, 20)}."
            )
        if short := self.sites["discordancy"].isna().sum():
            lines.append(f"Too short to be tested: {counted(short, 'site')}.")
        return lines

    def plot(self, prob: float = 0.95, ax: Any = None) -> Figure:
        """Draw the sites' L-moment ratios among the laws' curves, and name the discordant ones.

        Parameters
        ----------
        prob : float
            Not used here.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pymc_extremes.plots.regions import ratio_diagram

        return ratio_diagram(self.sites, ax, self.discordant[:20]).figure.figure


def _aspects(samples: np.ndarray, relative: bool) -> np.ndarray:
    """Each site's size, spread, L-skewness and L-kurtosis, as (aspect, site)."""
    l1, l2, t3, t4 = of_samples(samples)
    with np.errstate(all="ignore"):
        return np.array(
            [np.log(np.abs(l1)), l2 / np.abs(l1), t3, t4] if relative else [l1, np.log(l2), t3, t4]
        )


def _regional(aspects: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The statistics of `_TESTS`, along the last axis."""
    aspects = np.nan_to_num(aspects)
    mean = aspects @ weights
    scatter = np.sqrt((aspects[..., 1, :] - mean[..., 1, None]) ** 2 @ weights)
    return np.stack([scatter, mean[..., 2], mean[..., 3]], axis=-1)


def _surprises(observed: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each site's standard errors in each aspect, and the largest in each predicted network.

    They are rescaled by their own scatter, since a wild site widens the predictions of all.
    """
    both = np.concatenate([observed[None], predicted])
    low, middle, high = np.nanquantile(predicted, [0.16, 0.5, 0.84], axis=0)
    errors = np.nan_to_num(2 * (both - middle) / (high - low))
    errors -= np.median(errors, axis=-1, keepdims=True)
    scatter = np.median(np.abs(errors), axis=-1, keepdims=True) / special.ndtri(0.75)
    errors /= np.maximum(scatter, _LEAST_SCATTER)
    # One great flood moves a site's ratios by many errors. That must not excuse a wrong size.
    usual = np.quantile(np.abs(errors[1:]).max(axis=2), 1 - _SUSPECT, axis=0)
    errors *= (usual.min() / usual)[:, None]
    return errors[0], np.abs(errors[1:]).max(axis=(1, 2))


def _critical(sites: int) -> float:
    """The discordancy beyond which a site is suspect, as Hosking and Wallis set it."""
    if sites < 5:
        return np.inf
    f = stats.f.isf(_SUSPECT / sites, 3, sites - 4)
    return min(3.0, (sites - 1) * f / (sites - 4 + 3 * f))


def _trend(time: np.ndarray | None, pit: np.ndarray) -> tuple[float, float] | None:
    """The rank correlation with time of the sites' mean residual, which storms cannot inflate."""
    if time is None:
        return None
    means = pd.Series(special.ndtri(pit)).groupby(time).agg(["mean", "size"])
    if len(means) < _FEWEST_YEARS:
        return None
    tau, p_value = stats.kendalltau(means.index, means["mean"] * np.sqrt(means["size"]))
    return float(tau), float(p_value)


def _pointwise(posterior: Posterior, rng: np.random.Generator) -> tuple[pd.Series, pd.Series]:
    """Each value's probability and density, from draws that are weighted to leave it out."""
    labels, log_likelihood = posterior.observations.labels, predictive.log_likelihood(posterior)
    log_likelihood = np.maximum(log_likelihood, -1e300)
    p = predictive.tail_probabilities(posterior, rng.uniform(size=len(labels)))[0]
    pit = np.sum(special.softmax(-log_likelihood, axis=0) * p, axis=0)
    cpo = posterior.size * np.exp(-special.logsumexp(-log_likelihood, axis=0))
    return pd.Series(pit, labels, name="pit"), pd.Series(cpo, labels, name="cpo")


def check(
    region: Region,
    posterior: Posterior,
    layers: np.ndarray,
    left_out: np.ndarray,
    time: np.ndarray | None,
    rng: np.random.Generator,
) -> RegionCheck:
    """`layers` and `left_out` are draws as (draw, site, layer): given all sites, and the others."""
    site, relative = region.spec.site, region.spec.multiplicative
    maker = Replicator(region, layers[0], rng)
    sites = table_of(maker.observed, region.labels)
    tested = ((sites["n"] >= _FEWEST_VALUES) & sites["t4"].notna()).to_numpy()
    if tested.sum() < _FEWEST_SITES:
        raise ValueError(
            f"The check compares the L-moments of {_FEWEST_SITES} or more sites with "
            f"{_FEWEST_VALUES} or more values each, and this network has {tested.sum()}."
        )
    weights = sites["n"].to_numpy()[tested] / sites["n"][tested].sum()
    shared = [layer.role != "location" for layer in region.layers]
    networks = []
    for own, others in zip(layers, left_out, strict=True):
        alike, p = np.where(shared, weights @ own[tested], own), maker.probabilities()
        networks.append(
            [_aspects(maker.replicate(x, p)[tested], relative) for x in (own, alike, others)]
        )
    fitted, homogeneous, predicted = np.swapaxes(networks, 0, 1)
    aspects = _aspects(maker.observed[tested], relative)
    observed, replicated = _regional(aspects, weights), _regional(fitted, weights)
    table = pd.DataFrame({"observed": observed}, list(_TESTS))
    table["replicated"], table["p_value"] = (
        np.median(replicated, 0),
        np.mean(replicated >= observed, 0),
    )
    problems = []
    for name, p_value in table["p_value"].items():
        if min(p_value, 1 - p_value) < _ALARM:
            words = ("more", "less") if name == "heterogeneity" else ("higher", "lower")
            problems.append(
                _TESTS[str(name)].format(words[int(p_value > 0.5)], region.family.label)
            )

    errors, largest = _surprises(aspects, predicted)
    surprise, worst = np.abs(errors).max(axis=0), np.abs(errors).argmax(axis=0)
    sites.loc[tested, "discordancy"] = discordancy(aspects[1:].T)
    sites.loc[tested, "surprise"] = errors[worst, np.arange(len(worst))]
    sites.loc[tested, "unlike_in"] = np.array(_ASPECTS)[worst]
    rows = {"unlike site": [surprise.max(), np.median(largest), np.mean(largest >= surprise.max())]}
    size = sites["surprise"].abs().sort_values(ascending=False)
    unlike = size.index[size > np.quantile(largest, 1 - _ALARM, method="higher")]
    if len(unlike):
        named = listed(f"{label} (in {sites['unlike_in'][label]})" for label in unlike)
        problems.append(
            f"{site} {named} is too unlike the other sites for this model, so pooling may mislead "
            "there. Check its units and descriptors, add a descriptor, or fit it alone."
        )
    if trend := _trend(None if time is None else time[region.record.gauged], maker.pit):
        rows["trend"] = [trend[0], 0.0, trend[1]]
        if trend[1] < _ALARM:
            problems.append(
                "The sites share a trend that the model lacks, so its levels are those of the "
                "middle of the record. Add year, or a covariate that explains it, to the formula."
            )
    by_d = sites["discordancy"].sort_values(ascending=False)
    scatter = _regional(homogeneous, weights)[:, 0]
    return RegionCheck(
        table,
        *_pointwise(posterior, rng),
        scale="data",
        problems=problems,
        assumptions=pd.DataFrame(list(rows.values()), list(rows), table.columns),
        tested=[*_TESTS, *rows],
        sites=sites,
        heterogeneity=float((observed[0] - scatter.mean()) / scatter.std()),
        discordant=list(dict.fromkeys([*unlike, *by_d.index[by_d > _critical(tested.sum())]])),
    )
