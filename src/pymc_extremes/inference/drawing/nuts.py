"""NUTS on a target in whitened coordinates, compiled once for each structure of model."""

import dataclasses
import threading
from collections import OrderedDict
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import threadpoolctl
import xarray as xr
from pytensor.graph import Apply, Constant, ancestors

from pymc_extremes.engine.lowering import adds_booleans, is_dense
from pymc_extremes.engine.program import Program
from pymc_extremes.engine.tape import identity
from pymc_extremes.inference.drawing.tuning import tuning_for
from pymc_extremes.inference.search.ellipse import Ellipse
from pymc_extremes.inference.target import Target
from pymc_extremes.internals import toposort
from pymc_extremes.limits import working

_LITERALS = {0.0, 0.5, 1.0, 2.0, np.inf}
_STATISTICS = (
    *("diverging", "energy", "energy_error", "max_energy_error", "logp", "mean_tree_accept"),
    *("depth", "maxdepth_reached", "n_steps", "step_size", "step_size_bar"),
)
# The keywords that our own call of nutpie honours; any other goes through `pm.sample`.
_DIRECT = {"draws", "chains", "tune", "cores", "progressbar", "quiet", "nuts_sampler"}
_SCATTER = 2.0  # standard deviations, so that the starts are wider apart than the draws
_CACHE_SIZE = 16  # compiled models; a study seldom goes back and forth among more
_LONGEST_INDEX = 4  # so few integers are a shape or an index, and no data
_MAX_UNROLLED = 6  # parameters whose whitening is quicker in scalars than through BLAS
_compiled: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.Lock()  # Dask's threads may reach the compiler together


@cache
def _thread_pools() -> Any:
    return threadpoolctl.ThreadpoolController()


def _is_data(variable: Any, value: Any) -> bool:
    """Whether a value could differ for another data set, rather than belong to a formula."""
    if not is_dense(variable):
        return False
    if any(v.owner is None and not isinstance(v, Constant) for v in ancestors([variable])):
        return True
    if variable.dtype.startswith("float"):
        return value.size != 1 or abs(value.item()) not in _LITERALS
    return bool(value.size > _LONGEST_INDEX)


