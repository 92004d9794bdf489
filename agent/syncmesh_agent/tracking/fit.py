"""A straight line through recent samples, which knows its own uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Generic, NamedTuple, TypeVar

from syncmesh_agent.tracking.course import Course

LEAST_SAMPLES = 6
"""Fewer samples say too little about their own scatter."""
SHORTEST_WINDOW = 8
_STEP_EVIDENCE = 3

_T = TypeVar("_T")


class Sample(NamedTuple):
    time: float
    value: float
    weight: float


@dataclass(frozen=True, slots=True)
class Line:
    time: float
    """The samples' mean time, where the errors of value and slope are independent."""
    value: float
    slope: float
    variance: float
    """Of `value`."""
    spread: float
    """The standard deviation of the samples' times; infinite if the slope is not measured."""
    scatter: float
    """The variance of a typical sample about the line."""

    def at(self, time: float) -> float:
        return self.value + self.slope * (time - self.time)

    def variance_at(self, time: float) -> float:
        return self.variance * (1 + ((time - self.time) / self.spread) ** 2)

    def tolerance(self, time: float) -> float:
        """How far off the line a sample may lie and still be noise."""
        return 6 * math.sqrt(self.scatter + self.variance_at(time))

    def course(self, time: float) -> Course:
        """A slope that is not measured is zero, with a variance of zero."""
        mean = Course(self.value, self.slope, self.variance, 0.0, self.variance / self.spread**2)
        return mean.after(time - self.time, 0.0)


def fit_line(
    samples: Sequence[Sample],
    horizon: float,
    *,
    stated: bool,
    floor: float = 0.0,
    shortest: int = SHORTEST_WINDOW,
) -> Line | None:
    """Fit the stretch of newest samples that best predicts the time `horizon`; None if too few.

    `stated` weights are inverse variances, trusted unless the scatter is larger. Other weights
    are relative. No sample is taken to be better than `floor`, a standard deviation.

    A long window averages more noise, but lags a wandering slope. The gap between a window and
    its newer half shows how the truth bends, and the lag that follows is counted in the variance.
    """
    if len(samples) < (1 if stated else LEAST_SAMPLES):
        return None
    sizes = [len(samples)]
    while sizes[-1] >= 2 * shortest:
        sizes.append(sizes[-1] // 2)
    lines = [least_squares(samples[-size:], stated, floor) for size in sizes]
    if math.isinf(lines[-1].spread):
        return lines[0]
    candidates: list[Line] = []
    bend = 0.0
    for line, half in zip_longest(lines, lines[1:]):
        variance = line.variance_at(horizon)
        if half:
            # Noise alone gives a squared gap of about `variance`.
            gap = (line.at(horizon) - half.at(horizon)) ** 2
            lever = (_lag(line, horizon) - _lag(half, horizon)) ** 2
            bend = max(bend, (gap - 4 * variance) / lever) if lever else bend
            if gap > 16 * variance:
                # Longer windows hold this misfit too, even if they happen to agree.
                candidates.clear()
        # The bend was measured in the past, and may since have doubled.
        inflation = 1 + bend * (2 * _lag(line, horizon)) ** 2 / variance
        candidates.append(replace(line, variance=line.variance * inflation))
    return min(candidates, key=lambda line: line.variance_at(horizon))


def _lag(line: Line, time: float) -> float:
    """By how much the line would miss the parabola `t**2`."""
    return (time - line.time) ** 2 - line.spread**2


def least_squares(samples: Sequence[Sample], stated: bool = True, floor: float = 0.0) -> Line:
    count = len(samples)
    # Unix times and large offsets would lose their digits in the sums.
    last_time, last_value, _ = samples[-1]
    points = [(time - last_time, value - last_value, weight) for time, value, weight in samples]
    total = sum(weight for _, _, weight in points)
    mean_time = sum(weight * time for time, _, weight in points) / total
    mean_value = sum(weight * value for _, value, weight in points) / total
    points = [(time - mean_time, value - mean_value, weight) for time, value, weight in points]
    moment = sum(weight * time * time for time, _, weight in points)
    sloped = moment > total * 1e-12
    slope = sum(weight * time * value for time, value, weight in points) / moment if sloped else 0.0
    misfit = sum(weight * (value - slope * time) ** 2 for time, value, weight in points)
    # A scale that is itself an estimate gives Student's variance, hence the 4.
    scale = max(1.0, misfit / max(count - 2, 4)) if stated else misfit / (count - 4)
    scatter = max(scale * count / total, max(floor, math.ulp(last_value), 1e-18) ** 2)
    return Line(
        time=last_time + mean_time,
        value=last_value + mean_value,
        slope=slope,
        variance=scatter / count,
        spread=math.sqrt(moment / total) if sloped else math.inf,
        scatter=scatter,
    )


class StepGate(Generic[_T]):
    """Holds back samples that are off the line: one is an outlier, and a run of them a step."""

    def __init__(self) -> None:
        self._held: list[_T] = []

    def hold(self, sample: _T) -> list[_T]:
        """The samples to start again from if this one proves a step, and otherwise none."""
        self._held.append(sample)
        if len(self._held) < _STEP_EVIDENCE:
            return []
        # The first may straddle the step.
        after, self._held = self._held[1:], []
        return after

    def clear(self) -> None:
        self._held.clear()
