"""Poses in the plane, `[x, y, theta]`."""

import math

import numpy as np

from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.space import Coordinate
from syncmesh_agent.spaces.vectors import Array


class Headings:
    side = 2

    def multiply(self, first: Array, second: Array) -> Array:
        return first + second

    def invert(self, rotation: Array) -> Array:
        return -rotation

    def exp(self, turn: Array) -> Array:
        return turn

    def log(self, rotation: Array) -> Array:
        return rotation - math.tau * np.round(rotation / math.tau)

    tidy = log

    def chart(self, turn: Array) -> Array:
        return np.ones_like(turn)[..., None]

    def sweep(self, arm: Array) -> Array:
        return (arm[..., ::-1] * (-1.0, 1.0))[..., None]

    def matrix(self, rotation: Array) -> Array:
        cos, sin = np.cos(rotation), np.sin(rotation)
        return np.concatenate((cos, -sin, sin, cos), axis=-1).reshape(*rotation.shape[:-1], 2, 2)

    def nearest(self, matrix: Array) -> Array:
        sine, cosine = matrix[..., 1, 0] - matrix[..., 0, 1], matrix[..., 0, 0] + matrix[..., 1, 1]
        return np.asarray(np.arctan2(sine, cosine))[..., None]

    def draw(self, weight: Array, rng: np.random.Generator) -> Array:
        return rng.vonmises(0.0, weight)[:, None]


class SE2(RigidMotions):
    name = "SE2"
    coordinates = tangent = Coordinate("x"), Coordinate("y"), Coordinate("theta", "rad")
    identity = 0.0, 0.0, 0.0
    rotations = Headings()
