"""The NumPy evaluator against PyTensor's default backend, and on graphs that NumPy cannot run."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
import pytest
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.raise_op import Assert
from scipy import sparse
from support import PYTHON

import pymc_extremes as pe
from pymc_extremes.engine.program import Program, evaluate
from pymc_extremes.inference.drawing.nuts import Nuts
from pymc_extremes.inference.target import Target
from pymc_extremes.internals import IfElse

DTYPES = ["bool", "int8", "int32", "int64", "float32", "float64"]
SHAPES = [(), (3,), (2, 3)]
POINTS = 6


def ifelse(condition, a, b):
    return IfElse(1)(condition, a, b)


def number(x):
    """PyTensor refuses to subtract or negate a boolean."""
    return x.astype("int8") if x.dtype == "bool" else x


def on_last_axis(function):
    return lambda a, b, c: function(a, axis=-1) if a.ndim else a


# Each is continuous in a computed float, so that a rounding error cannot change a branch.
OPERATIONS = [
    lambda a, b, c: a + b,
    lambda a, b, c: pt.add(a, b, c),
    lambda a, b, c: pt.mul(a, b, c),
    lambda a, b, c: number(a) - b,
    lambda a, b, c: a / (1.5 + abs(number(b))),
    lambda a, b, c: pt.maximum(a, b),
    lambda a, b, c: pt.clip(a, b, c),
    lambda a, b, c: pt.log1p(abs(number(a))),
    lambda a, b, c: pt.tanh(a),
    lambda a, b, c: pt.sigmoid(a),
    lambda a, b, c: pt.softplus(a),
    lambda a, b, c: pt.erf(a),
    lambda a, b, c: pe.ops.exprel(pt.tanh(a)),
    lambda a, b, c: a.astype("float64") ** 2,
    lambda a, b, c: a.sum(),
    lambda a, b, c: a.mean(),
    lambda a, b, c: a[..., ::-1] if a.ndim else a,
    lambda a, b, c: a[..., [2, 0, 0]] if a.ndim else a,
    lambda a, b, c: pt.set_subtensor(a[..., 1], b.max().astype(a.dtype)) if a.ndim else a,
    lambda a, b, c: pt.zeros(3)[[2, 0, -1]].inc(a.sum(axis=range(a.ndim - 1)) + np.ones(3)),
    lambda a, b, c: pt.dot(np.arange(9.0).reshape(3, 3), a.T).T if a.ndim else a,
    lambda a, b, c: pt.dot(a, np.arange(9.0).reshape(3, 3)) if a.ndim else a,
    lambda a, b, c: pt.stack([a.max(), b.min(), c.sum()]),
    lambda a, b, c: ifelse(pt.lt(a.shape.sum(), 4), b, b[..., ::-1] if b.ndim else b),
    on_last_axis(lambda a, axis: pt.cumsum(number(a), axis=axis)),
    on_last_axis(lambda a, axis: pt.sort(number(a), axis=axis)),
    on_last_axis(lambda a, axis: a.prod(axis=axis, keepdims=True) + pt.zeros_like(a)),
]
# These jump, and read only the graph's leaves, which are exact.
JUMPS = [
    lambda a, b, c: a > b,
    lambda a, b, c: pt.eq(a, b) | (c <= 0),
    lambda a, b, c: pt.switch(a, b, c),
    lambda a, b, c: number(a) // (1 + abs(number(b))),
    lambda a, b, c: number(a) % (1 + abs(number(b))),
    lambda a, b, c: pt.floor(number(a)),
    lambda a, b, c: pt.sign(number(a)),
    lambda a, b, c: a.astype("int32"),
    lambda a, b, c: a.any(),
    lambda a, b, c: pt.argmax(number(a)),
    lambda a, b, c: ifelse(a.sum() > 0, b, pt.ones_like(b)),
    lambda a, b, c: pt.add(a > 0, b > 0, c),
    lambda a, b, c: ((a > 0) + (b > 0)) * c.astype("float64"),
]


def random_values(rng, dtype, shape):
    values = rng.integers(-8, 9, shape) / 4
    return np.asarray(values > 0 if dtype == "bool" else values, dtype=dtype)


def random_graphs(rng):
    """Inputs of every type, and a graph or two that end in each operation."""
    inputs = [pt.tensor(dtype=d, shape=SHAPES[rng.integers(3)]) for d in DTYPES]
    data = [pytensor.shared(random_values(rng, d, (3,)), shape=(3,)) for d in DTYPES]
    leaves = inputs + data

    def apply(operation, pool):
        return operation(*(pool[i] for i in rng.choice(len(pool), 3, replace=False)))

    outputs = [apply(jump, leaves) for jump in JUMPS]
    for i in rng.permutation(len(OPERATIONS)):
        # Where a sum of booleans is both stored and read, the backend's answer depends on fusion.
        pool = leaves + [v for v in outputs if v.dtype != "bool"]
        outputs.append(apply(OPERATIONS[i], pool))
    return inputs, outputs


def assert_agrees_with_the_default_backend(seed):
    rng = np.random.default_rng(seed)
    inputs, outputs = random_graphs(rng)
    points = [random_values(rng, v.dtype, (POINTS, *v.type.shape)) for v in inputs]
    reference = pytensor.function(inputs, outputs, on_unused_input="ignore")
    one = Program(inputs, outputs).bind()
    many = Program(inputs, outputs, batched=True).bind()(*points)
    for row in range(POINTS):
        point = [x[row, ...] for x in points]
        expected = reference(*point)
        for values in (one(*point), [value[row] for value in many]):
            for out, value, right in zip(outputs, values, expected, strict=True):
                single = any(
                    getattr(v, "dtype", "") in ("float16", "float32") for v in ancestors([out])
                )
                tolerance = 1e-5 if single else 1e-12
                np.testing.assert_allclose(
                    value, right, tolerance, tolerance, err_msg=str(out.owner), strict=True
                )


def test_random_graphs_agree_with_the_default_backend():
    assert_agrees_with_the_default_backend(seed=0)


def test_true_plus_true_is_two_where_arithmetic_reads_it():
    a, t = pt.dscalar(), pytensor.shared(np.array([0.0, 0.5, 1.0]))
    late, later = t > 0.3, t > 0.6
    outputs = [pt.add(late, later, a), (late + later) + a, (late + later) * a + a]
    for value in Program([a], outputs, batched=True).bind()(np.ones(1)):
        np.testing.assert_array_equal(value, [[1, 2, 3]])


NEIGHBOURS = np.eye(4, k=1) + np.eye(4, k=-1)
STATION = np.arange(24) % 4
Y = np.random.default_rng(0).gumbel(size=24)
LOCATIONS = {
    "CAR": lambda: pm.CAR("a", np.zeros(4), NEIGHBOURS, pm.Uniform("b"), pm.Gamma("c", 2, 1))[
        STATION
    ],
    "sparse CAR": lambda: pm.CAR("a", np.zeros(4), sparse.csr_matrix(NEIGHBOURS), 0.5, 1)[STATION],
    "ifelse": lambda: ifelse((a := pm.Normal("a")) > 0, a, 2 * a),
    "median of data": lambda: pm.Normal("a") * pt.median(pm.Data("t", Y)),
    "median": lambda: pt.median(pm.Normal("a", shape=4)),
    "pad": lambda: pt.pad(pm.Normal("a", shape=22), 1, mode="edge"),
    "mask": lambda: (a := pm.Normal("a", shape=4))[a > 0].sum(),
    "covariance": lambda: pm.MvNormal("a", 0, np.eye(4) + pm.Uniform("b", 0, 0.5) * NEIGHBOURS)[
        STATION
    ],
}


@pytest.mark.filterwarnings("ignore:Input has data type:FutureWarning")  # PyMC's call to SciPy
@pytest.mark.parametrize("name", LOCATIONS)
def test_any_models_density_is_pymcs(name):
    with pm.Model() as model:
        pe.GEV("y", mu=LOCATIONS[name](), sigma=pm.HalfNormal("s"), xi=0.0, observed=Y)
    target = Target(model)
    points = np.random.default_rng(1).normal(0, 0.5, (5, target.size))
    logp = model.compile_logp(mode=PYTHON)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in target.shapes])
    expected = [
        logp(
            {
                v.name: part.reshape(shape)
                for v, part, shape in zip(
                    model.value_vars, np.split(x, ends[:-1]), target.shapes, strict=True
                )
            }
        )
        for x in points
    ]
    np.testing.assert_allclose(target.density().logp(points), expected, rtol=1e-11)
    assert Nuts(target).key == Nuts(target).key


def test_named_dimensions_in_inputs_outputs_and_data():
    import pymc.dims as pmd

    with pm.Model(coords={"site": range(2), "year": range(3)}):
        t = pmd.Data("t", np.arange(3.0), dims="year")
        a = pmd.Normal("a", dims="site")
        mu = (pmd.math.exp(a) * t).transpose("year", "site")
    x, other = np.arange(8.0).reshape(4, 2), np.array([5.0, 6.0, 7.0])
    program = Program([a], [mu, mu.sum("year").values], batched=True)
    grid, total = program.bind({"t": other})(x)
    np.testing.assert_allclose(grid, np.exp(x)[:, None] * other[:, None])
    np.testing.assert_allclose(total, np.exp(x) * 18)
    np.testing.assert_array_equal(evaluate([t * 2])[0], [0, 2, 4])


def test_a_scan():
    rate = pt.dscalar()
    path = pytensor.scan(
        lambda last, r: last * r, None, [pt.ones(())], [rate], n_steps=4, return_updates=False
    )
    rates = np.array([0.5, 2.0, 3.0])
    (values,) = Program([rate], [path], batched=True).bind()(rates)
    np.testing.assert_allclose(values, rates[:, None] ** np.arange(1, 5))


class Root(Op):
    """A user's op, which raises where it has no value."""

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        if inputs[0] < 0:
            raise ValueError("no root")
        outputs[0][0] = np.sqrt(inputs[0])


