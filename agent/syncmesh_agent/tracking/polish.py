"""What a solve adds to the time that flows from node to node: each link's residual.

Taking the residuals off the links closes every cycle, so that any path from the root gives the
maximum-likelihood offset. A residual is mostly noise, and fades as the link's estimate moves on.
Its square stays in the link's variance, which steers paths away from a link that does not fit.
"""

import math
from collections.abc import Mapping

from syncmesh_agent.tracking.course import Course, Difference
from syncmesh_agent.tracking.probe_weights import sigmas

# Real network cards differ by about this much, which is nothing to report.
_HARMLESS = 2e-6
# A solve stops within a thousandth of a sigma, and for a probed link that is mostly asymmetry.
_SOLVER_SLACK = 1e-3
_STANDS_OUT = 1.4
_STRIKES = 2
_PLAUSIBLE = 4.0


class Polish:
    def __init__(self, *, clock: bool) -> None:
        self._clock = clock
        self._residuals: Mapping[str, tuple[float, ...]] = {}
        self._time = 0.0
        self.links: dict[str, Difference] = {}
        """The latest estimate of each probed link."""
        self._noise = 0.0
        """The largest sigma among them at the last solve, which is about what the next one used."""
        self._strikes: dict[str, int] = {}
        self.misfits: dict[str, float] = {}
        """The residuals of links that have failed to close their cycles in several solves."""
        self.worst: str | None = None
        """The misfit whose residual is far larger than any other's here."""

    def on_solve(self, residuals: Mapping[str, tuple[float, ...]], time: float) -> None:
        self._residuals, self._time = residuals, time
        sizes = {peer: abs(gap[0]) for peer, gap in residuals.items()}
        links = {peer: link for peer, link in self.links.items() if peer in sizes}
        noise = max((math.sqrt(link.courses[0].variance) for link in links.values()), default=0.0)
        least, self._noise = 6 * max(noise, self._noise) + _HARMLESS, noise
        largest, second, *_ = *sorted(sizes.values(), reverse=True), 0.0, 0.0
        self._strikes = {
            peer: self._strikes.get(peer, 0) + 1
            for peer, link in links.items()
            if least + _SOLVER_SLACK * link.delay < sizes[peer] <= link.bound
            and _STANDS_OUT * sizes[peer] > largest
        }
        self.misfits = {peer: sizes[peer] for peer, n in self._strikes.items() if n >= _STRIKES}
        alone = len(sizes) > 1 and largest > _STANDS_OUT * second
        self.worst = next(iter(self.misfits), None) if alone else None

    def forget(self, peer: str) -> None:
        self._residuals = {key: gap for key, gap in self._residuals.items() if key != peer}
        self.links.pop(peer, None)

    def applied(self, peer: str, link: Difference) -> Difference:
        if link.delay:
            self.links[peer] = link
        gaps = self._residuals.get(peer)
        if not gaps:
            return link
        age = link.time - self._time
        if not self._clock:
            pairs = zip(link.courses, gaps, strict=True)
            return link._replace(courses=tuple(_less(one, gap, 0.0, age) for one, gap in pairs))
        # A link cannot be far more wrong than its sigma. Then fixed nodes disagree, a clock has
        # stepped, or the solve has given it less weight than it deserves.
        sigma, rate_sigma = sigmas(link)
        if abs(gaps[0]) > min(link.bound, _PLAUSIBLE * sigma):
            return link
        rate_gap = gaps[1] if abs(gaps[1]) < _PLAUSIBLE * rate_sigma else 0.0
        course = _less(link.courses[0], gaps[0], rate_gap, age)
        moved = abs(course.value - link.courses[0].value)
        return link._replace(courses=(course,), bound=link.bound + moved)


def _less(course: Course, gap: float, rate_gap: float, age: float) -> Course:
    value, rate, variance, covariance, rate_variance = course
    # An estimate remembers about as far back as its rate takes to move it by two sigmas.
    share = math.exp(-abs(age) * math.sqrt(rate_variance / variance) / 2) if variance else 0.0
    return Course(
        value - share * (gap + rate_gap * age),
        rate - share * rate_gap,
        variance + gap * gap,
        covariance,
        rate_variance,
    )
