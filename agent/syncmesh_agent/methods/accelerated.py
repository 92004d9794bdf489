"""Conjugate gradients, with a period of Chebyshev-Jacobi steps as the preconditioner.

With z = N^-1 f, and the interval [centre - radius, 2] to damp, a step's velocity is

    v <- rho' rho v + (2 rho' / radius) z        rho' = 1 / (2 centre / radius - rho)

The inner products concern a period's first values, so they go up the tree and come back as two
shares while the Chebyshev steps run. Smoothing is affine, so mixing the smoothed values afterwards
equals smoothing the mixed ones, and no round is spent waiting.
"""

from collections.abc import Sequence
from typing import NamedTuple

from syncmesh_agent.solver.method import Method
from syncmesh_agent.solver.orders import Instruction, Mix, Retreat
from syncmesh_agent.spaces.algebra import Vector

# Under this many e-foldings per period, the Chebyshev polynomial wastes its degree on modes that
# the conjugate-gradient step removes anyway; over it, the polynomial leaves that step too many.
_DECAY_PER_PERIOD = 6.0


class _Iterate(NamedTuple):
    value: Vector
    current: Vector
    smoothed: Vector
    """Where a period of Chebyshev steps leads from `value`."""


class Accelerated(Method):
    def start(self) -> None:
        lowest = min(0.5, (_DECAY_PER_PERIOD / self.period) ** 2 / 2)
        self._centre, self._radius = 1 + lowest / 2, 1 - lowest / 2
        self._ratio = 0.0
        self._jacobi_step = self.site.circuit.step
        self._velocity = zero = self.zero
        self._first = self._accepted = _Iterate(zero, zero, zero)
        self._earlier: list[_Iterate] = []

    def begin_period(
        self, own: Vector, neighbours: Sequence[Vector], current: Vector
    ) -> list[float]:
        self._ratio = 0.0
        self._first = _Iterate(own, current, own)
        dot, zero = self.site.circuit.algebra.dot, self.zero
        spans = [(past.value - own, current - past.current) for past in self._earlier]
        (s, ls), (t, lt) = [*spans, (zero, zero), (zero, zero)][:2]
        cross = (dot(s, lt) + dot(t, ls)) / 2
        return [dot(s, ls), cross, dot(t, lt), dot(s, current), dot(t, current)]

    def step(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        step, last = self._jacobi_step(current), self._ratio
        if last:
            self._ratio = ratio = 1 / (2 * self._centre / self._radius - last)
            self._velocity = (ratio * last) * self._velocity + (2 * ratio / self._radius) * step
        else:
            self._ratio = self._radius / self._centre
            self._velocity = step / self._centre
        return self._velocity

    def obey(self, instruction: Instruction, own: Vector) -> Vector:
        if isinstance(instruction, Mix):
            self._accepted = latest = self._first._replace(smoothed=own)
            mixed = list(latest)
            for share, past in zip(instruction, self._earlier, strict=False):
                mixed = [m + share * (p - n) for m, p, n in zip(mixed, past, latest, strict=True)]
            self._earlier = [_Iterate(*mixed), *self._earlier[:1]]
            return self._earlier[0].smoothed
        if isinstance(instruction, Retreat):
            self._earlier = []
            good = self._accepted
            return good.value + instruction.share * (good.smoothed - good.value)
        return own
