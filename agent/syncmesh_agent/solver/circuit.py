"""One node's links as a circuit: weights are conductances and corrections are potentials.

Linearised, link e pulls on this node with the current `f_e = s_e - K_e own - C_e other`. In a
space that commutes, C = -K. The current left at the node, `f = sum f_e`, is the gradient of the
log-likelihood, and is zero at the ML answer. With N = sum K_e, the Jacobi step is `N^-1 f`.

Sending a current g through links of total stiffness K spends the energy `g' K^-1 g`. Any routing
of all nodes' currents to fixed nodes spends at least the squared energy norm of the error
(Thomson's principle), which is the bound.
"""

import math
import operator
import sys
from collections.abc import Callable, Sequence
from itertools import repeat, zip_longest
from typing import NamedTuple, TypeAlias

from syncmesh_agent.solver.loss import RobustLoss
from syncmesh_agent.spaces.algebra import Algebra, Matrix, Response, Vector
from syncmesh_agent.spaces.space import Term

_ROUNDING = 2 * sys.float_info.epsilon

Losses: TypeAlias = Sequence[Sequence[RobustLoss | None]] | None


class Misfit(NamedTuple):
    """This node's half of each of its measurements' misfit."""

    cost: float
    squares: float
    """Weighted squared residuals."""
    clipped: float
    """The same with trust counted twice, which Huber's loss turns into clipping."""
    angle: float


class Circuit:
    """Call `linearise` first; the other methods use the latest linearisation."""

    def __init__(
        self,
        algebra: Algebra,
        respond: Callable[[Term, Vector, Vector], Response],
        links: Sequence[Sequence[Term]],
        parent: int | None = None,
        grounds: Sequence[int] = (),
    ) -> None:
        """`grounds` are the links, other than the parent's, that end at a fixed node."""
        self.algebra = algebra
        self.links = links
        self._respond = respond
        self._apply = algebra.apply
        self._dot = algebra.dot
        self._parent = parent
        self._grounds = list(grounds)
        self._prior: Sequence[Term] = ()
        self.trust: list[list[float]] = []
        self.costs: list[list[float]] = []
        self.drains = True
        """False if some direction of current has no way towards the root."""
        self._branches: list[tuple[Vector, Matrix]] = []
        self._crosses: list[Matrix] = []
        self._pulls = algebra.zero
        """The size of the forces that were summed, and may have cancelled, within links."""
        self._compliance = self._resistance = algebra.zero_matrix

    @property
    def weights(self) -> list[Matrix]:
        return [weight for _, weight in self._branches[: len(self.links)]]

    def ground(self, prior: Sequence[Term]) -> None:
        """Tie a control point to its known value, as by one more link to a fixed node."""
        self._prior = prior
        self._grounds.append(len(self.links))

    def linearise(self, own: Vector, others: Sequence[Vector], losses: Losses = None) -> Misfit:
        """Replace each link by a current source and a conductance that are exact at this point."""
        algebra, apply = self.algebra, self._apply
        cost = squares = clipped = angle = 0.0
        self._branches, self._crosses, self.trust, self._pulls = [], [], [], algebra.zero
        self.costs = []
        links: list[tuple[Sequence[Term], Vector, Sequence[RobustLoss | None], float]]
        links = list(zip(self.links, others, losses or repeat(()), repeat(0.5), strict=False))
        if self._prior:
            links.append((self._prior, algebra.zero, (), 1.0))
        for terms, other, by_row, share in links:
            force, stiffness, cross = algebra.zero, algebra.zero_matrix, None
            trusts, costs = [], []
            for term, loss in zip_longest(terms, by_row):
                response = self._respond(term, own, other)
                robust_cost, trust = loss.weigh(response.cost) if loss else (response.cost, 1.0)
                force = force + trust * response.force
                stiffness = stiffness + trust * response.stiffness
                if len(terms) > 1:
                    self._pulls = self._pulls + trust * abs(response.force)
                if coupling := response.coupling:
                    cross = trust * coupling.cross + (
                        algebra.zero_matrix if cross is None else cross
                    )
                    self._pulls = self._pulls + trust * coupling.reach
                cost += share * robust_cost
                squares += 2 * share * trust * response.cost
                clipped += 2 * share * trust * (trust / loss.scale if loss else 1.0) * response.cost
                angle = max(angle, response.angle)
                trusts.append(trust)
                costs.append(response.cost)
            if cross is None:
                source = force + apply(stiffness, own - other)
            else:
                source = force + apply(stiffness, own) + apply(cross, other)
                self._crosses.append(cross)
            self._branches.append((source, stiffness))
            self.trust.append(trusts)
            self.costs.append(costs)
        total = self._stiffness(range(len(links)))
        self._compliance, _ = algebra.invert(total)
        if self._crosses:
            self._source = sum((source for source, _ in self._branches), algebra.zero)
            self._drawn = algebra.combination([total, *self._crosses])
        if exits := self._grounds if self._parent is None else [self._parent, *self._grounds]:
            self._resistance, self.drains = algebra.invert(self._stiffness(exits))
        return Misfit(cost, squares, clipped, angle)

    def current(self, own: Vector, others: Sequence[Vector]) -> Vector:
        apply, total = self._apply, self.algebra.zero
        if self._prior:
            others = [*others, total]
        if self._crosses:
            return self._source - self._drawn((own, *others))
        for (source, weight), other in zip(self._branches, others, strict=True):
            total = total + (source - apply(weight, own - other))
        return total

    def step(self, current: Vector) -> Vector:
        """The move that would zero this current if the neighbours stood still."""
        return self._apply(self._compliance, current)

    def drain(self, current: Vector) -> tuple[Vector, float]:
        """Send a current towards the root: what the parent gets, and the energy spent on the way.

        Links to fixed neighbours take their share at once.
        """
        potential = self._apply(self._resistance, current)
        energy = abs(self._dot(current, potential))
        if not self.drains:
            energy += abs(self._dot(current, self.step(current)))
        elif self._parent is not None and (self._grounds or self._crosses):
            return self._apply(self._to_parent(self._parent), potential), energy
        return current, energy

    def rounding(self, own: Vector, others: Sequence[Vector]) -> Vector:
        """How much of this node's current may be floating-point error."""
        algebra = self.algebra
        reach, total = abs(own) + algebra.turn, algebra.zero
        for (source, weight), other in zip(self._branches, (*others, total), strict=False):
            total = total + (abs(source) + self._apply(abs(weight), reach + abs(other)))
        return _ROUNDING * (total + self._pulls)

    def grain(self, magnitude: Vector) -> float:
        """Rounding an offset, in standard deviations. Fixed neighbours would give the least."""
        spacings = self.algebra.floats(_ROUNDING * magnitude)
        total = self.algebra.floats(self._stiffness(range(len(self._branches))))
        diagonal = total[:: len(spacings) + 1]
        return float(max(map(operator.mul, spacings, map(math.sqrt, diagonal))))

    def drain_rounding(self, rounding: Vector) -> tuple[Vector, float]:
        """`drain` for a current of unknown sign."""
        passed = abs(self.drain(rounding)[0])
        return passed, self._dot(rounding, self._apply(abs(self._resistance), rounding))

    def _stiffness(self, links: Sequence[int]) -> Matrix:
        return sum((self._branches[link][1] for link in links), self.algebra.zero_matrix)

    def _to_parent(self, parent: int) -> Matrix:
        """The current that a potential here drives into the parent."""
        if self._crosses:
            return -1.0 * self.algebra.transpose(self._crosses[parent])
        return self._branches[parent][1]
