"""Stored measurements as differences, for links of a live network that nothing measures."""

from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Term
from syncmesh_agent.tracking.course import Course, Difference


def stored_differences(setup: NodeSetup) -> dict[str, Difference]:
    """Stored rows of clocks have no place in a live network's time, and are left to the solves."""
    differences, space = {}, setup.space
    for peer, rows in setup.links.items():
        if not rows or space.timed or not isinstance(space, Product):
            continue
        algebra = space.algebra
        terms = [Term(algebra.vector(row.value), algebra.matrix(row.weight)) for row in rows]
        mean, covariance = space.average(terms)
        if covariance is not None:
            variances = algebra.floats(covariance)[:: setup.space.dimension + 1]
            pairs = zip(algebra.floats(mean), variances, strict=True)
            courses = tuple(Course(value, 0.0, variance, 0.0, 0.0) for value, variance in pairs)
            differences[peer] = Difference(0.0, courses)
    return differences
