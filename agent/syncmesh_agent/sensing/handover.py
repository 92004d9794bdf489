"""What a node gives to the solves, and which of its rows each solve has used."""

import math
from typing import Any

from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.spaces.space import Measurement, Space, diagonal
from syncmesh_agent.tracking.course import Difference
from syncmesh_agent.tracking.fix import Fix

Rows = dict[str, list[Measurement]]

_LEAST_VARIANCE = 1e-36


class Handover:
    def __init__(self) -> None:
        self.time = -math.inf
        """Of the latest rows."""
        self._rows: Rows = {}
        self._void_until = -math.inf
        self._epoch: int | None = None
        self._solving: tuple[float, Rows] | None = None
        self._solved: tuple[float, Rows] = (0.0, {})

    @property
    def pending(self) -> bool:
        """Whether there are rows that no finished solve has used."""
        return self._rows is not self._solved[1] and any(self._rows.values())

    def give(self, measured: Rows, now: float) -> Rows:
        """What to tell the core. A link that is no longer measured has its rows withdrawn."""
        rows: Rows = {peer: [] for peer in self._rows} | measured
        changed = any(rows.values()) or any(self._rows.values())
        self.time, self._rows = now, rows
        return rows if changed else {}

    def on_report(self, report: NodeReport, now: float, period: float) -> float | None:
        """If this ends a solve that can be used: when its measurements held."""
        if report.epoch != self._epoch:
            latest = self.time + period if math.isfinite(self.time) else math.inf
            self._epoch, self._solving = report.epoch, (min(now, latest), self._rows)
        if not report.final or not self._solving:
            return None
        self._solved, self._solving = self._solving, None
        return self._solved[0] if self._solved[0] >= self._void_until else None

    def void(self, until: float) -> None:
        """This node's clock has stepped, which spoils the solves that begin before then."""
        self.time, self._solving, self._void_until = -math.inf, None, until

    def last_solve(self) -> dict[str, Any]:
        time, links = self._solved
        rows = [
            [peer, list(row.value), list(row.weight), row.time]
            for peer, link in links.items()
            for row in link
        ]
        return {"time": time, "pending": self.pending, "rows": rows}


def held_offset(fix: Fix | None, space: Space, now: float) -> Held:
    """What a node gives a solve if it becomes its root."""
    if fix is None:
        return Held(now)
    courses = fix.at(now).courses
    if space.timed:
        value, rate, variance, cross, rate_variance = courses[0]
        return Held(now, (value, rate / (1 - rate)), (variance, cross, cross, rate_variance))
    offset = space.normalise([course.value for course in courses])
    return Held(now, offset, diagonal([course.variance for course in courses]))


def sensed_values(link: Difference, period: float) -> tuple[list[float], list[float]]:
    """Values and variances that do for a solve that starts at any time in the period."""
    courses = link.at(link.time + period / 2).courses
    variances = (course.variance + (course.rate * period) ** 2 / 12 for course in courses)
    return [course.value for course in courses], [max(one, _LEAST_VARIANCE) for one in variances]
