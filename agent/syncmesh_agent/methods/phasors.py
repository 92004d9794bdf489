"""Each angle as a phasor y, for the paper's iterations on the circle.

Row v of A holds what each neighbour u predicts for v: `(A y)[v] = sum kappa exp(i r_uv) y[u]`.
The power iteration shrinks every amplitude each round and cannot renormalise locally, so plain
floats would underflow within a few thousand rounds. An amplitude is `mantissa * 2**exponent`.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from syncmesh_agent.solver.method import Site, side_data_of
from syncmesh_agent.spaces.algebra import Vector


class Update(NamedTuple):
    """What a node knows of one of its circles."""

    predictions: list[complex]
    """By link, weighted, and relative to this node's own phase."""
    sizes: list[float]
    """The neighbours' amplitudes, and then this node's."""
    total: float
    """Of the kappas."""
    cross_weight: float
    """Of the couplings to other circles."""
    torque: float
    """The imaginary part of the predictions' sum, plus what those couplings add."""

    def weighted(self) -> complex:
        return sum((p * size for p, size in zip(self.predictions, self.sizes, strict=False)), 0j)


class Phasors:
    def __init__(self, site: Site, heard: list[Sequence[float] | None]) -> None:
        space, links = site.space, site.circuit.links
        self._algebra, self._lines = space.algebra, space.lengths
        self.amplitudes = [1.0, 0.0] * space.angles
        self._heard = heard
        heard[:] = [self.amplitudes] * len(links)
        self._totals = [0.0] * space.angles
        self._cross_weights = [0.0] * space.angles
        self._couplings = [[0j] * len(links) for _ in range(space.angles)]
        floats, size = space.algebra.floats, space.dimension
        for link, terms in enumerate(links):
            for term in terms:
                for circle, angle in enumerate(floats(term.misclosure)[self._lines :]):
                    axis = self._lines + circle
                    row = floats(term.weight)[axis * size : (axis + 1) * size]
                    kappa = row[axis]
                    self._cross_weights[circle] += sum(map(abs, row)) - kappa
                    self._totals[circle] += kappa
                    self._couplings[circle][link] += cmath.rect(kappa, angle)

    def turn(
        self,
        own: Vector,
        others: Sequence[Vector],
        current: Vector,
        next_phasor: Callable[[Update], complex],
    ) -> Vector:
        floats, lines = self._algebra.floats, self._lines
        leads = [floats(other - own)[lines:] for other in others]
        held = *side_data_of(self._heard, len(self.amplitudes)), self.amplitudes
        turns, amplitudes = [0.0] * lines, []
        for circle, torque in enumerate(floats(current)[lines:]):
            predictions = [
                coupling * cmath.rect(1.0, lead[circle])
                for coupling, lead in zip(self._couplings[circle], leads, strict=True)
            ]
            pairs = [one[2 * circle : 2 * circle + 2] for one in held]
            top = max(exponent for _, exponent in pairs)
            sizes = [math.ldexp(mantissa, int(exponent - top)) for mantissa, exponent in pairs]
            totals = self._totals[circle], self._cross_weights[circle]
            phasor = next_phasor(Update(predictions, sizes, *totals, torque))
            mantissa, exponent = math.frexp(abs(phasor))
            turns.append(cmath.phase(phasor))
            amplitudes += [mantissa, top + exponent]
        self.amplitudes = amplitudes
        return self._algebra.vector(turns)
