"""What runs graphs: a NumPy evaluator, and vectorised loops for Numba."""

from pytensor.graph import FunctionGraph, graph_rewriter

from pymc_extremes.internals import optdb


@graph_rewriter
def _use_vector_loops(fgraph: FunctionGraph) -> None:
    from pymc_extremes.engine.vector_loop import use_vector_loops  # which loads Numba

    use_vector_loops(fgraph)


# After fusion, and before anything is made to work in place.
optdb.register("pymc_extremes_vector_loops", _use_vector_loops, "numba", position=49.2)
