"""The laws against the reference table, and against mpmath between its rows."""

from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from support import DATA, PYTHON, assert_close, exact_tails, thorough

import pymc_extremes as pe
from pymc_extremes.families.law import Law

TABLE = pd.read_csv(DATA / "distributions.csv", dtype={"family": str})
NAMES = ["GEV", "GPD", "BGEV", "EGEV", "GGEV", "TGEV"]
TOLERANCE = {"logp": 1e-11, "logcdf": 1e-11, "logsf": 1e-11, "d2_xi": 1e-7}


def columns(name):
    return ["mu", "sigma", "xi"] + ["extra"] * (name in ("EGEV", "GGEV", "TGEV"))


@cache
def compiled(name, mode):
    y, parameters = pt.dvector(), [pt.dvector() for _ in columns(name)]
    dist = getattr(pe, name).dist(*parameters)
    out = {"logp": pm.logp(dist, y), "logcdf": pm.logcdf(dist, y), "logsf": pm.logccdf(dist, y)}
    slopes = pt.grad(out["logp"].sum(), parameters)
    out |= {f"d_{column}": slope for column, slope in zip(columns(name), slopes, strict=True)}
    out["d2_xi"] = pt.grad(out["d_xi"].sum(), parameters[2])
    function = pytensor.function([y, *parameters], list(out.values()), mode=mode)
    return lambda *values: dict(
        zip(out, function(*np.array(np.broadcast_arrays(*values))), strict=True)
    )


def on_backends(names, *compilers):
    """Each law's graph in Python, and by each compiler. All share their kernels with the GEV."""
    cases = [pytest.param(name, PYTHON, id=f"{name}-python") for name in names]
    for name, mode in product(names, compilers):
        cases.append((name, mode) if name == "GEV" else thorough(name, mode))
    return cases


@pytest.mark.parametrize(("name", "mode"), [*on_backends(NAMES, "NUMBA", "JAX"), ("GEV", "CVM")])
def test_reference_table(name, mode):
    rows = TABLE[TABLE.family == name]
    for key, values in compiled(name, mode)(*rows[["y", *columns(name)]].to_numpy().T).items():
        assert_close(values, rows[key], TOLERANCE.get(key, 1e-9))


def law_of(name, *parameters):
    family = getattr(pe, name).family
    return Law(family, (*parameters, *family.settings.values()))


@pytest.mark.parametrize(("name", "mode"), on_backends(NAMES, "NUMBA"))
def test_reference_quantiles_and_the_numpy_path(name, mode):
    rows = TABLE[TABLE.family == name]
    values, p = rows[columns(name)].to_numpy().T, rows.p.to_numpy()
    inputs = [pt.dvector() for _ in range(len(values) + 1)]
    level = pm.icdf(getattr(pe, name).dist(*inputs[1:]), inputs[0])
    icdf = pytensor.function(inputs, level, mode=mode)
    law = law_of(name, *values)
    assert_close(icdf(p, *values), rows.y, 1e-9)
    assert_close(law.quantile(p, 1 - p), rows.y, 1e-9)
    for key, method in {"logp": law.logpdf, "logcdf": law.logcdf, "logsf": law.logsf}.items():
        assert_close(method(rows.y.to_numpy()), rows[key], 1e-11)


def exact_logp(name, y, *parameters):
    upper = exact_tails(name, y, *parameters)[1] < 0.5
    return mp.log(abs(mp.diff(lambda v: exact_tails(name, v, *parameters)[int(upper)], y)))


@pytest.mark.parametrize(("name", "mode"), on_backends([*NAMES, "GLO", "GNO"], "NUMBA"))
def test_between_the_rows_and_across_the_series(name, mode):
    rng, n = np.random.default_rng(1), 24
    xi = 10 ** np.r_[rng.uniform(-10, -2, 6), rng.uniform(-2, 0.2, n - 6)]
    xi *= 1 if name == "BGEV" else rng.choice([-0.5, 1], n)
    extra = {"TGEV": rng.uniform(-1, 1, n)}.get(name, 10 ** rng.uniform(-0.5, 1, n))
    values = [rng.normal(size=n), rng.uniform(0.5, 3, n), xi, extra][: len(columns(name))]
    p = rng.uniform(size=n) ** 2
    y = law_of(name, *values).quantile(p, 1 - p)
    ours = compiled(name, mode)(y, *values)
    with mp.workdps(40):
        for i, point in enumerate(zip(*values, strict=True)):
            below, above = exact_tails(name, y[i], *point)
            exact = {"logcdf": mp.log(below), "logsf": mp.log(above)}
            exact["logp"] = exact_logp(name, y[i], *point)
            for key, j, order in [(f"d_{c}", j, 1) for j, c in enumerate(columns(name))] + [
                ("d2_xi", 2, 2)
            ]:
                exact[key] = mp.diff(
                    lambda v, j=j, i=i, point=point: exact_logp(
                        name, y[i], *point[:j], v, *point[j + 1 :]
                    ),
                    point[j],
                    order,
                )
            assert float(below) == pytest.approx(p[i], rel=1e-9)
            for key, value in exact.items():
                assert_close(ours[key][i], float(value), TOLERANCE.get(key, 1e-9))


