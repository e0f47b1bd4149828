import pickle

import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from support import PYTHON

import pymc_extremes as pe
from pymc_extremes.ops import formulas, math as m

SIZES = np.r_[
    1e-300,
    np.logspace(-18, -0.01, 40),
    np.outer([formulas.LOG1PREL_RADIUS, formulas.EXPREL_RADIUS], [1 - 1e-15, 1, 1.01]).ravel(),
]
POINTS = np.r_[0, SIZES, -SIZES, 3, 40, 600]
MODES = {"numba": "NUMBA", "c": "CVM", "jax": "JAX", "python": PYTHON}


@pytest.fixture(scope="module")
def exact():
    """Both functions and two derivatives, from their hypergeometric forms."""
    with mp.workdps(40):
        return np.array(
            [
                [
                    (-1) ** k * mp.factorial(k) / (k + 1) * mp.hyp2f1(k + 1, k + 1, k + 2, -x)
                    for x in POINTS
                ]
                for k in range(3)
            ]
            + [[mp.hyp1f1(k + 1, k + 2, x) / (k + 1) for x in POINTS] for k in range(3)],
            dtype=float,
        )


def ladder(x):
    outputs = []
    for function in (pe.ops.log1prel, pe.ops.exprel):
        outputs.append(function(x))
        for _ in range(2):
            outputs.append(pt.grad(outputs[-1].sum(), x))
    return outputs


@pytest.mark.parametrize("mode", MODES)
def test_exact_to_second_order_on_every_backend(mode, exact):
    x = pt.dvector()
    values = pytensor.function([x], ladder(x), mode=MODES[mode])(POINTS)
    np.testing.assert_allclose(np.array(values), exact, rtol=1e-12)


def test_jax_differentiates_the_ops_itself():
    import jax
    from pymc.sampling.jax import get_jaxified_graph

    x = pt.dscalar()
    function = get_jaxified_graph([x], [pe.ops.log1prel(x) + pe.ops.exprel(x)])
    second = jax.grad(jax.grad(lambda value: function(value)[0]))
    assert float(second(0.0)) == pytest.approx(2 / 3 + 1 / 3, rel=1e-14)


def test_vectorised_elementary_functions_match_numpy():
    rng = np.random.default_rng(0)
    special = [0, -0.0, np.inf, -np.inf, np.nan, -1, 5e-324, 709.7, 710, -745, -746, 1.7e308]
    values = np.r_[
        special,
        rng.uniform(-750, 750, 5000),
        rng.normal(size=5000),
        rng.choice([-1, 1], 5000) * 10 ** rng.uniform(-310, 308, 5000),
    ]
    x = pt.dvector()
    names = ["exp", "expm1", "log", "log1p"]
    results = pytensor.function([x], [getattr(m, name)(x) for name in names], mode="NUMBA")(values)
    for name, result in zip(names, results, strict=True):
        with np.errstate(all="ignore"):
            expected = getattr(np, name)(values)
        np.testing.assert_allclose(result, expected, rtol=7e-16, atol=1e-323, err_msg=name)


def test_broadcast_vectorise_and_pickle():
    x, row, column = pt.dscalar(), pt.drow(), pt.dcol()
    out = vectorize_graph(pe.ops.log1prel(x) * pe.ops.exprel(x), {x: row * column})
    function = pytensor.function([row, column], [out, (2 * out).sum()], mode="NUMBA")
    a, b = np.array([[0.1, 0.2, -0.3]]), np.array([[1.0], [2.0]])
    expected = np.log1p(a * b) * np.expm1(a * b) / (a * b) ** 2
    values, total = pickle.loads(pickle.dumps(function))(a, b)
    np.testing.assert_allclose(values, expected, rtol=1e-14)
    assert total == pytest.approx(2 * expected.sum(), rel=1e-14)


def test_the_vector_loop_takes_strided_input_and_refuses_unequal_lengths():
    x, y = pt.dvectors(2)
    function = pytensor.function([x, y], pe.ops.exprel(x + y) * y, mode="NUMBA")
    assert "VectorLoop" in str(function.maker.fgraph.toposort())
    a = np.linspace(0.1, 1, 40)[::-2]
    np.testing.assert_allclose(function(a, a), np.expm1(2 * a) / 2, rtol=1e-14)
    with pytest.raises(ValueError, match="Shapes do not match"):
        function(a, a[1:])


@pytest.mark.parametrize("dtype", ["int64", "float32"])
def test_other_input_types_are_computed_in_double_precision(dtype):
    x = pt.vector(dtype=dtype)
    result = pytensor.function([x], pe.ops.exprel(x), mode="NUMBA")(np.array([0, 1], dtype))
    np.testing.assert_allclose(result, [1, np.e - 1], rtol=1e-15)