class CompiledRoot(Root):
    def perform(self, node, inputs, outputs):
        raise NotImplementedError


@register_funcify_and_cache_key(CompiledRoot)
def _compile_root(op, **kwargs):
    return numba_njit(lambda x: np.array(np.sqrt(x.item()))), None


def test_an_op_without_python_code_is_compiled():
    x = pt.dscalar()
    (values,) = Program([x], [CompiledRoot()(x)], batched=True).bind()(np.array([4.0, 9.0]))
    np.testing.assert_array_equal(values, [2, 3])


def matrix(x):
    return np.array([[1.0, 1.0], [1.0, 2.0]]) * x


@pytest.mark.parametrize(
    ("graph", "at_four"),
    [
        (lambda x: pt.linalg.cholesky(matrix(x))[0, 0], 2),
        (lambda x: pt.linalg.inv(matrix(pt.maximum(x, 0)))[0, 0], 0.5),
        (lambda x: pt.linalg.eigh(matrix(pt.sqrt(x)))[0].sum(), 6),
        (lambda x: pt.arange(5.0)[(x**2 - 13).astype("int64")], 3),
        (lambda x: Assert()(x.astype("int64"), x > 0) * 1.0, 4),
        (Root(), 2),
    ],
)
def test_an_invalid_point_has_no_value_and_spoils_no_other(graph, at_four):
    x = pt.dscalar()
    points = np.array([-1.0, 4, 4, -1, 4])
    expected = np.where(points > 0, at_four, np.nan)
    np.testing.assert_allclose(Program([x], [graph(x)], batched=True).bind()(points)[0], expected)
    one = Program([x], [graph(x)]).bind()
    np.testing.assert_allclose([one(point)[0] for point in points[1:]], expected[1:])


