"""The algebra on small sets of neighbours, against that of the whole network at once."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, spatial, special, stats

from pymc_extremes.regions.hyper import Marginal
from pymc_extremes.regions.likelihood import Normals
from pymc_extremes.regions.network import Network
from pymc_extremes.regions.pooling import Pool
from pymc_extremes.regions.priors import Hyper, LayerPrior
from pymc_extremes.regions.storms import Storms

# A network of one set is exact. The tolerances of a larger one are in posterior sds.
CASES = pytest.mark.parametrize(
    ("count", "length", "tolerance"), [(60, 20, 1e-5), (400, 4, 0.1), (400, 150, 0.1)]
)


def two_layers(count, length):
    """Factors with correlated errors, and a prior with a slope, a field and a site effect."""
    rng = np.random.default_rng(count)
    places, columns = rng.uniform(0, 100, (count, 2)), np.c_[np.ones(count), rng.normal(size=count)]
    hypers = [Hyper(name, 1.0, np.zeros_like, name == "length") for name in ("a", "b", "length")]
    prior = LayerPrior(
        SimpleNamespace(smoothness=0.5), columns, np.zeros(2), np.array([3.0, 1.0]), [], hypers
    )

    def covariance(site_sd, field_sd, length):
        field = field_sd**2 * np.exp(-spatial.distance.cdist(places, places) / length)
        return (columns * [9, 1]) @ columns.T + field + site_sd**2 * np.eye(count)

    values = [np.array([0.1, 0.4, length]), np.array([0.2, 0.1, length])]
    dense = sum(np.kron(covariance(*v), np.diag(np.eye(2)[k])) for k, v in enumerate(values))
    errors = rng.uniform(0.01, 0.05, (count, 1, 1)) * np.array([[1, 0.6], [0.6, 2]])
    total = dense + linalg.block_diag(*errors)
    data = np.linalg.cholesky(total) @ rng.normal(size=2 * count)
    factors, network = (
        Normals(data.reshape(count, 2), errors),
        Network(pd.DataFrame(places).add_prefix("x")),
    )
    return SimpleNamespace(
        pool=Pool(network, [prior] * 2, values, factors),
        storms=Storms(SimpleNamespace(record=None), factors, None),
        dense=dense,
        precision=np.linalg.inv(total),
        data=data,
        covariance=covariance,
    )


@CASES
def test_what_the_rest_say_of_a_site(count, length, tolerance):
    case, each = two_layers(count, length), np.arange(count)
    rest, factors = case.pool.rest(), case.pool.factors
    total = np.linalg.inv(case.precision.reshape(count, 2, count, 2)[each, :, each])
    error = (total @ (case.precision @ case.data).reshape(count, 2, 1))[..., 0]
    exact = Normals(factors.mean - error, total - factors.covariance)
    assert np.sqrt(np.mean(((rest.mean - exact.mean) / exact.sd) ** 2)) < tolerance
    np.testing.assert_allclose(rest.sd, exact.sd, tolerance)


@CASES
def test_draws_have_the_posteriors_moments(count, length, tolerance):
    case = two_layers(count, length)
    draws = case.pool.draw(case.storms, 2000, np.random.default_rng(0)).total.reshape(-1, 2000)
    gain = case.dense @ case.precision
    sd = np.sqrt(np.diag(case.dense - gain @ case.dense))
    assert np.sqrt(np.mean(((draws.mean(1) - gain @ case.data) / sd) ** 2)) < 0.04 + tolerance
    np.testing.assert_allclose(draws.std(1), sd, 0.1)


def first_marginal(case):
    factors = Normals(case.pool.factors.mean[:, :1], case.pool.factors.covariance[:, :1, :1])
    prior, storms = case.pool.priors[0], Storms(SimpleNamespace(record=None), factors, None)
    return Marginal(0, prior, case.pool.network, factors, factors, storms), factors


def test_the_density_of_the_sds_and_the_length():
    case = two_layers(60, 20)
    marginal, factors = first_marginal(case)
    points = np.array([[0.4, 0.7, 3.0], [0.7, 0.5, 1.0], [0.2, 0.9, 4.0]])
    values = marginal.values(points)
    exact = [
        stats.multivariate_normal(
            cov=case.covariance(*own) + np.diag(factors.sd[:, 0] ** 2)
        ).logpdf(factors.mean[:, 0])
        for own in values
    ]
    exact += np.log(values[:, :2]).sum(axis=1) * 2 / 3 + np.log(values[:, 2])  # Jacobian
    np.testing.assert_allclose(np.diff(marginal.log_density(points)), np.diff(exact), 1e-8)


def expecting(expected, case):
    """The first layer's marginal, under a prior about that length."""
    marginal, _ = first_marginal(case)
    marginal.prior.hypers[:] = [
        *[Hyper("sd", 0.3, lambda x: -x / 0.3)] * 2,
        Hyper("length", expected, lambda x: stats.lognorm.logpdf(x, 1.25, 0, expected), True),
    ]
    return marginal


@pytest.mark.parametrize("expected", [60, 400])
def test_a_short_range_is_found_where_a_long_one_was_expected(expected):
    marginal = expecting(expected, two_layers(600, 3))
    truth = [(0.1 / 0.3) ** (1 / 3), (0.4 / 0.3) ** (1 / 3), np.log(3 / expected)]
    at_found, at_truth = marginal.log_density(np.array([marginal.mode(None), truth]))
    assert at_found > at_truth - 0.1


def test_weighted_points_have_the_moments_of_quadrature():
    marginal = expecting(12, two_layers(30, 20))
    roots = np.linspace(0.05, 1.85, 19)
    grid = np.stack(np.meshgrid(roots, roots, np.linspace(-5, 5, 15)), axis=-1).reshape(-1, 3)
    weights, logs = special.softmax(marginal.log_density(grid)), np.log(marginal.values(grid))
    found = marginal.weighted(marginal.mode(None), np.random.default_rng(0))
    mean, own = weights @ logs, np.log(found.resampled(2000, np.random.default_rng(0)))
    sd = np.sqrt(weights @ (logs - mean) ** 2)
    np.testing.assert_allclose((own.mean(axis=0) - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(own.std(axis=0), sd, 0.1)
