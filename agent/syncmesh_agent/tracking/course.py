"""A quantity that moves: its value x, its rate v, and their covariance P.

The rate is taken to wander as a random walk of `wander` per root second. After t seconds

    x' = x + v t,    P' = F P F^T + wander^2 [[t^3/3, t^2/2], [t^2/2, t]],    F = [[1, t], [0, 1]].
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from syncmesh_agent.spaces.space import Measurement

MOST_DRIFT = 0.2
"""No clock is this far off, and the first-order model would make no sense of it."""
CRYSTAL_WANDER = 1e-8
"""An uncompensated crystal indoors: its rate moves by about 0.1 ppm in 100 s."""
# NTP's figure for how far a clock's rate may move from its estimate.
_RATE_TOLERANCE = 15e-6
# A round trip under the first figure is the time that stamping takes, which is nearly the same
# both ways. One over the second is a real path.
_STAMPING, _PATH = 10e-6, 20e-6
_STAMPING_ASYMMETRY, _PATH_ASYMMETRY = 0.03, 1 / math.sqrt(12)
_LEAST_LEAD, _OLDEST_ROW = 0.1, 1e5


class Course(NamedTuple):
    value: float
    rate: float
    variance: float
    covariance: float
    rate_variance: float

    def after(self, seconds: float, wander: float) -> "Course":
        value, rate, variance, covariance, rate_variance = self
        walk = wander * wander * abs(seconds)
        spread = (2 * covariance + (rate_variance + walk / 3) * seconds) * seconds
        return Course(
            value + rate * seconds,
            rate,
            max(0.0, variance + spread),
            covariance + (rate_variance + walk / 2) * seconds,
            rate_variance + walk,
        )

    def widened(self, variance: float) -> "Course":
        return Course(self[0], self[1], self[2] + variance, self[3], self[4])

    def dispersion(self, seconds: float) -> float:
        """The most that a clock may have left this course in the seconds that led up to it."""
        return abs(seconds) * (_RATE_TOLERANCE + 6 * math.sqrt(self.rate_variance))


class Difference(NamedTuple):
    """What a link measures, `x[this node] - x[neighbour]`, at a reading of this node's clock."""

    time: float
    courses: tuple[Course, ...]
    """By coordinate. Their variances are those of the noise alone."""
    delay: float = 0.0
    """For probes, the round trip. Asymmetry may hide an error of up to half of it."""
    bound: float = math.inf
    wander: float = 0.0

    @property
    def asymmetry(self) -> float:
        """The standard deviation of that error, if any split of the delay is as likely."""
        real = max(0.0, min(1.0, (self.delay - _STAMPING) / (_PATH - _STAMPING)))
        return self.delay * (real * _PATH_ASYMMETRY + (1 - real) * _STAMPING_ASYMMETRY)

    def at(self, time: float) -> "Difference":
        seconds = time - self.time
        courses = tuple(course.after(seconds, self.wander) for course in self.courses)
        bound = self.bound + courses[0].dispersion(seconds)
        return Difference(time, courses, self.delay, bound, self.wander)

    def from_other_end(self, *, clock: bool) -> "Difference":
        """Between clocks the time is then the other end's too."""
        if not clock:
            return self._replace(
                courses=tuple(Course(-one[0], -one[1], *one[2:]) for one in self.courses)
            )
        value, rate, *errors = self.courses[0]
        return self._replace(
            time=self.time - value, courses=(Course(-value, -rate / (1 - rate), *errors),)
        )

    def clock_rows(self, least: float = 0.0, least_rate: float = 0.0) -> list[Measurement]:
        """Two independent measurements that hold this information, with sigmas no less than so."""
        course = self.courses[0]
        if not course.rate_variance or abs(course.rate) > MOST_DRIFT:
            return []
        lead = course.covariance / course.rate_variance
        noise = max(course.variance - lead * course.covariance, 1e-6 * course.variance)
        variance = max(noise + self.asymmetry**2, least**2)
        spread = math.sqrt(variance / max(course.rate_variance, least_rate**2))
        # A root dates its answer by the latest row, so neither may lie in the future.
        ahead = min(spread, max(lead, _LEAST_LEAD))
        behind = min(spread * spread / ahead, _OLDEST_ROW)
        rows = (ahead, behind), (-behind, ahead)
        return [
            Measurement(
                (course.value + course.rate * (time - self.time),),
                (share / (ahead + behind) / variance,),
                time,
            )
            for time, share in ((self.time - lead + step, share) for step, share in rows)
        ]


def combined(differences: Sequence[Difference], circles: int) -> Difference:
    """The weighted mean of independent measurements of one link, at the first one's time."""
    mean = differences[0]
    for other in differences[1:]:
        other, courses = other.at(mean.time), []
        for axis, (one, two) in enumerate(zip(mean.courses, other.courses, strict=True)):
            first, second = one.variance + mean.asymmetry**2, two.variance + other.asymmetry**2
            share = first / (first + second) if first else 0.0
            gap = two.value - one.value
            if axis >= len(mean.courses) - circles:
                gap = math.remainder(gap, math.tau)
            pairs = zip(one[2:], two[2:], strict=True)
            errors = ((1 - share) ** 2 * a + share**2 * b for a, b in pairs)
            rate = one.rate + share * (two.rate - one.rate)
            courses.append(Course(one.value + share * gap, rate, *errors))
        mean = Difference(
            mean.time,
            tuple(courses),
            (1 - share) * mean.delay + share * other.delay,
            min(mean.bound + abs(share * gap), other.bound + abs((1 - share) * gap)),
            max(mean.wander, other.wander),
        )
    return mean
