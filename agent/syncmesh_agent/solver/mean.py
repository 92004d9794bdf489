"""The gauge of a zero mean, from sums that go up the tree."""

from collections.abc import Sequence

from syncmesh_agent.solver.setup import NodeSetup, Settings
from syncmesh_agent.spaces.algebra import Vector
from syncmesh_agent.spaces.space import Point, Space

# Nodes outside a datum count for nothing beside one node in it, and equally where there is none.
_OUTSIDE_DATUM = 2.0**-200


def mean_terms(setup: NodeSetup, base: Point, own: Vector) -> list[float]:
    space = setup.space
    terms = space.mean_terms(space.retract(base, space.algebra.floats(own)))
    if not setup.settings.datum_subset:
        return terms
    weight = 1.0 if setup.in_datum else _OUTSIDE_DATUM
    return [*(weight * term for term in terms), weight]


def count_mean_terms(space: Space, settings: Settings) -> int:
    return len(space.mean_terms(space.identity)) + settings.datum_subset


def shift_to_zero_mean(setup: NodeSetup, sums: Sequence[float], nodes: float) -> list[float]:
    if setup.settings.datum_subset:
        sums, nodes = sums[:-1], sums[-1] or 1.0
    return setup.space.shift_to_zero_mean(sums, nodes)