@pytest.mark.parametrize(("name", "mode"), on_backends(["GLO", "GNO"], "NUMBA", "JAX"))
def test_glo_and_gno_at_zero_shape_the_median_and_far_out(name, mode):
    xi = np.array([0, 0, 0, 0, 0, 0, 1e-12, -1e-9, 0.2, -0.3])
    y = np.array([0, 1.5, -19.9, 20.1, -45, 300, 2, -3, 0, 3.33])
    ours = compiled(name, mode)(y, 0.0, 1.0, xi)
    numeric = law_of(name, 0.0, 1.0, xi)
    with mp.workdps(60):
        for i, (value, shape) in enumerate(zip(y, xi, strict=True)):
            logp = list(mp.diffs(lambda s, v=value: exact_logp(name, v, 0, 1, s), shape, 2))
            tails = [mp.log(tail) for tail in exact_tails(name, value, 0, 1, shape)]
            keys = ["logp", "d_xi", "d2_xi", "logcdf", "logsf"]
            assert_close([ours[key][i] for key in keys], [*logp, *tails], 1e-11)
            assert_close([numeric.logcdf(y)[i], numeric.logsf(y)[i]], tails, 1e-13)


def test_glo_and_gno_against_the_r_package_lmom():
    for name, expected in {"GLO": [0.8836364, 25.06842], "GNO": [0.9786854, 15.92443]}.items():
        law = law_of(name, 10.0, 2.0, 0.2)
        assert_close([np.exp(law.logcdf(15.0)), law.quantile(0.99, 0.01)], expected, 3e-7)
    assert pe.GLO.moments(10, 2, 0.2).mean == pytest.approx(10.68959)
    assert pe.GNO.moments(10, 2, 0.2).mean == pytest.approx(10.20201)
    assert pe.GLO.moments(xi=[-1, 1]).mean.tolist() == [-np.inf, np.inf]


def test_the_values_that_genextreme_gets_wrong():
    out = compiled("GEV", "NUMBA")(np.array([1.5, 1.5, 3.0]), 0.0, 1.0, np.array([0, 2e-8, -0.5]))
    assert out["d_xi"][0] == pytest.approx(-0.6260214302, abs=1e-10)
    assert out["d2_xi"][1] == pytest.approx(0.2196437619, abs=1e-7)
    assert out["logcdf"][2] == 0


@pytest.mark.parametrize("delta", [1e-3, 0.01, 0.06, 1.0, 7.5, 300.0])
def test_ggev_tails_quantiles_and_their_gradients_in_delta(delta):
    q = np.array([1 - 1e-12, 0.99, 0.6, 0.45, 0.1, 1e-4, 1e-7])
    y = law_of("GGEV", 0.0, 1.0, delta / 10 if delta < 1 else 0.1, delta).quantile(1 - q, q)
    xi, d = delta / 10 if delta < 1 else 0.1, pt.dvector()
    dist = pe.GGEV.dist(0, 1, xi, d)
    outputs = [pm.logcdf(dist, y), pm.logccdf(dist, y), pm.icdf(dist, 1 - q)]
    outputs += [pt.grad(out.sum(), d) for out in outputs]
    ours = np.array(pytensor.function([d], outputs, mode=PYTHON)(np.full(q.size, delta)))
    assert_close(ours[2], y, 1e-9)
    with mp.workdps(40):
        for i, level in enumerate(y):
            tails = [
                lambda a, k=k, level=level: mp.log(exact_tails("GGEV", level, 0, 1, xi, a)[k])
                for k in (0, 1)
            ]
            assert float(mp.exp(tails[1](delta))) == pytest.approx(q[i], rel=1e-10)
            assert_close(ours[:2, i], [tail(delta) for tail in tails], 1e-11)
            assert_close(ours[3:5, i], [mp.diff(tail, delta) for tail in tails], 1e-9)
            density = mp.exp(exact_logp("GGEV", level, 0, 1, xi, delta))
            slope = -mp.diff(tails[0], delta) * mp.exp(tails[0](delta)) / density
            assert_close(ours[5, i], float(slope), 1e-8 if q[i] < 1e-6 else 1e-9)


@pytest.mark.parametrize(
    "settings", [(3.0, 0.05, 0.2, 5), (0.4, 0.01, 0.9, 2), (1.5, 0.1, 0.6, 7.5), (0.2, 0.1, 0.2, 1)]
)
def test_bgev_with_other_blends(settings):
    xi, p_a, p_b, blend = settings
    p, shape = np.linspace(p_a / 2, (1 + p_b) / 2, 25), pt.dvector()
    dist = pe.BGEV.dist(0, 1, shape, p_a, p_b, blend)
    level = pm.icdf(dist, p)
    outputs = [level, pm.logp(dist, level), pt.grad(level.sum(), shape)]
    y, logp, slope = pytensor.function([shape], outputs, mode=PYTHON)(np.full(p.size, xi))
    with mp.workdps(30):
        assert_close(p, [exact_tails("BGEV", v, 0, 1, *settings)[0] for v in y], 1e-12)
        assert_close(logp, [exact_logp("BGEV", v, 0, 1, *settings) for v in y], 1e-11)
        in_xi = [
            mp.diff(lambda s, v=v: exact_tails("BGEV", v, 0, 1, s, *settings[1:])[0], xi) for v in y
        ]
    assert_close(slope, -np.array(in_xi, dtype=float) / np.exp(logp), 1e-9)
