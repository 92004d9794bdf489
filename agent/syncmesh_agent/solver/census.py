"""What the root learns about one set of values, summed along the tree. Its size is constant."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

from syncmesh_agent.spaces.space import Space

_SUMS = 10
_MAXIMA = 6
PRODUCTS = 5


class RowSummary(NamedTuple):
    """What the tree start's census has in place of the products, for a robust solve."""

    voters: float = 0
    """Nodes that can follow an order to vote."""
    log_sigmas: float = 0
    misclosures: float = 0
    """Squared, and not weighted."""


class Census(NamedTuple):
    # Sums over the subtree. Each end of a link counts half of its measurements.
    energy: float
    """Spent by draining the nodes' currents: the square of the Kirchhoff bound."""
    rounding_energy: float
    cost: float
    squares: float
    clipped: float
    magnitude: float
    """Weighted squares of the measured values, which say how finely float64 holds them."""
    nodes: float
    fixed: float
    rows: float
    unproved: float
    """Nodes whose current cannot be drained, which voids the bound."""
    # Maxima over the subtree.
    step: float
    angle: float
    looseness: float
    """The noise of the weakest measurement of an angle, in radians."""
    grain: float
    """The spacing of floats at an offset, in at most this many of its standard deviations."""
    depth: float
    degraded: float
    # Sums, coordinate by coordinate.
    products: list[float]
    current: list[float]
    rounding: list[float]
    mean_terms: list[float]
    blunders: float = 0
    """Rows that call for another tree, summed. Only nodes that have voted count any."""

    def merged(self, other: "Census") -> "Census":
        scalars = _SUMS + _MAXIMA
        mine: Sequence[float] = self[:scalars]  # type: ignore[assignment]
        theirs: Sequence[float] = other[:scalars]  # type: ignore[assignment]
        return Census._make(
            [
                *map(operator.add, mine[:_SUMS], theirs[:_SUMS]),
                *map(max, mine[_SUMS:], theirs[_SUMS:]),
                *map(added, self[scalars:-1], other[scalars:-1]),  # type: ignore[arg-type]
                self.blunders + other.blunders,
            ]
        )


def census_shape(space: Space, mean_terms: int) -> tuple[int, list[int]]:
    """How many plain numbers a census has, and the lengths of the lists after them."""
    return _SUMS + _MAXIMA, [PRODUCTS, space.dimension, space.dimension, mean_terms]


def added(left: Sequence[float], right: Sequence[float]) -> list[float]:
    return list(map(operator.add, left, right))