class Nuts:
    """A target's log-density, with everything that depends on data alone lifted out as an input.

    Two models that differ only in those inputs have the same `key`, and share compiled code.
    """

    def __init__(self, target: Target) -> None:
        self.target, self._nodes = target, []
        varying = {target.x}
        for node in toposort([target.logp]):
            # Only tensors can be inputs, so an index or a check stays in the graph. So does
            # True + True, which is 2 only until it is stored.
            is_tensor = all(map(is_dense, node.outputs)) and not adds_booleans(node)
            if not (is_tensor and varying.isdisjoint(node.inputs)):
                self._nodes.append(node)
                varying.update(node.outputs)
        edge = list({v: None for node in self._nodes for v in node.inputs if v not in varying})
        values = Program([], edge, gradients=True).bind()()
        self._inputs = [v for v, value in zip(edge, values, strict=True) if _is_data(v, value)]
        self._fixed = {
            v: v.type.make_constant(np.array(value) if is_dense(v) else value)
            for v, value in zip(edge, values, strict=True)
            if not _is_data(v, value)
        }
        self._numbers = [v for v in self._inputs if all(v.type.broadcastable)]
        self._arrays = [v for v in self._inputs if v not in self._numbers]
        self._program = Program([], self._inputs, gradients=True)
        labels: dict[Any, Any] = {v: (i, v.type) for i, v in enumerate([target.x, *self._inputs])}
        labels |= {v: identity(constant) for v, constant in self._fixed.items()}
        steps = []
        for i, node in enumerate(self._nodes):
            steps.append((node.op, *(labels[v] for v in node.inputs)))
            labels |= {out: (i, j) for j, out in enumerate(node.outputs)}
        self.key = tuple(steps)

    def _values(self, ellipse: Ellipse, data: Mapping[str, Any] | None) -> list[np.ndarray]:
        """The inputs of the compiled model: a vector of numbers, the root, and arrays of data."""
        values = dict(zip(self._inputs, self._program.bind(data)(), strict=True))
        # Each input adds to the compile time, so the numbers travel in one vector.
        numbers = [values.pop(variable).item() for variable in self._numbers]
        return [np.r_[ellipse.centre, numbers], ellipse.root, *map(np.array, values.values())]

    def _whitened(self, u: Any, numbers: Any, root: Any, *arrays: Any) -> Any:
        """The log-density of `u`, in which the posterior is about standard."""
        size = self.target.size
        new = {**self._fixed, **dict(zip(self._arrays, arrays, strict=True))}
        for i, variable in enumerate(self._numbers):
            new[variable] = pt.shape_padleft(
                numbers[size + i].astype(variable.dtype), variable.ndim
            )
        new[self.target.x] = numbers[:size] + (root * u if root.ndim == 1 else pt.dot(root, u))
        unrolled = root.ndim == 2 and size <= _MAX_UNROLLED
        for node in self._nodes:
            if unrolled and (k := self.target.position_read_by(node)) is not None:
                new[node.outputs[0]] = pt.add(numbers[k], *(root[k, j] * u[j] for j in range(size)))
                continue
            copy = Apply(node.op, [new[v] for v in node.inputs], [o.type() for o in node.outputs])
            new.update(zip(node.outputs, copy.outputs, strict=True))
        return new[self.target.logp]

    def _types(self, values: list[np.ndarray]) -> list[Any]:
        """The type of each of the values. Those of the data leave their lengths open."""
        return [
            *(pt.TensorType("float64", v.shape) for v in values[:2]),
            *(v.type for v in self._arrays),
        ]

    def whitened_model(self, values: list[np.ndarray]) -> Any:
        """A PyMC model with one flat variable, `u`."""
        pairs = zip(values, self._types(values), strict=True)
        shared = [pytensor.shared(value, shape=kind.shape) for value, kind in pairs]
        with pm.Model(model=None) as model:
            pm.Potential("logp", self._whitened(pm.Flat("u", shape=self.target.size), *shared))
        return model

    def compile(self, ellipse: Ellipse, data: Mapping[str, Any] | None = None) -> Any:
        """Return nutpie's compiled model, holding this data."""
        from pymc_extremes.inference.drawing.compiled_density import Native  # which loads Numba

        values, size = self._values(ellipse, data), self.target.size
        key = (self.key, ellipse.root.ndim)
        with _lock:
            if key not in _compiled:
                u = pt.tensor(shape=(size,), dtype="float64")
                inputs = [kind() for kind in self._types(values)]
                _compiled[key] = Native(u, inputs, self._whitened(u, *inputs))
                while len(_compiled) > _CACHE_SIZE:
                    _compiled.popitem(last=False)
            _compiled.move_to_end(key)
            return _compiled[key].with_data(values, partial(_scattered, size))

    def sample(
        self,
        ellipse: Ellipse,
        seed: int,
        options: dict[str, Any],
        data: Mapping[str, Any] | None = None,
        starts: np.ndarray | None = None,
    ) -> dict[str, Any]:
        """Return the groups of a trace: points in the target's coordinates, and statistics.

        `options` are those of `pm.sample`, with the NUTS settings under ``nuts``. `starts` has a
        row for each chain; without it they are scattered over the ellipse.
        """
        options, root = dict(options), ellipse.root
        tuning = tuning_for(self.target.size, whitened=root.ndim == 2)
        settings = {"target_accept": tuning.target_accept, **options.pop("nuts", {})}
        if starts is not None:
            steps = starts - ellipse.centre
            starts = steps / root if root.ndim == 1 else np.linalg.solve(root, steps.T).T
        if options.get("tune") == 0:
            options.setdefault("nuts_sampler", "pymc")  # nutpie cannot do without tuning
        by_nutpie = options.get("nuts_sampler") in (None, "nutpie")
        styled = isinstance(options.get("progressbar"), str)
        with working("Loading NUTS", bool(options.get("progressbar"))):
            from pymc_extremes.inference.drawing.compiled_density import (
                suits_nutpie,  # which loads Numba
            )

            direct = by_nutpie and not styled and set(options) <= _DIRECT and suits_nutpie()
        if direct:
            if "max_treedepth" in settings:
                settings["maxdepth"] = settings.pop("max_treedepth")
            settings |= {key: options.get(key) for key in ("draws", "chains", "cores")}
            settings["tune"] = options.get("tune") or tuning.steps
            settings["progress_bar"] = bool(options.get("progressbar"))
            with working("Compiling the model for NUTS", settings["progress_bar"]):
                compiled = self.compile(ellipse, data)
            groups = _by_nutpie(compiled, seed, settings, starts)
        else:
            model = self.whitened_model(self._values(ellipse, data))
            groups = _by_pymc(model, seed, {**options, "nuts": settings}, starts)
        for name in (name for name in groups if name.endswith("posterior")):
            u = groups[name]
            groups[name] = ellipse.centre + (u * root if root.ndim == 1 else u @ root.T)
        return groups


