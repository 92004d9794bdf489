"""The spaces an offset can live in, and one measurement in them."""

import math
import re
from dataclasses import dataclass

MAX_DIMENSION = 32

_PRODUCT = re.compile(r"(?:r(\d{0,4}))?(?:(?(1)x)t(\d{0,4}))?")


@dataclass(frozen=True, slots=True)
class Space:
    """R^reals x T^circles, real coordinates first. A clock is R^2: offset and drift."""

    reals: int = 1
    circles: int = 0
    clock: bool = False

    @classmethod
    def parse(cls, name: str) -> "Space":
        """Read `real`, `phase`, `clock`, or a product such as `R3`, `T2` or `R2xT1`."""
        text = name.strip().lower()
        if text == "clock":
            return cls(2, 0, clock=True)
        match = _PRODUCT.fullmatch({"real": "r1", "phase": "t1"}.get(text, text))
        if not match:
            raise ValueError(
                f"unknown space {name!r}: use real, phase, clock or a product such as R3 or R2xT1"
            )
        reals, circles = (0 if size is None else int(size or 1) for size in match.groups())
        if not 1 <= reals + circles <= MAX_DIMENSION:
            raise ValueError(f"space {name!r} must have 1 to {MAX_DIMENSION} coordinates")
        return cls(reals, circles)

    @property
    def name(self) -> str:
        if self.clock:
            return "clock"
        if self.dimension == 1:
            return "real" if self.reals else "phase"
        factors = (("R", self.reals), ("T", self.circles))
        return "x".join(f"{letter}{size}" for letter, size in factors if size)

    @property
    def dimension(self) -> int:
        """Coordinates in one offset."""
        return self.reals + self.circles

    @property
    def measured(self) -> int:
        """Coordinates in one measurement."""
        return 1 if self.clock else self.dimension


@dataclass(frozen=True, slots=True)
class Measurement:
    """A noisy value of `x[this node] - x[neighbour]`.

    `weight` is the curvature of the negative log-likelihood at zero residual, row by row: an
    inverse covariance on the real coordinates, kappa on the diagonal for a circle, and minus the
    bivariate von Mises coupling between two circles. Reals and circles are never coupled.

    A clock measurement is one number, the difference of `offset + drift * time`.
    """

    value: tuple[float, ...]
    weight: tuple[float, ...]
    time: float = 0.0

    def reversed(self) -> "Measurement":
        """The same measurement as the neighbour sees it."""
        return Measurement(tuple(-part for part in self.value), self.weight, self.time)


def wrap(angle: float) -> float:
    """The same angle in [-pi, pi]."""
    return math.remainder(angle, math.tau)
