"""The three simulated models of Castro-Camilo's bGEV tutorial for R-INLA.

Run: python models/bgev_tutorial.py [1] [2] [3]
"""

import sys
import time

import numpy as np
import pandas as pd
import pymc as pm
from scipy import signal, special, stats

import pymc_extremes as pe

N = 1000
PACF = (0.93, 0.44)  # the tutorial draws them at random; these are what its fit found

# R-INLA's posterior means. It regressed example 2 on the wrong covariate, and shrank the slopes of
# the spread and the tail with a prior of precision 300; example 3 printed Inf and NaN.
PUBLISHED = {
    1: {"q_Intercept": 1.0007, "q_x1": 0.3963, "spread": 0.2946, "xi": 0.0809},
    2: {"q_Intercept": 0.9860, "q_x1": 0.0207, "log_spread_x2": 0.1427, "logit_xi_x3": 0.0031},
    3: {"q_Intercept": 1.0182, "q_x1": 0.4082, "log_spread_x2": 0.2183, "log_spread_x4": 0.6260},
}


def simulate(example, seed=1):
    """Return the data and the true coefficients."""
    rng = np.random.default_rng([seed, example])
    data = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x1", "x2", "x4"])
    data = data.assign(x3=rng.uniform(-0.5, 2, N), z1=np.linspace(0, 6, N), z2=np.arange(N))
    q, truth = 1 + 0.4 * data.x1, {"q_Intercept": 1, "q_x1": 0.4}
    if example == 1:
        spread, xi = 0.3, 0.1
        truth |= {"spread": spread, "xi": xi}
    else:
        # The tutorial's tail is 0.1 + 0.2 x3. This is the nearest under the link that is fitted.
        spread, xi = np.exp(0.1 + 0.3 * data.x2), 0.5 * special.expit(-1.4 + 1.9 * data.x3)
        truth |= {"log_spread_Intercept": 0.1, "log_spread_x2": 0.3}
        truth |= {"logit_xi_Intercept": -1.4, "logit_xi_x3": 1.9}
    if example == 3:
        weights = [1, -PACF[0] * (1 - PACF[1]), -PACF[1]]
        memory = stats.zscore(signal.lfilter([1], weights, rng.normal(size=2 * N))[N:])
        q, spread = q + np.sin(data.z1) + memory, spread * np.exp(data.x4)
        truth |= {"log_spread_x4": 1, "q_ar_z2_sd": 1}
        truth |= {"q_ar_z2_pacf1": PACF[0], "q_ar_z2_pacf2": PACF[1]}
    mu, sigma = pe.GEV.from_quantile_spread(q, spread, xi)
    data["y"] = stats.genextreme.rvs(-np.asarray(xi), mu, sigma, size=N, random_state=rng)
    return data, truth


def specify(example, data):
    """The example as formulas."""
    location = "y ~ x1 + rw1(z1) + ar(z2, 2)" if example == 3 else "y ~ x1"
    scale = ["~ 1", "~ x2", "~ x2 + x4"][example - 1]
    # The tutorial's PC prior on the walk, P(sd > 0.1) = 0.01, keeps it from imitating the AR term.
    priors = {"q_rw1_z1_sd": pm.Exponential.dist(-np.log(0.01) / 0.1)} if example == 3 else None
    return pe.Model(
        data,
        location,
        family="bgev",
        scale=scale,
        shape="~ x3" if example > 1 else "~ 1",
        priors=priors,
    )


def build(example, data):
    """The example as a `pm.Model`."""
    return specify(example, data).pymc


def main(examples=(1, 2, 3)):
    for example in examples:
        data, truth = simulate(example)
        began = time.perf_counter()
        fit = specify(example, data).fit(
            3000 if example == 3 else 1000, random_seed=1, progressbar=False
        )
        table = fit.summary().assign(truth=pd.Series(truth), inla=pd.Series(PUBLISHED[example]))
        print(f"\nExample {example}: {fit.sampler}, {time.perf_counter() - began:.0f} s")
        print(table[["truth", "inla", "mean", "lower", "upper", "ess_bulk", "r_hat"]].round(3))


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or (1, 2, 3))
