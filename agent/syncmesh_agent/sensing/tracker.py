"""This node's offset at any moment, between solves and without them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from syncmesh_agent.protocol.report import NodeReport
from syncmesh_agent.protocol.setup import NodeSetup
from syncmesh_agent.sensing.fit import MOST_DRIFT
from syncmesh_agent.sensing.series import Series, wrapped

CRYSTAL_STABILITY = 1e-8
"""An uncompensated crystal indoors: its rate moves by about 0.1 ppm in 100 s."""
# Links come up one by one, so a part of the network may for a moment follow a root of its own.
_PROBATION = 3.0
_LEAST_STALE = 5.0


@dataclass(frozen=True, slots=True)
class Course:
    """One coordinate: a value, its change per second, and their covariance."""

    value: float
    rate: float
    variance: float
    covariance: float
    rate_variance: float

    def after(self, seconds: float, stability: float) -> "Course":
        walk = stability**2 * abs(seconds)
        spread = 2 * self.covariance * seconds + (self.rate_variance + walk / 3) * seconds**2
        return Course(
            self.value + self.rate * seconds,
            self.rate,
            max(0.0, self.variance + spread),
            self.covariance + (self.rate_variance + walk / 2) * seconds,
            self.rate_variance + walk,
        )


@dataclass(frozen=True, slots=True)
class Fix:
    """The last answer that was believed."""

    time: float
    """By this node's clock, in seconds."""
    courses: tuple[Course, ...]
    root: str
    epoch: int


@dataclass(frozen=True, slots=True)
class Estimate:
    state: Literal["tracking", "holdover"]
    offset: tuple[float, ...]
    """For a clock, offset and drift."""
    sigma: tuple[float, ...]
    rate: tuple[float, ...]
    age: float
    root: str
    epoch: int


class Tracker:
    def __init__(self, setup: NodeSetup, window: float, stability: float | None) -> None:
        self.fix: Fix | None = None
        self.wary = True
        """Whether a new root must prove to be lasting before its answers are believed."""
        self._setup, self._space, self._window = setup, setup.space, window
        usual = CRYSTAL_STABILITY if setup.space.clock else 0.0
        self._stability = usual if stability is None else stability
        self._stale = _LEAST_STALE
        self._history = self._new_history()
        self._connected = False
        self._candidate: tuple[str, float] | None = None

    def on_answer(self, report: NodeReport, time: float, now: float, pace: Sequence[float]) -> bool:
        """Take a final report, and say whether it gave a new fix.

        `time` is when its measurements held. `pace` is how fast this node's links change, by
        coordinate, which stands for the rate's uncertainty until two answers give the rate.
        """
        offset, covariance, root = report.offset, report.covariance, report.root
        solved = report.state == "converged" or report.failure == "precision"
        self._connected = False
        if not (solved and offset and covariance and root and self._trusts(root, report, time)):
            return False
        # A large network's answers are old when they come, and the next takes as long again.
        self._stale = max(_LEAST_STALE, 3 * self._setup.timing.epoch_interval, 4 * (now - time))
        if not self._space.clock:
            courses = self._follow(time, offset, covariance[:: len(offset) + 1], root, pace)
        elif report.instant is None or abs(offset[1]) > MOST_DRIFT:
            return False
        else:
            time = report.instant + offset[0]
            rate = offset[1] / (1 + offset[1])
            courses = (Course(offset[0], rate, covariance[0], covariance[1], covariance[3]),)
        self.fix = Fix(time, courses, root, report.epoch)
        self._connected = True
        return True

    def on_step(self, seconds: float) -> None:
        """This node's clock jumped, and the rest of the world did not."""
        self._history, self._candidate = self._new_history(), None
        self._connected = False
        if fix := self.fix:
            moved = seconds if self._space.clock else 0.0
            courses = tuple(replace(one, value=one.value + moved) for one in fix.courses)
            self.fix = replace(fix, time=fix.time + seconds, courses=courses)

    def at(self, now: float) -> Estimate | None:
        if not (fix := self.fix):
            return None
        age = now - fix.time
        tracking = self._connected and age < self._stale
        defines_time = tracking and fix.root == self._setup.id
        courses = [one.after(age, 0.0 if defines_time else self._stability) for one in fix.courses]
        offset = wrapped(self._space, [course.value for course in courses])
        sigma = tuple(math.sqrt(course.variance) for course in courses)
        rate = tuple(course.rate for course in courses)
        if self._space.clock:
            offset += (rate[0] / (1 - rate[0]),)
            sigma += (math.sqrt(courses[0].rate_variance),)
        state: Literal["tracking", "holdover"] = "tracking" if tracking else "holdover"
        return Estimate(state, offset, sigma, rate, max(0.0, age), fix.root, fix.epoch)

    def _new_history(self) -> Series:
        # Answers are few and precise, so after a jump three of them must do for the rate.
        return Series(self._space, self._window, shortest=3)

    def _trusts(self, root: str, report: NodeReport, time: float) -> bool:
        if not self._candidate or self._candidate[0] != root:
            self._candidate = (root, time)
        known = self.fix is not None and self.fix.root == root
        waited = time - self._candidate[1]
        whole = not (report.degraded or report.missing)
        lasting = waited >= _PROBATION or (whole and waited > 0)
        return known or lasting or report.gauge == "fixed" or not self.wary

    def _follow(
        self,
        time: float,
        offset: Sequence[float],
        variances: Sequence[float],
        root: str,
        pace: Sequence[float],
    ) -> tuple[Course, ...]:
        """A solve gives no rate outside the clock space, so it comes from successive answers."""
        if self.fix and self.fix.root != root:
            self._history = self._new_history()
        self._history.lines(time, silence=self._stale)
        self._history.add(time, offset, [math.sqrt(variance) for variance in variances])
        lines = self._history.lines(time, silence=math.inf)
        courses = []
        for value, variance, line, fastest in zip(offset, variances, lines, pace, strict=True):
            # Successive answers share most of their samples, so their errors do not average out.
            doubt = fastest**2 if math.isinf(line.spread) else line.scatter / line.spread**2
            courses.append(Course(value, line.slope, variance, 0.0, doubt))
        return tuple(courses)
