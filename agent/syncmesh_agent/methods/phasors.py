"""The paper's two iterations on the circle, run on each circle of the space."""

import cmath
import math
from collections.abc import Sequence

from syncmesh_agent.methods.rules import Rule
from syncmesh_agent.solver.circuit import Circuit
from syncmesh_agent.spaces.algebra import Vector
from syncmesh_agent.spaces.space import Space

# Shares of a node's total weight that hold it in place. From a half up, the largest eigenvalue is
# also the largest in magnitude on every graph, however frustrated its cycles.
_DEFAULT_BETA = 0.5
_HYBRID_DAMPING = 0.2


class PhasorRule(Rule):
    """A node's state is a phase and an amplitude, `mantissa * 2**exponent`.

    The power iteration shrinks every amplitude each round and cannot renormalise locally, so
    plain floats would underflow within a few thousand rounds.
    """

    def __init__(self, circuit: Circuit, space: Space) -> None:
        super().__init__(circuit)
        self._space = space
        self.amplitudes = [1.0, 0.0] * space.circles
        self.heard: list[Sequence[float]] = [self.amplitudes] * len(circuit.links)
        self._totals = [0.0] * space.circles
        self._cross_weights = [0.0] * space.circles
        self._couplings = [[0j] * len(circuit.links) for _ in range(space.circles)]
        floats = circuit.algebra.floats
        for link, terms in enumerate(circuit.links):
            for misclosure, weight in terms:
                angles = floats(misclosure)[space.reals :]
                for circle, angle in enumerate(angles):
                    axis = space.reals + circle
                    row = floats(weight)[axis * space.dimension : (axis + 1) * space.dimension]
                    kappa = row[axis]
                    self._cross_weights[circle] += sum(map(abs, row)) - kappa
                    self._totals[circle] += kappa
                    self._couplings[circle][link] += cmath.rect(kappa, angle)

    def move(self, own: Vector, others: Sequence[Vector], current: Vector) -> Vector:
        floats, reals = self._circuit.algebra.floats, self._space.reals
        leads = [floats(other - own)[reals:] for other in others]
        turns, amplitudes = [0.0] * reals, []
        for circle, torque in enumerate(floats(current)[reals:]):
            # What each neighbour predicts for this node, relative to this node's own phase.
            predictions = [
                coupling * cmath.rect(1.0, lead[circle])
                for coupling, lead in zip(self._couplings[circle], leads, strict=True)
            ]
            pairs = [held[2 * circle : 2 * circle + 2] for held in (*self.heard, self.amplitudes)]
            top = max(exponent for _, exponent in pairs)
            sizes = [math.ldexp(mantissa, int(exponent - top)) for mantissa, exponent in pairs]
            phasor = self._update(predictions, sizes, circle, torque)
            mantissa, exponent = math.frexp(abs(phasor))
            turns.append(cmath.phase(phasor))
            amplitudes += [mantissa, top + exponent]
        self.amplitudes = amplitudes
        return self._circuit.algebra.vector(turns)

    def _update(
        self, predictions: list[complex], sizes: list[float], circle: int, torque: float
    ) -> complex:
        """The next phasor. `sizes` are the neighbours' amplitudes and then this node's."""
        raise NotImplementedError


def _weighted(predictions: list[complex], sizes: list[float]) -> complex:
    return sum((p * size for p, size in zip(predictions, sizes, strict=False)), 0j)


class Eigen(PhasorRule):
    """The power iteration on (N + beta)^-1 (A + beta)."""

    def __init__(self, circuit: Circuit, space: Space, beta: float | None) -> None:
        super().__init__(circuit, space)
        self._beta = beta

    def _update(
        self, predictions: list[complex], sizes: list[float], circle: int, torque: float
    ) -> complex:
        total = self._totals[circle]
        beta = _DEFAULT_BETA * total if self._beta is None else self._beta
        return (_weighted(predictions, sizes) + beta * sizes[-1]) / (total + beta)


class Hybrid(PhasorRule):
    """`x <- unit(A x + 0.2 N x)`, whose fixed points are the likelihood's critical points."""

    def _update(
        self, predictions: list[complex], sizes: list[float], circle: int, torque: float
    ) -> complex:
        # The torque is the imaginary part of the predictions' sum, plus any coupling of circles.
        hold = _HYBRID_DAMPING * self._totals[circle] + self._cross_weights[circle]
        # Were all nodes to flip at once, the least likely phases would be a stable fixed point.
        return complex(max(sum(predictions).real, 0.0) + hold, torque)


class UndampedHybrid(PhasorRule):
    """The hybrid step as the paper has it, which often fails to converge."""

    def _update(
        self, predictions: list[complex], sizes: list[float], circle: int, torque: float
    ) -> complex:
        return _weighted(predictions, sizes) / (sum(predictions).real or self._totals[circle])
