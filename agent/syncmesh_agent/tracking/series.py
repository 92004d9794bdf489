"""A quantity that is sampled again and again: a device's readings, or a node's own offsets."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Literal, NamedTuple

from syncmesh_agent.spaces.space import Space, wrap
from syncmesh_agent.tracking.fit import (
    LEAST_SAMPLES,
    SHORTEST_WINDOW,
    Line,
    Sample,
    StepGate,
    fit_line,
)

_MOST_POINTS = 256
_STATED_FLOOR = 1e-18


class _Point(NamedTuple):
    time: float
    values: Sequence[float]
    sigma: Sequence[float] | None
    resolution: float


def wrapped(space: Space, values: Sequence[float]) -> tuple[float, ...]:
    """The same numbers, with the angles among them in [-pi, pi]."""
    lines = space.dimension - space.angles
    return (*values[:lines], *map(wrap, values[lines:]))


class Series:
    """Follows each coordinate with a line. Angles are unwrapped, so the line crosses the wrap."""

    def __init__(self, space: Space, window: float, shortest: int = SHORTEST_WINDOW) -> None:
        self._space, self._window, self._shortest = space, window, shortest
        self._points: deque[_Point] = deque(maxlen=_MOST_POINTS)
        self._gate: StepGate[_Point] = StepGate()
        self._lines: list[Line] = []
        self._fitted = True

    def add(
        self,
        time: float,
        values: Sequence[float],
        sigma: Sequence[float] | None,
        resolution: float = 0.0,
    ) -> Literal["taken", "outlier", "step"]:
        point = _Point(time, values, sigma, resolution)
        if self._lines and len(self._points) >= LEAST_SAMPLES:
            expected = [line.at(time) for line in self._lines]
            misses = self._difference(values, expected)
            own = sigma or [0.0] * len(misses)
            if any(
                abs(miss) > max(line.tolerance(time), 6 * noise)
                for miss, line, noise in zip(misses, self._lines, own, strict=True)
            ):
                if not (after := self._gate.hold(point)):
                    return "outlier"
                self._points.clear()
                self._lines = []
                for point in after:
                    self._append(point, None)
                return "step"
            self._gate.clear()
            self._append(point, expected)
        else:
            self._append(point, None)
        return "taken"

    def lines(self, now: float, silence: float) -> list[Line]:
        """One per coordinate; none if the samples are too few, or older than `silence`."""
        points = self._points
        if points and now - points[-1].time > silence:
            points.clear()
            self._fitted = False
        while len(points) > 2 * LEAST_SAMPLES and points[0].time < now - self._window:
            points.popleft()
        if not self._fitted:
            stated = all(point.sigma for point in points)
            fits = [self._fit(at, stated, now) for at in range(self._space.measured)]
            self._lines, self._fitted = [line for line in fits if line], True
        return self._lines

    def _fit(self, at: int, stated: bool, now: float) -> Line | None:
        samples = [
            Sample(time, values[at], max(sigma[at], _STATED_FLOOR) ** -2 if stated and sigma else 1)
            for time, values, sigma, _ in self._points
        ]
        # A steady reading has no scatter, yet is no better than its last digit.
        digit = 0.0 if stated else min(point.resolution for point in self._points)
        return fit_line(
            samples, now, stated=stated, floor=digit / math.sqrt(12), shortest=self._shortest
        )

    def _append(self, point: _Point, expected: Sequence[float] | None) -> None:
        near = expected or (self._points[-1].values if self._points else None)
        if near and self._space.angles:
            turns = zip(near, self._difference(point.values, near), strict=True)
            point = point._replace(values=[base + change for base, change in turns])
        self._points.append(point)
        self._fitted = False

    def _difference(self, values: Sequence[float], others: Sequence[float]) -> tuple[float, ...]:
        return wrapped(self._space, [a - b for a, b in zip(values, others, strict=True)])
