"""Whether a node gives the network its time, and which time that is.

The reference gives its own clock, but first listens: if the network is running on its time and
that is not what its clock shows, it has rebooted wrong, and follows the others on probation. Any
other node can stand in for a lost root, and extrapolates the time that it has.
"""

import math
import zlib
from collections.abc import Collection, Iterable

from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.tracking.course import Course
from syncmesh_agent.tracking.fix import Fix, Grade, Lineage, Rank

NOBODY = 2**32
"""The priority of a reference that is known only from a state file."""
# Links come up one by one, so a node gives the reference this long to be heard.
_COURTESY = 3.0
_COURTESY_PER_PRIORITY, _MOST_COURTESY = 0.1, 2.0
_LISTENING = 0.5
# A node that comes and goes must not take the lead from one that stays.
_STEADY = 5.0
_ELECTION = 2.0
# A clock that no daemon steers is off by about this much after a restart, which is no fault.
_HARMLESS_STEP = 1e-3


class Candidacy:
    def __init__(self, setup: NodeSetup, probation: float) -> None:
        self.rank = Rank(setup.fixed is None, setup.priority, setup.id)
        self.contradicted: tuple[float, float] | None = None
        """On probation: since when, and by how much this clock is ahead of the network."""
        self.foremost_peers: set[str] = set()
        """The neighbours with priority 0. Where all have it, the lowest id is the reference."""
        self.cleared = False
        """It has listened, and may give its own clock."""
        self._setup, self._probation = setup, probation
        self._anchor = zlib.crc32(setup.id.encode()) & 0xFFFF
        self._in_company_since = self._elected_since = math.inf
        self._outranked = False
        self._mean: Fix | None = None

    def resume_office(self) -> None:
        """It was the reference before it restarted, so it needs no new election."""
        self._elected_since = -math.inf

    def on_solve(self, fix: Fix, *, whole: bool) -> None:
        """A root that a solve of the whole network has elected is the reference."""
        if fix.lineage.root != self.rank:
            self._elected_since, self._mean = math.inf, None
            return
        if whole:
            self._elected_since = min(self._elected_since, fix.origin)
        if self._zero_mean and (whole or fix.origin - self._in_company_since > _COURTESY):
            self._mean = fix

    def on_step(self, seconds: float) -> None:
        self._in_company_since += seconds
        self._elected_since += seconds
        self._mean = None
        if self.contradicted:
            self.contradicted = self.contradicted[0] + seconds, self.contradicted[1] + seconds

    def listen(
        self, now: float, held: Fix | None, heard: Iterable[Fix], company: Collection[str]
    ) -> None:
        """`heard` are the neighbours' present offers, and `company` those in touch."""
        if not company:
            self._in_company_since, self.cleared = math.inf, False
            return
        self._in_company_since = since = min(self._in_company_since, now)
        if held and held.lineage.grade == Grade.ANCHORED and held.lineage.root < self.rank:
            self._outranked = True
            self.cleared = self.cleared and not self.rank.free
        if self.cleared or not self._is_reference(now, held):
            return
        # On probation it holds the network's time itself, even if its neighbours lose that.
        times = [*heard, held] if held and self.contradicted else heard
        gaps = [gap for fix in times if (gap := self._contradiction(fix))]
        if gaps:
            began = self.contradicted[0] if self.contradicted else now
            self.contradicted = began, gaps[0]
            self.cleared = now - began >= self._probation
        else:
            tied = self.rank.free and not self.rank.priority and self.foremost_peers
            wait = _COURTESY / 2 if tied else _LISTENING * (len(company) < len(self._setup.links))
            self.cleared = now - since >= wait
        if self.cleared:
            self.contradicted = None

    def own_clock(self, now: float, lapse: float) -> Fix | None:
        """The time that this node defines, if it does."""
        lineage = Lineage(Grade.ANCHORED, self.rank, self.rank)
        if self._zero_mean:
            return self._mean and self._mean.at(now)._replace(lineage=lineage, origin=now)
        return self._own(now, lineage, lapse) if self.cleared else None

    def stand_in(self, now: float, held: Fix | None, rival: Fix | None, lapse: float) -> Fix | None:
        """What this node can offer in the reference's absence. `rival` is the best it hears."""
        waited = now - self._in_company_since
        courtesy = _COURTESY + min(_COURTESY_PER_PRIORITY * self.rank.priority, _MOST_COURTESY)
        if held is None or held.lineage.reference.priority == NOBODY:
            if waited < courtesy or (self._zero_mean and held is None):
                return None
            if held is None:
                lineage = Lineage(Grade.PROVISIONAL, self.rank, self.rank)
                return None if rival else self._own(now, lineage, lapse)
        leading = held.lineage.root == self.rank
        alone = self._in_company_since == math.inf
        if alone or (rival and not leading and waited < _STEADY):
            return None
        if leading and held.lineage.grade == Grade.ANCHORED and not self.contradicted:
            return None
        lineage = Lineage(max(held.lineage.grade, Grade.HELD), held.lineage.reference, self.rank)
        return held.at(now)._replace(lineage=lineage, origin=now, lapse=lapse)

    @property
    def _zero_mean(self) -> bool:
        return self._setup.settings.zero_mean and self.rank.free

    def _own(self, now: float, lineage: Lineage, lapse: float) -> Fix:
        space = self._setup.space
        offset = self._setup.fixed or (0.0,) * space.dimension
        courses = tuple(Course(value, 0.0, 0.0, 0.0, 0.0) for value in offset[: space.measured])
        if space.timed:
            rate = offset[1] / (1 + offset[1])
            courses = (Course(offset[0] + rate * (now - offset[0]), rate, 0.0, 0.0, 0.0),)
        return Fix(
            now, courses, lineage, now, lapse, 0.0 if space.timed else math.inf, 0.0, self._anchor
        )

    def _is_reference(self, now: float, held: Fix | None) -> bool:
        rank = self.rank
        if not rank.free:
            return True
        known = held.lineage if held and held.lineage.grade != Grade.PROVISIONAL else None
        if self._zero_mean or (known and known.grade == Grade.ANCHORED and known.root < rank):
            return False
        if now - self._elected_since >= _ELECTION or (known and known.reference == rank):
            return True
        if rank.priority:
            return False
        lowest = all(rank.id < peer for peer in self._setup.links)
        return not self.foremost_peers or (lowest and not (known and known.reference < rank))

    def _contradiction(self, fix: Fix) -> float:
        """How far this clock is from a time that the network rightly expects it to keep, or 0."""
        reference = fix.lineage.reference
        expected = reference.id == self.rank.id or self._outranked or not reference.free
        if not (self._setup.space.timed and expected) or fix.lineage.grade == Grade.PROVISIONAL:
            return 0.0
        own = self._own(fix.time, fix.lineage, 0.0).courses[0].value
        gap = fix.courses[0].value - own
        doubt = min(fix.bound, 6 * math.sqrt(fix.variance))
        return gap if abs(gap) > doubt + _HARMLESS_STEP else 0.0
