"""A case made real: its record, the call that fits it, and a fit with made-up draws."""

import warnings
from contextlib import nullcontext
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from net_oracle import HISTORY, WIDER, oracle_of
from net_table import KINDS
from support import at_draws, fit_of, made_up

import pymc_extremes as pe
from pymc_extremes.distributions.base import distribution_of
from pymc_extremes.families import LOGGED

ROWS, DRAWS = 60, 100
SHAPE_PRIOR = 2, 8  # of a Beta
EXTRA = {"delta": 0.5, "alpha": 2.0, "lam": 0.5}


class Trial:
    """`lower`, `upper` and `year` are what the fit should make of each row, in the user's sign."""

    def __init__(self, case, folder):
        self.case, self.folder, (self.scheme, self.law) = case, folder, KINDS[case.kind]
        self.rng, self.keywords = np.random.default_rng(1), {}
        self.logged = "logarithm" in case or case.kind in LOGGED
        self.sign, self.about = -1 if "minima" in case else 1, {}
        if not self.scheme.has_blocks:
            self.about["threshold"] = 100.0 - 4 * self.sign
        in_a_year = 4 if "short_blocks" in case or not self.scheme.has_blocks else 1
        self.year = 1961 + np.arange(ROWS) // in_a_year
        self.centre = self.year.mean()
        self.true_values = self._true_values()
        self.values = self.oracle(self.true_values).simulate(
            (self.rng.permutation(ROWS) + 0.5) / ROWS, self.year
        )
        self.lower, self.upper = self.values.copy(), self.values.copy()
        self.table = pd.DataFrame({"year": self.year, "storm": np.arange(ROWS) % 30})
        self._censor()
        self.truth = self.oracle(self.true_values)
        # The rows of a point process are its years.
        rows = np.unique(self.year[:ROWS]) if case.kind == "pp" else self.year[:ROWS]
        self.centre = np.r_[rows, HISTORY if "history" in case else []].mean()

    def oracle(self, draws, centre=None):
        centre = self.centre if centre is None else centre
        return oracle_of(self.case)(self.case, draws, centre, **self.about)

    def _true_values(self):
        case, law = self.case, self.law
        location, scale = (2.0, 0.02) if self.logged else (100.0, 5.0)
        values = {law.shape_name: 0.1, "weight": 0.6}
        values |= {law.extra.name: EXTRA.get(law.extra.name)} if law.extra else {}
        names = ("q", "spread") if "quantiles" in case else law.parameters[:2]
        has_location = "location" in self.scheme.roles
        values |= {names[1]: scale} | ({names[0]: location} if has_location else {"rate": 4.0})
        if "covariates" in case:
            values[f"log_{names[1]}_year"] = 0.003
            if "multiplicative" in case:
                values["log_factor_year"] = 0.001
            elif has_location:
                values[f"{names[0]}_year"] = 0.02 * scale
        return values

    def _censor(self):
        case, keywords = self.case, self.keywords
        first = self.values if self.values.ndim == 1 else self.values[:, 0]
        order, ranked = np.argsort(first), np.sort(first)
        if "floor" in case or "dry_years" in case:
            limit = ranked[2] if "dry_years" in case else ranked[1:3].mean()
            keywords["floor"] = floor = 0 if "dry_years" in case else limit
            self.about |= {"floor": floor, "limit": limit}
            rows = order[:2]
            self.values[rows], self.lower[rows], self.upper[rows] = floor, -np.inf, limit
        if "low_outliers" in case:
            keywords["low_outliers"] = low = ranked[4:6].mean()
            self.lower[order[:5]], self.upper[order[:5]] = -np.inf, low
        if "censoring" in case:
            rows, keywords["bounds"] = order[[20, 30, 40]], ("least", "most")
            ends = first[rows, None] + [[-1, 1], [-1, np.inf], [-np.inf, 1]]
            self.table.loc[rows, ["least", "most"]] = ends
            self.values[rows] = np.nan
            self.lower.T[..., rows], self.upper.T[..., rows] = ends.T
        if "history" in case:
            noticed, flood, *vague = ranked[:: self.sign][[45, 50, 47, 53]]
            floods = {1955: flood, 1958: tuple(sorted(vague))}
            keywords["historical"] = pe.Historical(noticed, (HISTORY[0], HISTORY[-1]), floods)
            quiet = sorted([noticed, -self.sign * np.inf])
            # A quiet year is a row of maxima, but among peaks it is only time.
            years = HISTORY if self.scheme.has_blocks else list(floods)
            lower, upper = np.transpose([np.broadcast_to(floods.get(y, quiet), 2) for y in years])
            if self.values.ndim == 1:
                self.lower, self.upper = np.r_[self.lower, lower], np.r_[self.upper, upper]
                self.year, self.about["noticed"] = np.r_[self.year, years], noticed

    @property
    def exact(self):
        return (self.lower == self.upper).reshape(len(self.lower), -1)[:, 0]

    @property
    def first(self):
        """Each exact row's most extreme value."""
        return self.lower.reshape(len(self.lower), -1)[self.exact, 0]

    def _record(self):
        if self.values.ndim > 1:
            return self.table.assign(**{f"flow{k + 1}": v for k, v in enumerate(self.values.T)})
        if self.scheme.has_blocks:
            return self.table.assign(flow=self.values)
        years = np.unique(self.year[:ROWS])
        times = pd.date_range("1961", periods=ROWS, freq="QS")
        table = self.table.assign(time=times, value=self.values)
        exposure = pd.DataFrame({"year": years, "years": 1.0, "count": ROWS // len(years)})
        return pe.Peaks(
            table, self.about["threshold"], len(years), exposure, minima=self.sign < 0, name="flow"
        )

    @property
    def _shared_keywords(self):
        """Those that `Model` and `Fit.from_pymc` both take."""
        given = {"minima": self.sign < 0, "cluster": "storm" if "cluster" in self.case else None}
        return given | ({"blocks_per_year": 4} if "short_blocks" in self.case else {})

    @cached_property
    def model(self):
        return self.model_with({self.law.shape_name: pm.Beta.dist(*SHAPE_PRIOR)})

    def model_with(self, priors):
        case, trend = self.case, "year" if "covariates" in self.case else "1"
        moves = "location" in self.scheme.roles or "multiplicative" in case
        formula = f"{'log10(flow)' if 'logarithm' in case else 'flow'} ~ {trend if moves else 1}"
        options = self.keywords | self._shared_keywords
        options |= {"scale": f"~ {trend}", "multiplicative": "multiplicative" in case}
        options["parametrisation"] = "quantile" if "quantiles" in case else "location"
        record = self._record()
        if "history" in case and "cluster" in case:
            years = np.r_[HISTORY, record["year"]]
            storms = np.r_[HISTORY, record.pop("storm")]
            options["covariates"] = pd.DataFrame({"year": years, "storm": storms})
        extra = self.law.extra
        unlearnable = extra and not extra.identifiable and extra.name not in priors
        with pytest.warns(pe.ModelWarning, match="cannot be") if unlearnable else nullcontext():
            return pe.Model(record, formula, family=case.kind, priors=priors, **options)

    @cached_property
    def pymc(self):
        if "by_hand" not in self.case:
            return self.model.pymc
        law, sign, (location, scale) = self.law, self.sign, self.law.parameters[:2]
        with pm.Model() as model:
            free = {
                name: pm.Beta(name, *SHAPE_PRIOR)
                if name in (law.shape_name, "weight")
                else pm.TruncatedNormal(name, value, value / 5, lower=0, upper=2 * value)
                for name, value in self.true_values.items()
                if name != "weight" or "mixture" in self.case
            }
            pm.Data("storm", self.table["storm"])
            mu, sigma = free.get(location, self.about.get("threshold")), free[scale]
            if "covariates" in self.case:
                x = pm.Data("year", self.year.astype(float)) - self.centre
                mu = mu + free[f"{location}_year"] * x if location in free else mu
                sigma = sigma * np.exp(free[f"log_{scale}_year"] * x)
            shape = free[law.shape_name] * (sign if law.shape_is_odd else 1)
            rest = [shape, *([free[law.extra.name]] if law.extra else [])]
            kind, more = distribution_of(law), {}
            if self.values.ndim > 1:
                kind, more = pe.RLargest, {"r": self.values.shape[1]}
            dist = kind.dist(sign * mu, sigma, *rest, **more)
            if "mixture" in self.case:
                parts = [dist, kind.dist(sign * mu, WIDER * sigma, *rest, **more)]
                kind, arguments = pm.Mixture, ([free["weight"], 1 - free["weight"]], parts)
                dist, more = kind.dist(*arguments), {}
            else:
                arguments = sign * mu, sigma, *rest
            if "censoring" in self.case:
                pe.Within("flow", dist, *np.sort([sign * self.lower, sign * self.upper], axis=0))
            else:
                kind("flow", *arguments, **more, observed=sign * self.values)
            if "rate" in free:
                pm.Poisson("count", free["rate"], observed=np.full(ROWS // 4, 4))
        return model

    def read_by_hand(self, idata):
        rate = {} if self.scheme.has_blocks else {"rate": "rate"}
        return pe.Fit.from_pymc(self.pymc, idata, **rate, **self._shared_keywords)

    @cached_property
    def unsaved(self):
        """A fit whose draws are scattered closely about the truth."""
        values = dict(self.true_values)
        if self.law.extra and "quantiles" not in self.case:
            # Such a law is sampled through its median and spread.
            median, spread = (value.item() for value in self.truth.anchors())
            location, scale = (values[name] for name in self.law.parameters[:2])
            values |= {"q": location + self.sign * scale * median, "spread": scale * spread}
        draws = {}
        for name in (rv.name for rv in self.pymc.free_RVs):
            share = 0.0005 if name in ("q", self.law.location_name) else 0.02
            draws[name] = values[name] * (1 + share * self.rng.standard_normal(DRAWS))
        if "by_hand" not in self.case:
            derived = self.pymc.deterministics
            values = at_draws(derived, self.pymc, draws)
            draws |= {v.name: value for v, value in zip(derived, values, strict=True)}
            return fit_of(self.model, made_up(**draws))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=pe.ConvergenceWarning)  # they are few
            return self.read_by_hand(made_up(**draws))

    @cached_property
    def fit(self):
        if "loaded" not in self.case:
            return self.unsaved
        self.unsaved.save(self.folder / "fit.nc")
        return pe.load(self.folder / "fit.nc")

    def oracle_at(self, group):
        draws = self.fit.idata[group]
        return self.oracle({name: values.values for name, values in draws.data_vars.items()})

    @cached_property
    def right(self):
        """The oracle at the fit's draws."""
        return self.oracle_at("posterior")

    @cached_property
    def sampled(self):
        """The same before any allowance for clusters, which is where the data are scored."""
        return self.oracle_at("unadjusted_posterior") if "cluster" in self.case else self.right

    def log_likelihood(self, oracle):
        """Of each row, and of the numbers of peaks."""
        rows = oracle.log_likelihood(self.lower, self.upper, self.year)
        return rows, oracle.log_likelihood_of_counts(self.year)
