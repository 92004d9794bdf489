"""One node's share of one solve."""

from collections.abc import Sequence
from dataclasses import dataclass

from syncmesh_agent.solver.method import Method
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.algebra import Vector
from syncmesh_agent.spaces.space import Row


@dataclass(frozen=True, slots=True)
class Origin:
    """The offset that a free node gives the network if it becomes the root."""

    offset: tuple[float, ...]
    instant: float
    live: bool
    covariance: tuple[float, ...] | None
    """Of the offset, if this node stands in for the reference."""


@dataclass(frozen=True, slots=True)
class LocalProblem:
    """The sequences are by link."""

    setup: NodeSetup
    method: type[Method]
    rows: Sequence[Sequence[Row]]
    residuals: Sequence[Vector | None]
    """The last solve's. Subtracting them resumes from its values."""
    set_aside: Sequence[frozenset[int]]
    """The rows that an earlier pass of a robust solve rejected."""
    passes: int
    """How many such passes there have been."""
    depth: int
    """Of the last tree, where it is known."""
    origin: Origin
    degraded: bool
    outranked: bool
    """A neighbour would make a better root."""
    budget: int
    """The most rounds to take."""

    def trusted(self, link: int) -> list[int]:
        return [row for row in range(len(self.rows[link])) if row not in self.set_aside[link]]
