"""Rigid motions: a translation t, which may be empty, and then a rotation R.

A link (i, j) measures `R_ij ~ R_i' R_j` and `t_ij ~ R_i' (t_j - t_i)`, with Langevin and Gaussian
noise that are the same in every direction. Its negative log-likelihood is half the chordal cost:

    (kappa |R_j - R_i R_ij|_F^2 + tau |t_j - t_i - R_i t_ij|^2) / 2
        = 2 kappa (1 - cos angle) + tau |t_j - t_i - R_i t_ij|^2 / 2

So its weight is tau on each length and 2 kappa on each angle. A step adds to t, and turns R about
the reference's axes. The residual is taken along those axes too, where it is linear in t.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from syncmesh_agent.spaces.algebra import LEAST_STIFFNESS, Matrix, Vector
from syncmesh_agent.spaces.lie_group import Factors, LieGroup
from syncmesh_agent.spaces.rotations import Rotations
from syncmesh_agent.spaces.space import LinearStart, Point, Term
from syncmesh_agent.spaces.vectors import Array, array, as_matrix, as_vector

_EMULATED_EXTENT = 10.0


class RigidMotions(LieGroup):
    isotropic = True
    kappa_weight = 2.0

    @property
    @abstractmethod
    def rotations(self) -> Rotations: ...

    @cached_property
    def axes(self) -> int:
        """Of the translation."""
        return self.lengths

    @cached_property
    def relaxations(self) -> Sequence[LinearStart]:  # type: ignore[override]
        return (_Chordal(self), _Translations(self)) if self.axes else (_Chordal(self),)

    def split(self, numbers: Array) -> tuple[Array, Array]:
        """Points or steps, as their translations and their rotations."""
        return numbers[..., : self.axes], numbers[..., self.axes :]

    def turn(self, rotation: Array, translation: Array) -> Array:
        if not self.axes:
            return translation
        return (self.rotations.matrix(rotation) @ translation[..., None])[..., 0]

    def multiply(self, first: Array, second: Array) -> Array:
        (t, r), (u, s) = self.split(first), self.split(second)
        return _join(t + self.turn(r, u), self.rotations.multiply(r, s))

    def invert(self, points: Array) -> Array:
        t, r = self.split(points)
        back = self.rotations.invert(r)
        return _join(-self.turn(back, t), back)

    def perturb(self, points: Array, steps: Array) -> Array:
        (t, r), (move, turn) = self.split(points), self.split(steps)
        return _join(t + move, self.rotations.multiply(self.rotations.exp(turn), r))

    def steps_to(self, points: Array, origins: Array) -> Array:
        (t, r), (u, s), rotations = self.split(points), self.split(origins), self.rotations
        return _join(t - u, rotations.log(rotations.multiply(r, rotations.invert(s))))

    def tidy(self, points: Array) -> Array:
        t, r = self.split(points)
        return _join(t, self.rotations.tidy(r))

    def chart(self, step: Array) -> Array:
        chart = np.tile(np.eye(self.dimension), (*step.shape[:-1], 1, 1))
        chart[..., self.axes :, self.axes :] = self.rotations.chart(self.split(step)[1])
        return chart

    def localise(self, tail: Array, head: Array) -> tuple[Array, Array]:
        origin = tail * (np.arange(self.size) < self.axes)
        return tail - origin, head - origin

    def factors(self, values: Array, weights: Array, tails: Array, heads: Array) -> Factors:
        rotations, axes = self.rotations, self.axes
        (t_ij, r_ij), (t_i, r_i), (t_j, r_j) = map(self.split, (values, tails, heads))
        predicted = rotations.multiply(r_i, r_ij)
        twist = rotations.log(rotations.multiply(r_j, rotations.invert(predicted)))
        angle = np.sqrt((twist * twist).sum(axis=-1))
        arm = self.turn(r_i, t_ij)
        # The torque is w sin(angle). As on a circle, the stiffness is w sin(angle) / angle.
        sinc = np.sinc(angle / math.pi)[..., None]
        share = np.sqrt(np.maximum(sinc, LEAST_STIFFNESS))
        tau, w = self.split(np.sqrt(np.diagonal(weights, axis1=-2, axis2=-1)))
        gap = tau * (t_j - t_i - arm)
        head = _join(tau, w * share)[..., None] * np.eye(self.dimension)
        tail = -head
        if axes:
            tail[..., :axes, axes:] = -tau[..., None] * rotations.sweep(arm)
        cost = (gap * gap).sum(axis=-1) / 2 + 2 * (w[..., 0] * np.sin(angle / 2)) ** 2
        return Factors(cost, angle, _join(gap, w * sinc / share * twist), tail, head)

    def tension(self, values: Array, weights: Array, tails: Array, heads: Array) -> Array:
        """A stretched arm resists turning, like a taut string. It counts where it outweighs the
        rotation's own stiffness, since steps would then overshoot."""
        (t_ij, _), (t_i, r_i), (t_j, _) = map(self.split, (values, tails, heads))
        arm = self.turn(r_i, t_ij)
        gap = t_j - t_i - arm
        stretch = (arm * gap).sum(axis=-1)
        if self.angles > 1:
            # About the stiffest axis.
            stretch = (stretch + np.sqrt((arm * arm).sum(axis=-1) * (gap * gap).sum(axis=-1))) / 2
        excess = np.maximum(weights[..., 0, 0] * stretch - weights[..., -1, -1], 0.0)
        return array(excess[..., None] * (np.arange(self.dimension) >= self.axes))

    def draw_points(self, count: int, rng: np.random.Generator) -> Array:
        places = rng.uniform(-_EMULATED_EXTENT, _EMULATED_EXTENT, (count, self.axes))
        return _join(places, self.rotations.draw(np.zeros(count), rng))

    def draw_noisy(self, values: Array, weights: Array, rng: np.random.Generator) -> Array:
        (t, r), (tau, w) = self.split(values), self.split(np.diagonal(weights, axis1=1, axis2=2))
        noisy = self.rotations.multiply(r, self.rotations.draw(w[:, 0], rng))
        return self.tidy(_join(t + rng.standard_normal(t.shape) / np.sqrt(tau), noisy))

    def mean_terms(self, point: Point) -> list[float]:
        t, r = self.split(array(point))
        return [*t.tolist(), *self.rotations.matrix(r).ravel().tolist()]

    def shift_to_zero_mean(self, sums: Sequence[float], nodes: float) -> list[float]:
        """The mean is the centroid, with the rotation nearest to the mean matrix."""
        t, matrix = self.split(array(sums))
        mean = _join(t / nodes, self.rotations.nearest(matrix.reshape(self.rotations.side, -1)))
        return list(self.steps_to(self.invert(mean), array(self.identity)).tolist())

    def magnitude(self, point: Point) -> Vector:
        length = math.hypot(*point[: self.axes])
        return self.algebra.vector([length] * self.axes + [math.pi] * self.angles)


