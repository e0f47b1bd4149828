"""A log-density and its gradient as the C function that nutpie calls, kept on disk.

nutpie's own wrapper is compiled afresh in every process, and that takes most of a small model's
first fit. This one is found again by the graph's fingerprint, before any rewriting.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Variable, rewrite_graph

from pymc_extremes import internals
from pymc_extremes.engine.fingerprint import fingerprint
from pymc_extremes.engine.scalars import numba_type

_DOUBLES, _SIZE = numba.types.CPointer(numba.double), numba.uint64
_LOGP = numba.int64(_SIZE, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
_EXPAND = numba.int64(_SIZE, _SIZE, _DOUBLES, _DOUBLES, numba.types.voidptr)
# To nutpie a positive status is a point to be rejected. `table` has each array's address and shape.
_LOGP_SOURCE = """
def logp(size, point, slope, value, data):
    table = carray(data, ({entries},), np.int64)
    try:
        density, gradient = function(carray(point, ({size},)), {arrays})
    except Exception:
        return 1
    value[0] = density.item()
    for i in range({size}):
        slope[i] = gradient[i]
        if not np.isfinite(slope[i]):
            return 3
    return 0 if np.isfinite(value[0]) else 4
"""
_EXPAND_SOURCE = """
def expand(size, expanded, point, out, data):
    for i in range(size):
        out[i] = point[i]
    return 0
"""


@cache
def _surroundings() -> str:
    """What else decides the compiled code. Numba adds its own version and the processor."""
    package = Path(__file__).parents[1]
    files = [path for room in ("ops", "engine") for path in sorted((package / room).glob("*.py"))]
    code = sha256(b"".join(path.read_bytes() for path in [*files, Path(__file__)])).hexdigest()
    return str([code, *map(version, ("pytensor", "pymc", "scipy", "pymc-extremes"))])


def _cfunc(source: str, signature: Any, key: str | None, **names: Any) -> Any:
    names |= {"np": np, "carray": numba.carray, "pointer": internals.address_as_void_pointer}
    names["__name__"], config = __name__, pytensor.config
    if key is not None and config.numba__cache:
        settings = config.floatX, config.numba__fastmath, config.optimizer_excluding
        key = sha256(str([key, source, settings, _surroundings()]).encode()).hexdigest()
    else:
        key = None
    name = source.split()[1].partition("(")[0]
    function = internals.compile_numba_function_src(source, name, names, cache_key=key)
    with warnings.catch_warnings():
        # Such a function works all the same, and is compiled again next time.
        warnings.filterwarnings("ignore", "Cannot cache compiled function", numba.NumbaWarning)
        return numba.cfunc(signature, cache=key is not None, error_model="numpy")(function)


class Native:
    """The compiled density of a vector `u`, given the arrays `data`."""

    def __init__(self, u: Variable, data: Sequence[Variable], logp: Variable) -> None:
        self._size, self._dtypes = u.type.shape[0], [variable.dtype for variable in data]
        arrays, entries = [], 0
        for variable in data:
            shape = "".join(f"table[{entries + 1 + k}], " for k in range(variable.ndim))
            dtype = numba_type(variable.dtype)
            arrays.append(f"carray(pointer(table[{entries}]), ({shape}), {dtype})")
            entries += 1 + variable.ndim
        source = _LOGP_SOURCE.format(entries=entries, size=self._size, arrays=", ".join(arrays))
        self._expand, key = _cfunc(_EXPAND_SOURCE, _EXPAND, ""), fingerprint([u, *data], [logp])
        if key is not None:
            # Without `function` it cannot be compiled, so this succeeds only if it is on disk.
            with suppress(numba.TypingError):
                self._logp = _cfunc(source, _LOGP, key)
                return
        logp = rewrite_graph(logp, include=["canonicalize", "stabilize"], clone=False)
        outputs = [logp, pt.grad(logp, u, disconnected_inputs="ignore")]
        with pm.Model(model=None):  # so that the settings of a model in context play no part
            function = pm.compile([u, *data], outputs, mode="NUMBA", on_unused_input="ignore")
        function = function.vm.jit_fn
        cacheable = function.stats.cache_path is not None
        self._logp = _cfunc(source, _LOGP, key if cacheable else None, function=function)

    def with_data(self, values: Sequence[Any], start: Callable[[int], np.ndarray]) -> Any:
        """nutpie's compiled model, which holds these arrays and starts a chain from its seed."""
        pairs = zip(values, self._dtypes, strict=True)
        arrays = [np.array(value, dtype, order="C") for value, dtype in pairs]
        return _for_nutpie(self._size, self._logp, self._expand, arrays, start)


def _for_nutpie(size: int, logp: Any, expand: Any, arrays: list[np.ndarray], start: Any) -> Any:
    table = [entry for array in arrays for entry in (array.ctypes.data, *array.shape)]
    return internals.CompiledPyMCModel(
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=start,
        user_data=np.array(table, dtype=np.int64),
        shared_data=dict(enumerate(arrays)),  # which keeps them alive
        shared_var_keys={},
        n_expanded=size,
        shape_info=(["u"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        dims={},
        _n_dim=size,
        _shapes={"u": (size,)},
        _coords={},
    )


@cache
def suits_nutpie() -> bool:
    """Whether nutpie's compiled model still has the form that is filled in here."""
    try:
        _for_nutpie(1, None, None, [], None)
        return callable(internals.address_as_void_pointer)
    except (ImportError, TypeError):
        return False
