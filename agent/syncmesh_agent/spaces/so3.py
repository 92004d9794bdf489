"""Rotations in space, as unit quaternions `[qx, qy, qz, qw]` with `qw >= 0`.

A turn by the angle a about the unit axis n is `q = (n sin(a/2), cos(a/2))`.
"""

import math

import numpy as np

from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.space import Coordinate
from syncmesh_agent.spaces.vectors import Array, array

# Products as tables, which NumPy applies in one call. `_CROSS[i] @ b` is e_i x b.
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
# p q = sum of p_i q_j _HAMILTON[i, j].
_HAMILTON = np.zeros((4, 4, 4))
_HAMILTON[:3, :3, :3] = _CROSS.swapaxes(1, 2)
_HAMILTON[:3, :3, 3] = -np.eye(3)
_HAMILTON[3] = _HAMILTON[:, 3] = np.eye(4)
_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
# R(q) = sum of q_i q_j _MATRIX[i, j], from q v q*.
_MATRIX = np.einsum("ibk,kja,j->ijab", _HAMILTON, _HAMILTON, _CONJUGATE)[..., :3, :3].reshape(16, 9)


def _pairs(first: Array, second: Array) -> Array:
    outer = first[..., :, None] * second[..., None, :]
    return outer.reshape(*outer.shape[:-2], 16)


def _length(vector: Array) -> Array:
    return array(np.sqrt((vector * vector).sum(axis=-1, keepdims=True)))


class Quaternions:
    side = 3

    def multiply(self, first: Array, second: Array) -> Array:
        return _pairs(first, second) @ _HAMILTON.reshape(16, 4)

    def invert(self, rotation: Array) -> Array:
        return array(rotation * _CONJUGATE)

    def exp(self, turn: Array) -> Array:
        half = np.maximum(_length(turn) / 2, 1e-30)
        return np.concatenate((turn * (np.sin(half) / half / 2), np.cos(half)), axis=-1)

    def log(self, rotation: Array) -> Array:
        axis, cosine = rotation[..., :3], rotation[..., 3:]
        sine = np.maximum(_length(axis), 1e-30)
        return array(axis * np.copysign(2 * np.arctan2(sine, abs(cosine)) / sine, cosine))

    def chart(self, turn: Array) -> Array:
        # Under 1e-4 rad the two coefficients are their limits, to 1e-9.
        angle = np.maximum(_length(turn), 1e-4)[..., None]
        cross = -self.sweep(turn)
        first, second = 2 * (np.sin(angle / 2) / angle) ** 2, (angle - np.sin(angle)) / angle**3
        return array(np.eye(3) + first * cross + second * (cross @ cross))

    def sweep(self, arm: Array) -> Array:
        return -(arm @ _CROSS.reshape(3, 9)).reshape(*arm.shape[:-1], 3, 3)

    def matrix(self, rotation: Array) -> Array:
        return array(_pairs(rotation, rotation) @ _MATRIX).reshape(*rotation.shape[:-1], 3, 3)

    def nearest(self, matrix: Array) -> Array:
        """The trace of `R(q)' M` is a quadratic form in q, so its top eigenvector is best."""
        batch = matrix.shape[:-2]
        form = (matrix.reshape(*batch, 9) @ _MATRIX.T).reshape(*batch, 4, 4)
        return self.tidy(np.linalg.eigh(form + form.swapaxes(-1, -2))[1][..., -1])

    def tidy(self, rotation: Array) -> Array:
        length = np.hypot.reduce(rotation, axis=-1, keepdims=True)
        # One that is a unit already keeps its bits, so that both ends of a link agree on them.
        length = np.where(abs(length - 1) < 1e-15, 1.0, np.where(length > 0, length, np.nan))
        return array(rotation / np.where(rotation[..., 3:] < 0, -length, length))

    def draw(self, weight: Array, rng: np.random.Generator) -> Array:
        """That is Bingham's law `exp(-2 w |v|^2)` of the vector part v, drawn by rejection from
        normalised Gaussians (Kent, Ganeiber and Mardia, 2018, with b = 1).
        """
        drawn, todo = np.empty((len(weight), 4)), np.arange(len(weight))
        while len(todo):
            trial = rng.standard_normal((len(todo), 4))
            trial[:, :3] /= np.sqrt(1 + 4 * weight[todo, None])
            drawn[todo] = trial = self.tidy(trial)
            u = 2 * weight[todo] * (trial[:, :3] ** 2).sum(axis=1)
            todo = todo[rng.random(len(todo)) > math.exp(1.5) / 16 * np.exp(-u) * (1 + 2 * u) ** 2]
        return drawn


class SO3(RigidMotions):
    name = "SO3"
    coordinates = tuple(Coordinate(f"q{axis}", "") for axis in "xyzw")
    tangent = tuple(Coordinate(f"r{axis}", "rad") for axis in "xyz")
    identity = 0.0, 0.0, 0.0, 1.0
    rotations = Quaternions()
