"""Stored measurements as differences, for links of a live network that nothing measures."""

from syncmesh_agent.solver.circuit import fit_link
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.algebra import algebra_for
from syncmesh_agent.spaces.misclosure import Term
from syncmesh_agent.tracking.course import Course, Difference


def stored_differences(setup: NodeSetup) -> dict[str, Difference]:
    """Stored rows of clocks have no place in a live network's time, and are left to the solves."""
    differences = {}
    for peer, rows in setup.links.items():
        if not rows or setup.space.clock:
            continue
        algebra = algebra_for(setup.space)
        terms = [Term(algebra.vector(row.value), algebra.matrix(row.weight)) for row in rows]
        mean, covariance = fit_link(terms, algebra)
        if covariance is not None:
            variances = algebra.floats(covariance)[:: setup.space.dimension + 1]
            pairs = zip(algebra.floats(mean), variances, strict=True)
            courses = tuple(Course(value, 0.0, variance, 0.0, 0.0) for value, variance in pairs)
            differences[peer] = Difference(0.0, courses)
    return differences
