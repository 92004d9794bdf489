"""Build a `Result` from what agents reported, or from a central solve. Importing it loads SciPy."""

from syncmesh.results.assemble.of_run import result_of_run
from syncmesh.results.assemble.of_solve import result_of_solve

__all__ = ["result_of_run", "result_of_solve"]
