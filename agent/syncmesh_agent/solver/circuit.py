"""One node's links as a circuit: weights are conductances and corrections are potentials.

The current left at the node is the gradient of the log-likelihood, and is zero at the ML answer.
"""

import math
import operator
import sys
from collections.abc import Sequence
from typing import NamedTuple

from syncmesh_agent.solver.loss import RobustLoss
from syncmesh_agent.spaces.algebra import Algebra, Matrix, Vector
from syncmesh_agent.spaces.misclosure import Term

_ROUNDING = 2 * sys.float_info.epsilon


class Misfit(NamedTuple):
    """This node's half of each of its measurements' misfit."""

    cost: float
    squares: float
    """Weighted squared residuals."""
    clipped: float
    """The same with trust counted twice, which Huber's loss turns into clipping."""
    angle: float


def fit_link(terms: Sequence[Term], algebra: Algebra) -> tuple[Vector, Matrix | None]:
    """The misclosure that one link's measurements suggest together, and its covariance."""
    covariance, invertible = algebra.invert(sum(term.weight for term in terms))
    # Averaging about the first keeps angles on one side of the wrap.
    first = terms[0].misclosure
    pull = sum(algebra.apply(weight, algebra.wrap(gap - first)) for gap, weight in terms)
    return first + algebra.apply(covariance, pull), covariance if invertible else None


class Circuit:
    """Call `linearise` first; the other methods use the latest linearisation."""

    def __init__(
        self,
        algebra: Algebra,
        links: Sequence[Sequence[Term]],
        parent: int | None,
        grounds: Sequence[int],
    ) -> None:
        """`grounds` are the links, other than the parent's, that end at a fixed node."""
        self.algebra = algebra
        self.links = links
        self._apply = algebra.apply
        self._dot = algebra.dot
        self._parent = parent
        self._grounds = grounds
        self.trust: list[list[float]] = []
        self.drains = True
        """False if some direction of current has no way towards the root."""
        self._branches: list[tuple[Vector, Matrix]] = []
        self._pulls: Vector = 0.0
        """The size of the forces that were summed, and may have cancelled, within links."""
        self._compliance: Matrix = None
        self._resistance: Matrix = None

    def linearise(self, own: Vector, others: Sequence[Vector], loss: RobustLoss | None) -> Misfit:
        """Replace each link by a current source and a conductance that are exact at this point."""
        respond = self.algebra.respond
        cost = squares = clipped = angle = 0.0
        self._branches, self.trust, self._pulls = [], [], 0.0
        for terms, other in zip(self.links, others, strict=True):
            drop = own - other
            force = stiffness = 0.0
            trusts = []
            for misclosure, weight in terms:
                response = respond(weight, misclosure - drop)
                robust_cost, trust = loss.weigh(response.cost) if loss else (response.cost, 1.0)
                force = force + trust * response.force
                if len(terms) > 1:
                    self._pulls = self._pulls + trust * abs(response.force)
                stiffness = stiffness + trust * response.stiffness
                cost += robust_cost / 2
                squares += trust * response.cost
                clipped += trust * trust * response.cost
                angle = max(angle, response.angle)
                trusts.append(trust)
            self._branches.append((force + self._apply(stiffness, drop), stiffness))
            self.trust.append(trusts)
        self._compliance, _ = self.algebra.invert(sum(weight for _, weight in self._branches))
        if self._parent is not None:
            exits = sum(self._branches[link][1] for link in (self._parent, *self._grounds))
            self._resistance, self.drains = self.algebra.invert(exits)
        return Misfit(cost, squares, clipped, angle)

    def current(self, own: Vector, others: Sequence[Vector]) -> Vector:
        apply = self._apply
        total = 0.0
        for (source, weight), other in zip(self._branches, others, strict=True):
            total = total + (source - apply(weight, own - other))
        return total

    def step(self, current: Vector) -> Vector:
        """The move that would zero this current if the neighbours stood still."""
        return self._apply(self._compliance, current)

    def drain(self, current: Vector) -> tuple[Vector, float]:
        """Send a current towards the root: what the parent gets, and the energy spent on the way.

        Any routing of all nodes' currents to fixed nodes spends at least the squared energy norm
        of the error (Thomson's principle). Links to fixed neighbours take their share at once.
        """
        if self._parent is None:
            return self.algebra.zero, 0.0
        potential = self._apply(self._resistance, current)
        energy = abs(self._dot(current, potential))
        if not self.drains:
            energy += abs(self._dot(current, self.step(current)))
        elif self._grounds:
            return self._apply(self._branches[self._parent][1], potential), energy
        return current, energy

    def rounding(self, own: Vector, others: Sequence[Vector]) -> Vector:
        """How much of this node's current may be floating-point error."""
        reach = abs(own) + self.algebra.turn
        branches = sum(
            abs(source) + self._apply(abs(weight), reach + abs(other))
            for (source, weight), other in zip(self._branches, others, strict=True)
        )
        return _ROUNDING * (branches + self._pulls)

    def grain(self, offset: Vector) -> float:
        """Rounding this offset, in standard deviations. Fixed neighbours would give the least."""
        spacings = self.algebra.floats(_ROUNDING * abs(offset))
        total = self.algebra.floats(sum(weight for _, weight in self._branches))
        diagonal = total[:: len(spacings) + 1]
        return float(max(map(operator.mul, spacings, map(math.sqrt, diagonal))))

    def drain_rounding(self, rounding: Vector) -> tuple[Vector, float]:
        """`drain` for a current of unknown sign."""
        if self._parent is None:
            return self.algebra.zero, 0.0
        passed = abs(self.drain(rounding)[0])
        return passed, self._dot(rounding, self._apply(abs(self._resistance), rounding))