class _Chordal(LinearStart):
    """Rotations as any matrices: minimise the sum of `kappa |M_j - M_i R_ij|^2`."""

    floating = False

    def __init__(self, space: RigidMotions) -> None:
        self._space, self._rotations = space, space.rotations

    def _matrix(self, point: object) -> Array:
        return self._rotations.matrix(self._space.split(array(point))[1])

    def embed(self, point: Point) -> Vector:
        return as_vector(self._matrix(point).ravel())

    def predict(self, term: Term, own: Point, other: Point) -> tuple[float, Matrix, Vector]:
        measured, side = self._matrix(term.misclosure), self._rotations.side
        by_row = array(np.kron(np.eye(side), measured if term.outward else measured.T))
        return (
            float(array(term.weight)[-1, -1]),
            as_matrix(by_row),
            as_vector(np.zeros(side * side)),
        )

    def project(self, relaxed: Vector, point: Point) -> Point:
        nearest = self._rotations.nearest(array(relaxed).reshape(self._rotations.side, -1))
        return [*point[: self._space.axes], *nearest.tolist()]

    def change(self, before: Vector, after: Vector) -> float:
        # The matrices shrink away from the root, and only their directions count.
        first, second = (array(m) / (np.linalg.norm(array(m)) or 1.0) for m in (before, after))
        return float(np.linalg.norm(second - first))


class _Translations(LinearStart):
    """With the rotations held: minimise the sum of `tau |t_j - t_i - R_i t_ij|^2`."""

    floating = True

    def __init__(self, space: RigidMotions) -> None:
        self._space = space

    def embed(self, point: Point) -> Vector:
        return as_vector(array(point[: self._space.axes]))

    def predict(self, term: Term, own: Point, other: Point) -> tuple[float, Matrix, Vector]:
        space = self._space
        frame = space.split(array(own if term.outward else other))[1]
        arm = space.turn(frame, space.split(array(term.misclosure))[0])
        constant = as_vector(-arm if term.outward else arm)
        return float(array(term.weight)[0, 0]), as_matrix(np.eye(space.axes)), constant

    def project(self, relaxed: Vector, point: Point) -> Point:
        return [*array(relaxed).tolist(), *point[self._space.axes :]]

    def change(self, before: Vector, after: Vector) -> float:
        return 0.0


def _join(translation: Array, rotation: Array) -> Array:
    return np.concatenate((translation, rotation), axis=-1)
