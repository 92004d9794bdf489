"""A solve's answer as a fix. It serves where no advert comes, and it gives a zero mean."""

import math

from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.tracking.course import CRYSTAL_WANDER, MOST_DRIFT, Course
from syncmesh_agent.tracking.fix import Fix, Grade, Lineage, Rank
from syncmesh_agent.tracking.series import Series

# Links come up one by one, so a part of the network may for a moment follow a root of its own.
_PROBATION = 3.0
_LEAST_LAPSE = 5.0


class Answers:
    def __init__(self, setup: NodeSetup, lapse: float, window: float) -> None:
        self._setup, self._window = setup, window
        self._lapse = max(_LEAST_LAPSE, lapse, 3 * min(setup.timing.epoch_interval, lapse))
        self.restart()

    def restart(self) -> None:
        self._root: tuple[Rank, float] | None = None
        """The latest answer's root, and since when answers have had it."""
        # Answers are few and precise, so after a jump three of them must do for the rate.
        self._history = Series(self._setup.space, self._window, shortest=3)

    def fix(self, report: NodeReport, time: float, now: float) -> Fix | None:
        """None unless the report holds an answer. `time` is when its measurements held."""
        offset, covariance = report.offset, report.covariance
        solved = report.state == "converged" or report.failure == "precision"
        if not (solved and offset and covariance and report.root):
            return None
        root = Rank(report.gauge != "fixed", report.root_priority, report.root)
        if not self._root or self._root[0] != root:
            self.restart()
            self._root = root, time
        # A large network's answers are old when they come, and the next takes as long again.
        lapse = max(self._lapse, 4 * (now - time))
        lineage = Lineage(Grade.ANCHORED, root, root)
        if not self._setup.space.timed:
            courses = self._follow(time, offset, covariance[:: len(offset) + 1], lapse)
            return Fix(time, courses, lineage, time, lapse)
        if report.instant is None or abs(offset[1]) > MOST_DRIFT:
            return None
        rate = offset[1] / (1 + offset[1] - report.root_drift)
        course = Course(offset[0], rate, covariance[0], covariance[1], covariance[3])
        wander = CRYSTAL_WANDER * (report.root != self._setup.id)
        return Fix(report.instant + offset[0], (course,), lineage, time, lapse, math.inf, wander)

    def graded(self, fix: Fix, report: NodeReport, held: Fix | None, *, hurry: bool) -> Fix | None:
        """With the lineage that a solve does not state; None while its root is too new."""
        assert self._root
        root, since = self._root
        whole = not (report.degraded or report.missing)
        lasting = fix.origin - since >= _PROBATION or (whole and fix.origin > since)
        if not (lasting or hurry or not root.free or (held and held.lineage.root.id == root.id)):
            return None
        known = held.lineage if held and held.lineage.grade != Grade.PROVISIONAL else None
        if known and known.reference < root and root.free and not whole:
            return fix._replace(lineage=Lineage(Grade.HELD, known.reference, root))
        # A released launcher gives the first node priority 1.
        if whole or not root.free or root.priority <= 1 or (known and known.reference == root):
            return fix
        if known:
            return fix._replace(lineage=Lineage(Grade.HELD, known.reference, root))
        return fix._replace(lineage=Lineage(Grade.PROVISIONAL, root, root))

    def _follow(
        self, time: float, offset: tuple[float, ...], variances: tuple[float, ...], lapse: float
    ) -> tuple[Course, ...]:
        """A solve gives no rate outside the clock space, so it comes from successive answers."""
        self._history.lines(time, silence=lapse)
        self._history.add(time, offset, [math.sqrt(variance) for variance in variances])
        lines = self._history.lines(time, silence=math.inf)
        courses = []
        for value, variance, line in zip(offset, variances, lines, strict=True):
            # Successive answers share most of their samples, so their errors do not average out.
            doubt = variance if math.isinf(line.spread) else line.scatter / line.spread**2
            courses.append(Course(value, line.slope, variance, 0.0, doubt))
        return tuple(courses)
