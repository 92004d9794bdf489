"""The exchange of adverts by which time flows from node to node, without waiting for a solve.

The root starts a wave each period, and a node passes it on as soon as it has taken it. A node
that has just come up asks its neighbours, so it needs no wave.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.tracking import advert as adverts
from syncmesh_agent.tracking import probe_weights as weights
from syncmesh_agent.tracking.advert import Advert
from syncmesh_agent.tracking.answers import Answers
from syncmesh_agent.tracking.course import Difference, combined
from syncmesh_agent.tracking.fix import Fix
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.tracking.polish import Polish
from syncmesh_agent.tracking.probe_pace import ProbePace
from syncmesh_agent.tracking.stored import stored_differences
from syncmesh_agent.tracking.tracker import Tracker

# Short enough that a stand-in has taken over before any answer is five seconds old.
_LEAST_LAPSE = 3.0
_WAVES_MISSED = 3.5
_QUICKEST_WAVES = 0.5
# Two neighbours that have lost their source can answer each other's news for ever, and repeats
# would multiply it. So news waits this long after the last.
_LEAST_GAP = 0.02
# From this period on, a neighbour that takes its time from elsewhere gets only some of the waves.
_THRIFTY_PERIOD, _THRIFTY_STRIDE = 2.0, 2.5
_REST_PER_SQUARED_PAUSE = 30.0


@dataclass(slots=True)
class _Peer:
    era: int = 0
    echo: tuple[float, float] | None = None
    """The time in its last advert, and this node's time when that came."""
    in_touch_until: float = -math.inf
    answering_until: float = -math.inf
    """Sooner than `in_touch_until`: a node that was itself cut off must not begin to lead."""
    pause: float = math.inf
    met: float = -math.inf
    told_at: float = -math.inf
    following: bool = False
    """It takes its time from this node."""
    followed: bool = False
    """It was last told that this node takes its time from it."""
    misfit: bool = False
    coarsest: weights.Sigmas = (0.0, 0.0)


