"""When is a run over? Every backend asks this one observer, which has no I/O and no clock."""

import math

from syncmesh.backends.plan import Progress
from syncmesh.backends.stall import Stall
from syncmesh.network.model import Event, Network
from syncmesh_agent.protocol.node_report import NodeReport

# How long a link between two running agents may stay down, unexplained, before it is believed.
_GRACE = 4.0
# A trial of a link that delivers 30% is nearly always over by then. Weaker ones can take longer.
_TRIAL_GRACES = 3


class Watch:
    def __init__(self, network: Network, *, waits_for_trials: bool = True) -> None:
        self.reports: dict[str, NodeReport] = {}
        self.lost: dict[str, str] = {}
        self._nodes = len(network.node_ids)
        self._unfinished = set(network.node_ids)
        self._roots: set[str] = set()
        self._events_left = sum(not event.every for event in network.events)
        # A run cannot wait for what never ends: these nodes, and links, come and go for ever.
        self._fickle = {(event.node, event.peer) for event in network.events if event.every}
        self._unfinished.difference_update(node for node, peer in self._fickle if peer is None)
        self._waits_for_trials = waits_for_trials
        self._used: dict[str, frozenset[str]] = {}
        self.stall = Stall()
        self._cut = {pair for pair, faults in network.link_faults.items() if faults.loss >= 1}
        self.severed: set[tuple[str, str]] = set()
        """Each (sender, receiver) that a timed event has cut."""
        slowest = max((faults.slowest for faults in network.link_faults.values()), default=0.0)
        self._grace = _GRACE + 8 * slowest
        self._changed = 0.0
        self._rounds = self._epoch = 0
        self._wait: float | None = None
        """How long after the last change the run is over; None until worked out."""

    def on_report(self, report: NodeReport, now: float) -> None:
        node, earlier = report.id, self.reports.get(report.id)
        self.reports[node] = report
        self._used.pop(node, None)
        self._rounds, self._epoch = max(self._rounds, report.rounds), max(self._epoch, report.epoch)
        revived = self.lost.pop(node, None) is not None
        excused = report.state == "joining" and (node, None) in self._fickle
        (self._unfinished.discard if report.final or excused else self._unfinished.add)(node)
        (self._roots.add if report.trace else self._roots.discard)(node)
        if revived or not earlier or (earlier.epoch, earlier.state) != (report.epoch, report.state):
            self._touch(now, node)
        self._wait = None

    def on_lost(self, node: str, why: str, now: float) -> None:
        self.lost[node] = why
        self._forget(node, now)
        self._unfinished.discard(node)

    def on_restart(self, node: str, now: float) -> None:
        self.lost.pop(node, None)
        self._forget(node, now)
        if (node, None) not in self._fickle:
            self._unfinished.add(node)

    def on_event(self, event: Event, now: float) -> None:
        self._events_left -= not event.every
        if event.action == "link_down":
            self.severed |= _directions(event)
        elif event.action == "link_up":
            self.severed -= _directions(event)
        self._touch(now, event.node, event.peer)

    def settled(self, now: float) -> bool:
        """Every remaining agent has an answer, and for the network as it now is."""
        if self._events_left > 0 or self._unfinished or not (self.reports or self.lost):
            return False
        if self._wait is None:
            self._wait = max(map(self._doubt, self.reports.values()), default=0.0)
        return now - self._changed >= self._wait

    def standing(self, *, settled: bool) -> tuple[dict[str, NodeReport], dict[str, str]]:
        """The reports and the losses. A run may settle while a fickle node is starting again."""
        starting = {node for node, peer in self._fickle if peer is None and node not in self.lost}
        starting -= {node for node, report in self.reports.items() if report.final or not settled}
        reports = {node: one for node, one in self.reports.items() if node not in starting}
        return reports, self.lost | dict.fromkeys(
            starting if settled else (), "it keeps restarting"
        )

    def suspects(self) -> set[str]:
        """Agents that are not known to be lost, although a neighbour has given up on them."""
        return {
            peer
            for report in self.reports.values()
            if report.state != "joining"
            for peer, why in report.missing.items()
            if why == "silent" and peer not in self.lost
        }

    def progress(self, now: float) -> Progress:
        figures = [self.reports[root].trace[-1][1] for root in self._roots]
        ready = self._nodes - len(self._unfinished) - len(self.lost)
        error = max(figures, default=None)
        self.stall.update(now, ready, error, self._rounds, self._epoch)
        return Progress(
            phase="solving",
            nodes=self._nodes,
            ready=ready,
            lost=len(self.lost),
            rounds=self._rounds,
            error=error,
            stall=self.stall.explain(now, self.reports, self._rounds, self._epoch),
        )

    def tracking(self, elapsed: float, duration: float) -> Progress:
        lost = sum((node, None) not in self._fickle for node in self.lost)
        return Progress(
            phase="tracking", nodes=self._nodes, lost=lost, elapsed=elapsed, duration=duration
        )

    def _doubt(self, report: NodeReport) -> float:
        """How long this report must stand unchanged to be believed."""
        node = report.id
        if not report.final:
            return 0.0
        for peer in report.neighbours:
            other = self.reports.get(peer)
            if other and peer not in self._used:
                self._used[peer] = frozenset(other.neighbours)
            agreed = other and other.epoch == report.epoch and node in self._used[peer]
            if not agreed or self._is_cut(node, peer):
                return math.inf
        waits = {"unmeasured": 0.0, "weak": 0.0}
        if self._waits_for_trials:
            waits |= {"on_trial": _TRIAL_GRACES * self._grace, "probation": math.inf}
        return max(
            (
                waits.get(why, self._grace)
                for peer, why in report.missing.items()
                if peer not in self.lost
                and not self._is_cut(node, peer)
                and not (why != "on_trial" and self._comes_and_goes(node, peer))
            ),
            default=0.0,
        )

    def _comes_and_goes(self, node: str, peer: str) -> bool:
        return not self._fickle.isdisjoint([(node, None), (peer, None), (node, peer), (peer, node)])

    def _is_cut(self, node: str, peer: str) -> bool:
        pairs = (node, peer), (peer, node)
        return any(pair in self._cut or pair in self.severed for pair in pairs)

    def _forget(self, node: str, now: float) -> None:
        self.reports.pop(node, None)
        self._used.pop(node, None)
        self._roots.discard(node)
        self._touch(now, node)

    def _touch(self, now: float, node: str, peer: str | None = None) -> None:
        self._wait = None
        if (node, peer) not in self._fickle:
            self._changed = now


def _directions(event: Event) -> set[tuple[str, str]]:
    assert event.peer is not None
    forward = event.node, event.peer
    return {forward} if event.one_way else {forward, (event.peer, event.node)}
