"""This node's offset at any moment, chosen from what its neighbours offer.

Time flows outward from the root in waves. Each neighbour's fix, plus the link to it, is an offer.
A node follows the best lineage that is alive, and of its recent offers takes the surest. Variance
and age only grow along a path, so an offer that has come round a loop never wins, and a dead
root's echoes never pass for news.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.tracking.candidacy import Candidacy
from syncmesh_agent.tracking.fix import Dispute, Fix, Grade, Lineage
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.tracking.series import wrapped

UNKNOWN = 1e9
"""The sigma of an offset from a reference that was never heard."""
# A prediction must be this much surer than a new fix to be kept, since it is also older.
_SURER = 0.8
_DISPUTED, _UNHEARD = "references", "reference"
_UNHEARD_ADVICE = "not heard yet, so the time is provisional; if it is running, give it priority 0"


@dataclass(frozen=True, slots=True)
class Estimate:
    state: Literal["tracking", "holdover"]
    offset: tuple[float, ...]
    """For a clock, offset and drift."""
    sigma: tuple[float, ...]
    rate: tuple[float, ...]
    bound: float | None
    anchored: bool
    dispute: float | None
    """By how much fixed nodes disagree. Sigma and the bound include it."""
    age: float
    root: str


class Tracker:
    def __init__(self, setup: NodeSetup, journal: Journal, lapse: float, probation: float) -> None:
        self.fix: Fix | None = None
        self.offered: Fix | None = None
        """What to tell the neighbours: the fix, while its lineage is alive."""
        self.source: str | None = None
        """The neighbour whose offer is the best."""
        self.dispute: Dispute | None = None
        self.candidacy = Candidacy(setup, probation)
        self._space, self._journal, self.lapse = setup.space, journal, lapse
        self._offers: dict[str | None, Fix] = {}
        """By neighbour, or None for the last solve's answer."""
        self._news: dict[Lineage, tuple[float, float]] = {}
        """When each lineage's latest wave left its root, and when it lapses here."""
        self._dispute_lapses = self._chosen = -math.inf
        self._dormant: Fix | None = None

    @property
    def leads(self) -> bool:
        return bool(self.offered and self.offered.lineage.root == self.candidacy.rank)

    @property
    def next_lapse(self) -> float:
        news = self._news.get(self.offered.lineage) if self.offered and not self.leads else None
        return news[1] if news else math.inf

    def resume(self, fix: Fix, clock_set: float, now: float) -> None:
        """A reference's clock may have been set meanwhile, so it first waits for a neighbour."""
        if fix.lineage.root.id == self.candidacy.rank.id and not fix.variance:
            self._dormant = fix._replace(time=now, origin=now)
        else:
            self.fix = fix
            self.on_step(clock_set)

    def on_offer(self, source: str | None, fix: Fix | None, now: float) -> None:
        if fix is None:
            self._offers.pop(source, None)
            return
        self._offers[source] = fix
        latest = self._news.get(fix.lineage)
        if latest is None or fix.origin > latest[0] + self.lapse / 64:
            self._news[fix.lineage] = fix.origin, now + fix.lapse
        self._compare_anchors(fix, now)

    def on_dispute(self, dispute: Dispute, now: float) -> None:
        known = self.dispute
        if known is None or dispute.origin > known.origin + self.lapse / 4:
            if known and known.widens and now < self._dispute_lapses and not dispute.widens:
                return
            self.dispute, self._dispute_lapses = dispute, now + 2 * self.lapse

    def disputed(self, now: float) -> Dispute | None:
        return self.dispute if now < self._dispute_lapses else None

    def hears(self, root: str, now: float) -> bool:
        """Whether this root's time reaches the node from neighbour to neighbour."""
        offers = (fix for fix in self._alive(now) if fix.bound < math.inf or not self._space.timed)
        return any(
            fix.lineage.root.id == root and fix is not self._offers.get(None) for fix in offers
        )

    def choose(self, now: float, company: Collection[str], *, answered: bool) -> None:
        """Take the best offer, or lead. `company` are the neighbours that are in touch.

        `answered`: one of them has been heard from just now.
        """
        candidacy, alive, self._chosen = self.candidacy, self._alive(now), now
        if self._dormant and now - self._dormant.time > self.lapse:
            self.fix, self._dormant = self.fix or self._dormant, None
        candidacy.listen(now, self.fix, alive, company)
        foreign = [fix for fix in alive if fix.lineage.root != candidacy.rank]
        best = self._surest(foreign, now)
        self.source = next((key for key, fix in self._offers.items() if fix is best), None)
        if candidacy.contradicted and not best and not (self.fix and self.fix.variance):
            # Nobody has noticed that it was away, so only its own old time comes back to it.
            self.fix = self._surest(alive, now) or self.fix
        own = candidacy.own_clock(now, self.lapse)
        if own and best and best.lineage < own.lineage and not candidacy.rank.free:
            own = own._replace(lineage=best.lineage, origin=best.origin, lapse=best.lapse)
        elif (answered or self.leads) and not (own or (best and not best.lineage.grade)):
            own = candidacy.stand_in(now, self.fix, best, self.lapse)
        if own and (not best or own.lineage <= best.lineage):
            self._adopt(own, weigh=False)
        elif best:
            self._adopt(best, weigh=self._space.timed)
        else:
            self.offered = None
        self._report_disputes(now)
        if self.fix and self.fix.lineage.grade == Grade.PROVISIONAL:
            self._journal.problem(_UNHEARD, "reference_unheard", _UNHEARD_ADVICE)
        else:
            self._journal.mended(_UNHEARD)

    def on_step(self, seconds: float) -> None:
        """This node's clock jumped, and the rest of the world did not."""
        self._offers, self.offered = {}, None
        self._news = {key: (a + seconds, b + seconds) for key, (a, b) in self._news.items()}
        self.dispute, self._dispute_lapses = None, -math.inf
        self.candidacy.on_step(seconds)
        if fix := self.fix:
            moved = seconds if self._space.timed else 0.0
            courses = tuple(one._replace(value=one.value + moved) for one in fix.courses)
            self.fix = fix._replace(
                time=fix.time + seconds, origin=fix.origin + seconds, courses=courses
            )

    def at(self, now: float) -> Estimate | None:
        if not self.fix:
            return None
        fix, dispute = self.fix.at(now), self.disputed(now)
        age, grade = max(0.0, now - fix.origin), fix.lineage.grade
        # A node that was suspended has not yet noticed that its fix has lapsed.
        recent = now - self._chosen < max(self.lapse, fix.lapse)
        tracking = self.offered is not None and recent
        doubt = dispute.size if dispute and dispute.widens else 0.0
        doubt = UNKNOWN if grade == Grade.PROVISIONAL else doubt
        offset = wrapped(self._space, [course.value for course in fix.courses])
        sigma = tuple(math.sqrt(course.variance + doubt * doubt) for course in fix.courses)
        rate = tuple(course.rate for course in fix.courses)
        if self._space.timed:
            offset += (rate[0] / (1 - rate[0]),)
            sigma += (math.sqrt(fix.courses[0].rate_variance),)
        return Estimate(
            state="tracking" if tracking else "holdover",
            offset=offset,
            sigma=sigma,
            rate=rate,
            bound=fix.bound + doubt if fix.bound < math.inf and doubt < UNKNOWN else None,
            anchored=grade == Grade.ANCHORED and (tracking or self._defines_time()),
            dispute=dispute.size if dispute and dispute.widens else None,
            age=age,
            root=fix.lineage.root.id,
        )

    def _defines_time(self) -> bool:
        fix = self.fix
        return bool(fix and not fix.variance and fix.lineage.root == self.candidacy.rank)

    def _alive(self, now: float) -> list[Fix]:
        """The offers that carry a live lineage's latest wave, or nearly."""
        news = self._news
        if len(news) > 2 * len(self._offers) + 8:
            kept = {fix.lineage for fix in self._offers.values()}
            self._news = news = {
                key: one for key, one in news.items() if key in kept or one[1] > now
            }
        return [
            fix
            for fix in self._offers.values()
            if now < (wave := news[fix.lineage])[1] and fix.origin > wave[0] - fix.lapse / 2
        ]

    def _surest(self, offers: list[Fix], now: float) -> Fix | None:
        if not offers:
            return None
        lineage = min(fix.lineage for fix in offers)

        def doubt(fix: Fix) -> tuple[bool, float]:
            age, wander = now - fix.time, fix.wander
            return fix.bound == math.inf, sum(one.after(age, wander)[2] for one in fix.courses)

        return min((fix for fix in offers if fix.lineage == lineage), key=doubt)

    def _adopt(self, new: Fix, *, weigh: bool) -> None:
        old = self.fix
        if old and old is not new and self._space.timed:
            predicted = old.at(new.time)
            gap = new.courses[0].value - predicted.courses[0].value
            noise = 6 * math.sqrt(new.variance + predicted.variance)
            limit = new.bound + predicted.bound
            same = old.lineage.reference == new.lineage.reference
            if abs(gap) > (limit if limit < math.inf else noise) + 1e-9:
                self._journal.event("time_steps", f"network time stepped by {-gap:+.6g} s")
            elif weigh and same and abs(gap) < noise / 2:
                soon = new.time + self.lapse / 4
                if old.at(soon).variance < _SURER * new.at(soon).variance:
                    bound = min(predicted.bound, new.bound + abs(gap))
                    new = new._replace(courses=predicted.courses, bound=bound)
        self.fix = self.offered = new

    def _compare_anchors(self, offer: Fix, now: float) -> None:
        """Two fixed nodes' times meet here, so this node can tell whether they agree."""
        own = self.offered
        if not own or own.anchor == offer.anchor:
            return
        if any(one.lineage.grade or one.lineage.root.free for one in (own, offer)):
            return
        own = own.at(offer.time)
        pairs = zip(own.courses, offer.courses, strict=True)
        gap = max(map(abs, wrapped(self._space, [a.value - b.value for a, b in pairs])))
        if gap > 5 * math.sqrt(own.variance + offer.variance):
            slack = own.bound + offer.bound
            self.on_dispute(Dispute(now, gap + (slack if slack < math.inf else 0.0), True), now)

    def _report_disputes(self, now: float) -> None:
        if contradicted := self.candidacy.contradicted:
            rivalled = bool(self.offered and self.offered.lineage.grade == Grade.ANCHORED)
            size = abs(contradicted[1]) + (self.fix.bound if self.fix and rivalled else 0.0)
            self.on_dispute(Dispute(now, min(size, UNKNOWN / 2), rivalled), now)
        if not (dispute := self.disputed(now)):
            self._journal.mended(_DISPUTED)
        elif dispute.widens:
            text = f"the fixed nodes disagree by about {dispute.size:.1g}"
            self._journal.problem(_DISPUTED, "reference_disputes", text)
        else:
            text = f"the reference is {dispute.size:.2g} s from the network, and on probation"
            self._journal.problem(_DISPUTED, "reference_probations", text)
