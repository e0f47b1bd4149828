"""The compiled form of a density against NumPy's, and the keys of code that is kept on disk."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from support import gev_sample, thorough

import pymc_extremes as pe
from pymc_extremes.engine.fingerprint import fingerprint
from pymc_extremes.engine.program import Program
from pymc_extremes.inference.target import Target

DATA = pd.DataFrame({"x": np.linspace(-1, 1, 45), "y": gev_sample(0.1, 45, 1)})
MORE = [
    thorough({"formula": "y ~ x"}),
    thorough({"formula": "y ~ x", "multiplicative": True}),
    thorough({"formula": "y ~ x", "scale": "~ x", "shape": "~ x", "family": "glo"}),
]


@pytest.mark.parametrize(
    "options",
    [{}, {"formula": "y ~ x", "scale": "~ x"}, {"family": "lp3"}, {"low_outliers": 90}, *MORE],
    ids=str,
)
def test_a_density_has_the_same_values_in_lanes(options):
    model = pe.Model(DATA, **{"formula": "y", **options}).pymc
    plain, compiled = Target(model), Target(model, compiled=True)
    start, scales = plain.start()
    rng = np.random.default_rng(1)
    x = start + scales * rng.normal(size=(333, plain.size)) * 10 ** rng.uniform(-3, 1, (333, 1))
    x[0] = np.nan
    # Within a rounding of the wall the logarithms differ, and the density is 0 all the same.
    ours, numpy = (target.density().logp(x) for target in (compiled, plain))
    floor = numpy.max() - 50
    np.testing.assert_allclose(np.maximum(ours, floor), np.maximum(numpy, floor), rtol=1e-8)
    assert np.mean(numpy > floor) > 0.4
    assert compiled._logp_program._graph.in_lanes()
    for name, values in plain.variables(x).items():
        np.testing.assert_allclose(compiled.variables(x)[name], values, rtol=1e-9, atol=1e-12)


def test_reductions_other_data_and_graphs_that_do_not_fit():
    x, data = pt.tensor(shape=(2,)), pytensor.shared(np.arange(5.0), "data")
    top = (x[0] * data).max()
    outputs = [top, pt.log(top - x[1] * data).sum(), (data > x[0]).sum(), pt.log(data - x[1]).min()]
    points, other = np.random.default_rng(1).normal(size=(70, 2)), {"data": np.linspace(0, 2, 9)}
    for graphs, fits in ((outputs, True), ([pt.sort(x[0] * data)[1]], False)):
        plain, compiled = (Program([x], graphs, batched=True, compiled=c) for c in (False, True))
        np.testing.assert_allclose(compiled.bind(other)(points), plain.bind(other)(points))
        assert bool(compiled._graph.in_lanes()) == fits


@pytest.mark.parametrize(("real", "rtol"), [("float64", 1e-12), ("float32", 1e-5)])
def test_each_site_has_its_own_data(real, rtol):
    x, data = pt.tensor(shape=(2,)), pytensor.shared(np.ones(3), "data")
    total = pe.ops.log1prel(pt.exp(x[0] * data) / x[1] ** 2).sum() + data.max()
    rng = np.random.default_rng(1)
    values, points, sites = rng.normal(size=(5, 9)), rng.normal(size=(3, 2, 150)), np.r_[0, 3, 4]
    u = np.exp(points[:, 0, :, None] * values[sites, None]) / points[:, 1, :, None] ** 2
    expected = (np.log1p(u) / u).sum(axis=-1) + values[sites].max(axis=1, keepdims=True)
    for compiled in (False, True):
        program = Program([x], [total], batched=True, compiled=compiled)
        found = program.bind_sites({"data": values}, 5, real)(points, sites)
        np.testing.assert_allclose(found[0], expected, rtol)
    assert found.dtype == real


def test_a_fingerprint_tells_graphs_apart_and_not_their_names():
    def key(function):
        x = pt.dmatrix(str(function))
        return fingerprint([x], [function(x)])

    graphs = [
        *(lambda x, c=c: x + c for c in (0.1, 0.1 + 1e-16, np.float32(0.1))),
        *(lambda x, axis=axis: x.sum(axis=axis) for axis in (0, 1)),
        *(lambda x, f=f: f(x) for f in (pt.exp, pe.ops.exprel, pe.ops.log1prel, pt.transpose)),
        lambda x: x[1:],
        lambda x: x[:1],
    ]
    keys = [*map(key, graphs)]
    assert None not in keys and len(set(keys)) == len(graphs)
    assert key(lambda y: y + 0.1) == keys[0]

    class Foreign(pytensor.graph.Op):
        __props__, itypes, otypes = (), (pt.dmatrix,), (pt.dmatrix,)
        perform = None

    assert key(Foreign()) is None
