"""Update rules that work in every space. Each turns the current at a node into its next move."""

from collections.abc import Sequence
from typing import NamedTuple

from syncmesh_agent.solver.circuit import Circuit
from syncmesh_agent.spaces.algebra import Vector

JACOBI_DAMPING = 0.9

# Under this many e-foldings per period, the Chebyshev polynomial wastes its degree on modes that
# the conjugate-gradient step removes anyway; over it, the polynomial leaves that step too many.
_DECAY_PER_PERIOD = 6.0
_WARM_UP_FRICTION = 3.0


class Rule:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit

    def move(self, own: Vector, others: Sequence[Vector], current: Vector) -> Vector:
        raise NotImplementedError


class Still(Rule):
    def move(self, own: Vector, others: Sequence[Vector], current: Vector) -> Vector:
        return self._circuit.algebra.zero


class Jacobi(Rule):
    """Undamped, this oscillates for ever on a bipartite graph."""

    def __init__(self, circuit: Circuit, *, damped: bool) -> None:
        super().__init__(circuit)
        self._share = JACOBI_DAMPING if damped else 1.0

    def move(self, own: Vector, others: Sequence[Vector], current: Vector) -> Vector:
        return self._share * self._circuit.step(current)


class WarmUp(Rule):
    """Momentum with fading friction, for the rounds in which the tree's depth is not yet known.

    It is a damped wave equation, so it is stable although neighbours start at different rounds.
    """

    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit)
        self._age = 0
        self._velocity = circuit.algebra.zero

    def move(self, own: Vector, others: Sequence[Vector], current: Vector) -> Vector:
        self._age += 1
        friction = min(1.0, _WARM_UP_FRICTION / self._age)
        push = 0.95 * self._circuit.step(current)
        self._velocity = ((1 - friction) * self._velocity + push) / (1 + friction)
        return self._velocity


class _Iterate(NamedTuple):
    value: Vector
    current: Vector
    smoothed: Vector
    """Where a period of Chebyshev steps leads from `value`."""


class Accelerated(Rule):
    """Conjugate gradients with a period of Chebyshev-Jacobi steps as the preconditioner.

    The inner products concern a period's first values, so they go up the tree and come back as
    two coefficients while the Chebyshev steps run. Smoothing is affine, so mixing the smoothed
    values afterwards equals smoothing the mixed ones, and no round is spent waiting.
    """

    def __init__(self, circuit: Circuit, period: int) -> None:
        super().__init__(circuit)
        lowest = min(0.5, (_DECAY_PER_PERIOD / period) ** 2 / 2)
        self._centre, self._radius = 1 + lowest / 2, 1 - lowest / 2
        self._ratio = 0.0
        zero = circuit.algebra.zero
        self._velocity = zero
        self._first = self._accepted = _Iterate(zero, zero, zero)
        self._earlier: list[_Iterate] = []

    def begin_period(self, own: Vector, current: Vector) -> list[float]:
        """This node's terms of `mixing`'s products."""
        self._ratio = 0.0
        self._first = _Iterate(own, current, own)
        dot, zero = self._circuit.algebra.dot, self._circuit.algebra.zero
        spans = [(past.value - own, current - past.current) for past in self._earlier]
        (s, ls), (t, lt) = [*spans, (zero, zero), (zero, zero)][:2]
        cross = (dot(s, lt) + dot(t, ls)) / 2
        return [dot(s, ls), cross, dot(t, lt), dot(s, current), dot(t, current)]

    def move(self, own: Vector, others: Sequence[Vector], current: Vector) -> Vector:
        step, last = self._circuit.step(current), self._ratio
        if last:
            self._ratio = ratio = 1 / (2 * self._centre / self._radius - last)
            self._velocity = (ratio * last) * self._velocity + (2 * ratio / self._radius) * step
        else:
            self._ratio = self._radius / self._centre
            self._velocity = step / self._centre
        return self._velocity

    def mix(self, own: Vector, shares: Sequence[float]) -> Vector:
        """End a period: move towards the last two iterates by the shares that the root chose."""
        self._accepted = latest = self._first._replace(smoothed=own)
        mixed = list(latest)
        for share, past in zip(shares, self._earlier, strict=False):
            mixed = [m + share * (p - n) for m, p, n in zip(mixed, past, latest, strict=True)]
        self._earlier = [_Iterate(*mixed), *self._earlier[:1]]
        return self._earlier[0].smoothed

    def retreat(self, share: float) -> Vector:
        """End a period that raised the cost: take a share of the last good period's plain step."""
        self._earlier = []
        good = self._accepted
        return good.value + share * (good.smoothed - good.value)


def mixing(products: Sequence[float]) -> tuple[float, float]:
    """The shares that minimise the energy, from the network's sums of `begin_period`'s terms."""
    ss, st, tt, sf, tf = products
    if ss <= 0:
        return 0.0, 0.0
    # In ratios, since the products themselves may be near underflow.
    if tt > 0 and (independence := 1 - (st / ss) * (st / tt)) > 1e-10:
        first, second = sf / ss, tf / tt
        return (first - st / ss * second) / independence, (second - st / tt * first) / independence
    return sf / ss, 0.0
