"""Every name that we take from the inner modules of PyMC, PyTensor and nutpie, which may move.

Each is imported on first use, since some would load Numba or JAX.
"""

from importlib import import_module
from typing import Any

HOMES = {
    "nutpie.compile_pymc": "CompiledPyMCModel address_as_void_pointer",
    "pymc.backends.arviz": "coords_and_dims_for_inferencedata find_constants",
    "pymc.distributions": "transforms",
    "pymc.distributions.continuous": "BoundedContinuous bounded_cont_transform",
    "pymc.distributions.custom": "CustomSymbolicDistRV",
    "pymc.distributions.dist_math": "check_icdf_parameters check_icdf_value check_parameters",
    "pymc.distributions.distribution": "DistributionMeta PartialObservedRV _support_point",
    "pymc.distributions.mixture": "_BaseMixtureRV",
    "pymc.distributions.shape_utils": (
        "_change_dist_size change_dist_size convert_dims implicit_size_from_params rv_size_is_none"
    ),
    "pymc.distributions.transforms": "_default_transform",
    "pymc.initial_point": "convert_str_to_rv_dict make_initial_point_expression",
    "pymc.logprob.abstract": "_icdf _logccdf _logcdf _logprob",
    "pymc.logprob.basic": "conditional_logp transformed_conditional_logp",
    "pymc.logprob.transforms": "IntervalTransform LogOddsTransform LogTransform Transform",
    "pymc.logprob.utils": "CheckParameterValue ParameterValueError replace_rvs_by_values",
    "pymc.pytensorf": "normalize_rng_param",
    "pymc.util": "UNSET check_dist_not_registered get_random_generator",
    "pytensor.compile": "SharedVariable optdb",
    "pytensor.compile.ops": "TypeCastingOp ViewOp",
    "pytensor.gradient": "DisconnectedType",
    "pytensor.graph.op": "HasInnerGraph",
    "pytensor.graph.traversal": "toposort",
    "pytensor.graph.utils": "MethodNotDefined",
    "pytensor.ifelse": "IfElse",
    "pytensor.link.jax.dispatch": "jax_funcify",
    "pytensor.link.numba.cache": "compile_numba_function_src",
    "pytensor.link.numba.dispatch.basic": (
        "numba_funcify_ensure_cache register_funcify_and_cache_key"
    ),
    "pytensor.raise_op": "CheckAndRaise",
    "pytensor.tensor.basic": "Alloc Join MakeVector ScalarFromTensor TensorFromScalar",
    "pytensor.tensor.blockwise": "Blockwise",
    "pytensor.tensor.elemwise": "CAReduce DimShuffle Elemwise",
    "pytensor.tensor.extra_ops": "CumOp SearchsortedOp",
    "pytensor.tensor.math": "Dot Sum",
    "pytensor.tensor.random.op": "RNGConsumerOp RandomVariable",
    "pytensor.tensor.random.type": "RandomType",
    "pytensor.tensor.random.utils": "normalize_size_param",
    "pytensor.tensor.shape": "Reshape Shape Shape_i SpecifyShape",
    "pytensor.tensor.subtensor": "AdvancedIncSubtensor AdvancedSubtensor Subtensor get_idx_list",
    "pytensor.tensor.type": "DenseTensorType",
    "pytensor.tensor.utils": "import_func_from_string",
    "pytensor.xtensor": "as_xtensor",
}
_NEWER_HOMES = {"IfElse": "pytensor.conditional.op"}  # from PyTensor 3.4
_HOME_OF = {name: home for home, names in HOMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(name)
    for home in filter(None, (_NEWER_HOMES.get(name), _HOME_OF[name])):
        try:
            # Kept, since graph code looks these names up for every node.
            return globals().setdefault(name, getattr(import_module(home), name))
        except (ImportError, AttributeError) as error:
            cause = error
    raise ImportError(f"{name} is no longer in {home}. Upgrade pymc-extremes.") from cause
