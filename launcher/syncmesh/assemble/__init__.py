"""Build a `Result` from what agents reported, or from a central solve. Importing it loads SciPy."""

from syncmesh.assemble.central import result_of_solve
from syncmesh.assemble.run import result_of_run

__all__ = ["result_of_run", "result_of_solve"]
