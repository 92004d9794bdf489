"""The iterations that agents can run: one file each, and a line in this table.

`Method` is public, for users' own methods.
"""

from syncmesh_agent.methods.auto import Auto
from syncmesh_agent.methods.eigen import Eigen
from syncmesh_agent.methods.hybrid import Hybrid
from syncmesh_agent.methods.jacobi import Jacobi
from syncmesh_agent.solver.method import Method

__all__ = ["BUILT_IN", "Method"]

BUILT_IN: dict[str, type[Method]] = {
    "auto": Auto,
    "jacobi": Jacobi,
    "eigen": Eigen,
    "hybrid": Hybrid,
}