def _scattered(size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-_SCATTER, _SCATTER, size)


def _starting_at(compiled: Any, starts: np.ndarray, seed: int) -> Any:
    """The compiled model with a start for each chain.

    nutpie asks for a start by a seed, and does not say for which chain. The seeds follow from the
    run's own, so a rehearsal of a few steps, one chain after another, learns which is whose.
    """
    import nutpie

    chosen: dict[int, np.ndarray] = {}

    def start(key: int) -> np.ndarray:
        # A chain asks again if the gradient fails at its start.
        return chosen[key] if key in chosen else _scattered(starts.shape[1], key)

    def rehearse(key: int) -> np.ndarray:
        if len(chosen) < len(starts):
            chosen[key] = np.ascontiguousarray(starts[len(chosen)])
        return start(key)

    nutpie.sample(
        dataclasses.replace(compiled, initial_point_func=rehearse),
        **{"draws": 1, "tune": 2, "maxdepth": 1, "chains": len(starts), "cores": 1},
        seed=seed,
        progress_bar=False,
        return_raw_trace=True,
    )
    return dataclasses.replace(compiled, initial_point_func=start)


def _by_nutpie(
    compiled: Any, seed: int, settings: dict[str, Any], starts: np.ndarray | None
) -> dict[str, Any]:
    import nutpie

    # The chains already fill the cores, and BLAS threads inside each would fight over them.
    with _thread_pools().limit(limits=1, user_api="blas"):
        if starts is not None:
            compiled = _starting_at(compiled, starts, seed)
        raw = nutpie.sample(compiled, seed=seed, return_raw_trace=True, **settings)
    return _read_batches(raw, settings["draws"])


def _by_pymc(
    model: Any, seed: int, options: dict[str, Any], starts: np.ndarray | None
) -> dict[str, Any]:
    """Run `pm.sample` on the whitened model, which takes any of its keywords."""
    run = partial(pm.sample, model=model, compute_convergence_checks=False, **options)
    initvals = None if starts is None else [{"u": start} for start in starts]
    if initvals and options.get("nuts_sampler") in (None, "nutpie"):
        # PyMC gives nutpie one start for all chains, so each has a run of its own.
        traces = [
            run(chains=1, initvals=start, random_seed=[seed, chain])
            for chain, start in enumerate(initvals)
        ]
    else:
        traces = [run(initvals=initvals, random_seed=seed)]
    groups: dict[str, Any] = {}
    for name in traces[0].children:
        if name.endswith("posterior"):
            groups[name] = np.concatenate([trace[name]["u"].values for trace in traces])
        elif name.endswith("sample_stats"):
            joined = xr.concat([trace[name].to_dataset() for trace in traces], "chain")
            groups[name] = joined.assign_coords(chain=np.arange(joined.sizes["chain"]))
    return groups


def _read_batches(raw: Any, draws: int) -> dict[str, Any]:
    """Take the kept draws from nutpie's tables; its own conversion costs a third of a small run."""
    import pyarrow

    points, statistics = raw.get_arrow_trace()
    if any(
        batch.num_rows < draws or batch.column("tuning").to_numpy()[-draws] for batch in statistics
    ):
        raise KeyboardInterrupt  # nutpie swallows the interrupt and returns what it has
    present = [name for name in _STATISTICS if name in statistics[0].schema.names]
    stats = {
        k: np.array([batch.column(k).to_numpy()[-draws:] for batch in statistics]) for k in present
    }
    u = [
        pyarrow.array(batch.column("u")).flatten().to_numpy().reshape(batch.num_rows, -1)[-draws:]
        for batch in points
    ]
    return {"posterior": np.array(u), "sample_stats": stats}