def test_a_singular_matrix_at_the_first_point_has_no_value():
    x = pt.dscalar()
    assert np.isnan(Program([x], [pt.linalg.inv(matrix(x)).sum()]).bind()(0.0)[0])


def test_an_error_that_is_not_the_points_fault_is_raised():
    x, t = pt.dvector(), pytensor.shared(np.ones(3), name="t")
    program = Program([x], [x + t], batched=True)
    function = program.bind()
    function(np.ones((4, 3)))
    with pytest.raises(ValueError, match="broadcast"):
        function(np.ones((4, 2)))
    with pytest.raises(ValueError, match="broadcast"):
        program.bind({"t": np.ones(2)})(np.ones((4, 3)))
    with pytest.raises(ValueError, match="no root"):
        evaluate([Root()(pt.constant(-1.0))])


def test_a_branch_not_taken_may_fail():
    x = pt.dscalar()
    program = Program([x], [ifelse(x > 0, Root()(x), -x)], batched=True)
    np.testing.assert_array_equal(program.bind()(np.array([4.0, -3.0]))[0], [2, 3])


def test_sparse_constants_that_print_alike_stay_apart():
    x, eye = pt.dmatrix(), sparse.csr_matrix(np.eye(2))
    outputs = [pytensor.sparse.dot(pytensor.sparse.as_sparse(k * eye), x) for k in (1, 2)]
    once, twice = Program([x], outputs).bind()(np.ones((2, 2)))
    np.testing.assert_array_equal([once, twice], [np.ones((2, 2)), np.full((2, 2), 2)])


def test_a_point_where_a_covariance_fails_is_impossible():
    with pm.Model() as model:
        r = pm.Normal("r")
        pm.MvNormal("y", 0, pt.eye(2) + r * (1 - pt.eye(2)), observed=np.zeros(2))
    logp = Target(model).density().logp(np.array([[-1.5], [0.0], [1.0], [2.0]]))
    np.testing.assert_allclose(logp, [-np.inf, -1.5 * np.log(2 * np.pi), -np.inf, -np.inf])


def test_a_running_sum_of_booleans_counts():
    x = pt.dvector()
    program = Program([x], [0.5 * (x > 0).cumsum()], batched=True)
    np.testing.assert_array_equal(program.bind()(np.array([[1.0, -1, 1]]))[0], [[0.5, 0.5, 1]])


def test_a_running_product_of_small_integers_does_not_overflow():
    x = pt.bvector()
    (values,) = Program([x], [0.5 * x.cumprod()]).bind()(np.full(3, 10, "int8"))
    np.testing.assert_array_equal(values, [5, 50, 500])
