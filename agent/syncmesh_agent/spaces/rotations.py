"""What rigid motions need of their rotations. Every array may have leading axes."""

from typing import Protocol

import numpy as np

from syncmesh_agent.spaces.vectors import Array


class Rotations(Protocol):
    side: int
    """Of a rotation's matrix."""

    def multiply(self, first: Array, second: Array) -> Array: ...

    def invert(self, rotation: Array) -> Array: ...

    def exp(self, turn: Array) -> Array:
        """From an axis times an angle."""

    def log(self, rotation: Array) -> Array:
        """The axis times the angle, of at most half a turn."""

    def chart(self, turn: Array) -> Array:
        """J in `exp(turn + d) = exp(J d) exp(turn)`, for a small d."""

    def sweep(self, arm: Array) -> Array:
        """The matrix that gives, from a small turn, the move of an arm's end."""

    def matrix(self, rotation: Array) -> Array: ...

    def nearest(self, matrix: Array) -> Array:
        """The rotation nearest to any square matrix."""

    def tidy(self, rotation: Array) -> Array: ...

    def draw(self, weight: Array, rng: np.random.Generator) -> Array:
        """One rotation for each weight w, from the density `exp(w cos angle)`."""
