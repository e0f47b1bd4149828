"""The extended-GEV paper's simulation study: can each family recover its own parameters?

Run: python models/extended_gev_simulation.py
"""

import pandas as pd
import pymc as pm

import pymc_extremes as pe

N = 10_000  # the paper gives no size; this one gives intervals about as wide as its own
TRUTH = {"mu": 100.0, "sigma": 50.0, "xi": 0.2}

# The family, its extra parameter, and the paper's 95% intervals for mu, sigma and xi.
CASES = [
    (pe.GEV, {}, [(99.92, 101.97), (49.78, 51.41), (0.190, 0.218)]),
    (pe.EGEV, {"alpha": 0.5}, [(98.1, 100.7), (48.7, 50.7), (0.182, 0.213)]),
    (pe.EGEV, {"alpha": 2.0}, [(99.9, 101.8), (47.8, 49.8), (0.187, 0.218)]),
    (pe.GGEV, {"delta": 0.5}, [(97.6, 100.5), (48.4, 50.6), (0.191, 0.214)]),
    (pe.GGEV, {"delta": 2.0}, [(99.3, 101.3), (49.0, 51.2), (0.176, 0.223)]),
    (pe.TGEV, {"lam": -0.9}, [(99.2, 101.4), (49.6, 51.7), (0.189, 0.220)]),
    (pe.TGEV, {"lam": 0.9}, [(99.0, 100.7), (48.8, 50.6), (0.159, 0.203)]),
]


def simulate(family, extra, n=N, seed=1):
    return pm.draw(family.dist(**TRUTH, **extra, shape=n), random_seed=seed, mode="FAST_COMPILE")


def build(y, family, extra):
    """Vague priors, with the extra parameter held at its true value."""
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 1000)
        sigma = pm.LogNormal("sigma", 3, 3)
        xi = pm.Normal("xi", 0, 1)
        family("y", mu=mu, sigma=sigma, xi=xi, **extra, observed=y)
    return model


def main():
    for seed, (family, extra, published) in enumerate(CASES):
        with build(simulate(family, extra, seed=seed), family, extra) as model:
            idata = pe.sample(random_seed=1, progressbar=False)
        table = pe.Fit.from_pymc(model, idata).summary().loc[list(TRUTH)]
        table = table[["mean", "lower", "upper"]].assign(truth=pd.Series(TRUTH))
        table[["paper_lower", "paper_upper"]] = published
        print(f"\n{family.__name__} {extra or ''}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