class Flow:
    def __init__(
        self,
        setup: NodeSetup,
        journal: Journal,
        *,
        interval: float,
        accuracy: float | None,
        window: float,
        probation: float,
        measured: Callable[[str, float], Difference | None],
        send: Callable[[str, bytes], None],
        on_peer_step: Callable[[str], None],
    ) -> None:
        """`measured` gives this end's estimate of a link at a time, if it has one."""
        self.pace = ProbePace(interval, accuracy)
        self._shortest_period = min(setup.timing.epoch_interval, 1.0) / 2
        self._set_period()
        self.tracker = Tracker(setup, journal, self._lapse, probation)
        self._setup, self._journal, self._clock = setup, journal, setup.space.timed
        self._measured, self._send, self._on_peer_step = measured, send, on_peer_step
        self._polish = Polish(clock=self._clock)
        self._answers = Answers(setup, self._lapse, window)
        self._stored = stored_differences(setup)
        self._peers: dict[str, _Peer] = {}
        self._silent: dict[str, float] = {}
        """Neighbours that send no adverts, and until when a solve vouches for each."""
        self._era = 0
        self._owing = False
        self._coarsest = 0.0, 0.0
        self._told: tuple[Fix | None, object] = None, None
        self._told_at = self._leading_since = self._adapted = -math.inf

    @property
    def deadline(self) -> float:
        if self._owing:
            return self._told_at + _LEAST_GAP
        if not self.tracker.leads:
            return min(self._told_at + 1.5 * self.period, self.tracker.next_lapse)
        # Young links improve quickly, so a new root does not wait out a long period.
        young = max(_QUICKEST_WAVES, (self._told_at - self._leading_since) / 2)
        return self._told_at + min(self.period, young)

    @property
    def rest(self) -> float:
        """The least time between solves. They cost more than probes, so they thin out faster;
        but a released neighbour has no other way to get the time."""
        rest = _REST_PER_SQUARED_PAUSE * self.pace.pause**2
        return rest if rest > 1 and not self._silent else 0.0

    def on_met(self, peer: str, now: float, *, speaks: bool) -> None:
        self.tracker.on_offer(peer, None, now)
        self._polish.forget(peer)
        if speaks:
            self._silent.pop(peer, None)
            self._peers[peer] = _Peer(met=now)
            self._tell(peer, self._offer(now), now, asking=True)
        else:
            self._peers.pop(peer, None)
            self._silent.setdefault(peer, -math.inf)

    def ask(self, peer: str, now: float, *, again: bool = False) -> None:
        """Get in touch with a neighbour over a link that this end has measured."""
        known = self._peers.get(peer)
        if known and (again or now > known.in_touch_until) and self._measured(peer, now):
            self._tell(peer, self._offer(now), now, asking=True)

    def on_advert(self, peer: str, note: bytes, now: float) -> None:
        known = self._peers.get(peer)
        try:
            advert = adverts.decode(note, self._setup.space.measured, clock=self._clock)
        except ValueError:
            self._journal.event("advert_malformed")
            return
        if known is None:
            return
        if advert.era != known.era:
            known.era = advert.era
            self._polish.forget(peer)
            self._on_peer_step(peer)
        known.echo = advert.time, now
        known.misfit, known.coarsest = advert.misfit, advert.coarsest
        known.pause, known.following = advert.pause or math.inf, advert.following
        foremost = self.tracker.candidacy.foremost_peers
        (foremost.add if advert.foremost else foremost.discard)(peer)
        if link := self._link(peer, advert, now):
            self._take(peer, advert, link, now)
        else:
            known.answering_until = -math.inf
            self.tracker.on_offer(peer, None, now)
        self.on_timer(now)
        if advert.asking and known.told_at < now:
            self._tell(peer, self._offer(now), now)

    def on_solve(self, report: NodeReport, time: float, now: float, *, last: bool) -> None:
        """`time` is when the solve's measurements held. `last`: no other solve will follow."""
        if not (answer := self._answers.fix(report, time, now)):
            return
        self._polish.on_solve(report.residuals, answer.time)
        self._name_misfits()
        tracker, whole = self.tracker, not (report.degraded or report.missing)
        tracker.candidacy.on_solve(answer, whole=whole or last)
        bordering = self._silent.keys() & report.neighbours
        for peer in bordering:
            self._silent[peer] = now + answer.lapse
        # Released agents pass no adverts, so beside them the time must come from the solves.
        needed = bordering or (last and not tracker.offered)
        if needed and report.root != self._setup.id:
            graded = self._answers.graded(answer, report, tracker.fix, hurry=last)
            heard = tracker.hears(answer.lineage.root.id, now)
            tracker.on_offer(None, None if heard else graded, now)
        self.on_timer(now)

    def on_timer(self, now: float) -> None:
        """Choose again, and tell the neighbours if there is news or it is time."""
        tracker, led = self.tracker, self.tracker.leads
        company = [peer for peer, one in self._peers.items() if now < one.in_touch_until]
        company += [peer for peer, until in self._silent.items() if now < until]
        answered = any(now < one.answering_until for one in self._peers.values())
        tracker.choose(now, company, answered=answered or bool(self._silent.keys() & company))
        if tracker.leads and not led:
            self._leading_since = now
        fix, (told, told_dispute) = tracker.offered, self._told
        news = tracker.dispute is not told_dispute or bool(fix) != bool(told)
        wave = False
        if fix and told:
            wave = not tracker.leads and fix.origin > told.origin + self._lapse / 64
            news = news or fix.lineage != told.lineage
        hurried = self.pace.adapts and any(
            2 * one.pause < self.pace.pause for one in self._peers.values()
        )
        news = news or (hurried and self._adapt(now))
        self._owing = (news or wave) and now < self._told_at + _LEAST_GAP
        if self._owing or (not (news or wave) and now < self.deadline):
            return
        if self.pace.adapts and now - self._adapted > self.period / 2:
            self._adapt(now)
        self._told, self._told_at = (fix, tracker.dispute), now
        offer, links = self._offer(now), self._polish.links
        self._coarsest = weights.coarsest(
            (links[peer] for peer in company if peer in links),
            (self._peers[peer].coarsest for peer in company if peer in self._peers),
        )
        overdue = not (news or wave or tracker.leads)
        for peer, known in self._peers.items():
            new_source = (peer == tracker.source) != known.followed
            spared = now - known.told_at < self._stride and not (known.following or new_source)
            if news or overdue or not spared:
                self._tell(peer, offer, now, asking=overdue and bool(self._stride))

    def on_step(self, seconds: float) -> None:
        self._era = (self._era + 1) % 256
        self.tracker.on_step(seconds)
        self._polish.on_solve({}, 0.0)
        self._answers.restart()
        self._told_at = self._adapted = -math.inf
        self._leading_since += seconds
        for known in self._peers.values():
            known.echo, known.met = None, known.met + seconds
            known.in_touch_until += seconds
            known.answering_until += seconds
            known.told_at = -math.inf
        self._silent = {peer: until + seconds for peer, until in self._silent.items()}

    def probed_rows(self, peer: str, link: Difference) -> list[Measurement]:
        """A link is discredited if both ends find that it alone fails to close its cycles."""
        known, links = self._peers.get(peer), self._polish.links
        discredited = known and known.misfit and self._polish.worst == peer
        rivals = [other for key, other in links.items() if key != peer] if discredited else []
        return weights.rows(link, self._coarsest, rivals)

    def _set_period(self) -> None:
        self.period = max(self.pace.pause, self._shortest_period)
        self._lapse = max(_LEAST_LAPSE, _WAVES_MISSED * self.period)
        self._stride = _THRIFTY_STRIDE * self.period * (self.period >= _THRIFTY_PERIOD)

    def _adapt(self, now: float) -> bool:
        """True if the pace has quickened. A newcomer's haste is its own affair."""
        before = self.pace.pause
        settled = {
            peer: one
            for peer, one in self._peers.items()
            if now < one.in_touch_until and now - one.met > 4 * before
        }
        links = filter(None, (self._measured(peer, now) for peer in settled))
        self.pace.adapt(links, (one.pause for one in settled.values()))
        self._set_period()
        self.tracker.lapse, self._adapted = self._lapse, now
        return self.pace.pause < before

    def _name_misfits(self) -> None:
        for peer in self._setup.links:
            subject, gap = f"path to {peer!r}", self._polish.misfits.get(peer)
            if not gap:
                self._journal.mended(subject)
            elif subject not in self._journal.problems:
                text = f"it misses its cycles by {gap:.1g} s, so it is probably asymmetric"
                self._journal.problem(subject, "asymmetric_links", text)

    def _offer(self, now: float) -> Fix | None:
        return self.tracker.offered and self.tracker.offered.at(now)

    def _tell(self, peer: str, fix: Fix | None, now: float, *, asking: bool = False) -> None:
        known, dispute = self._peers[peer], self.tracker.disputed(now)
        # Clocks are dated by the link itself.
        echo = known.echo[0] + now - known.echo[1] if known.echo and not self._clock else None
        known.told_at, known.followed = now, peer == self.tracker.source
        advert = Advert(
            time=now,
            era=self._era,
            peer_era=known.era,
            asking=asking,
            following=known.followed,
            foremost=self._setup.priority == 0,
            misfit=self._polish.worst == peer,
            pause=self.pace.pause,
            coarsest=self._coarsest,
            echo=echo,
            fix=fix,
            link=self._measured(peer, now),
            dispute=dispute,
        )
        self._send(peer, adverts.encode(advert))

    def _link(self, peer: str, advert: Advert, now: float) -> Difference | None:
        """All that is known of the link, at the moment when the advert was sent."""
        current = advert.peer_era == self._era
        theirs = advert.link and current and advert.link.from_other_end(clock=self._clock)
        own = self._measured(peer, now)
        if not self._clock:
            if advert.echo is None or not current or not 0 <= now - advert.echo < 2 * self._lapse:
                return None
            sent = (now + advert.echo) / 2
            theirs = theirs and theirs._replace(time=sent)
        elif theirs:
            sent = theirs.time
        elif own:
            value, rate = own.courses[0][:2]
            sent = own.time + (advert.time - own.time + value) / (1 - rate)
        else:
            return None
        # After a long sleep, the queue is full of adverts that were true once.
        if abs(now - sent) > self._lapse:
            return None
        stored = self._stored.get(peer)
        parts = [theirs, own and own.at(sent), stored and stored._replace(time=sent)]
        found = [part for part in parts if part]
        return combined(found, self._setup.space.angles) if found else None

    def _take(self, peer: str, advert: Advert, link: Difference, now: float) -> None:
        fix, tracker = advert.fix, self.tracker
        known, lapse = self._peers[peer], max(self._lapse, fix.lapse if fix else 0.0)
        known.in_touch_until = now + lapse + self._stride
        known.answering_until = now + 2 * lapse / _WAVES_MISSED
        if dispute := advert.dispute:
            age = advert.time - dispute.origin
            tracker.on_dispute(dispute._replace(origin=link.time - age), now)
        link = self._polish.applied(peer, link)
        tracker.on_offer(peer, fix and fix.across(link, clock=self._clock), now)
