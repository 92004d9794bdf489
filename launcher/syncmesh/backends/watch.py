"""When is a run over? Every backend asks this one observer, which has no I/O and no clock."""

from syncmesh.backends.plan import Progress
from syncmesh.network.model import Event, Network
from syncmesh_agent.protocol.report import NodeReport

# How long a link between two running agents may stay down, unexplained, before it is believed.
_GRACE = 4.0


class Watch:
    def __init__(self, network: Network) -> None:
        self.reports: dict[str, NodeReport] = {}
        self.lost: dict[str, str] = {}
        self._nodes = len(network.node_ids)
        self._unfinished = set(network.node_ids)
        self._roots: set[str] = set()
        self._events_left = len(network.events)
        self._cut = {pair for pair, faults in network.link_faults.items() if faults.loss >= 1}
        self.severed: set[tuple[str, str]] = set()
        """Each (sender, receiver) that a timed event has cut."""
        slowest = max((f.delay + f.jitter for f in network.link_faults.values()), default=0.0)
        self._grace = _GRACE + 8 * slowest
        self._changed = 0.0
        self._rounds = 0
        self._wait: float | None = None
        """How long after the last change the run is over; None until worked out."""

    def on_report(self, report: NodeReport, now: float) -> None:
        node, earlier = report.id, self.reports.get(report.id)
        self.reports[node] = report
        self._rounds = max(self._rounds, report.rounds)
        revived = self.lost.pop(node, None) is not None
        (self._unfinished.discard if report.final else self._unfinished.add)(node)
        (self._roots.add if report.trace else self._roots.discard)(node)
        if revived or not earlier or (earlier.epoch, earlier.state) != (report.epoch, report.state):
            self._touch(now)

    def on_lost(self, node: str, why: str, now: float) -> None:
        self.lost[node] = why
        self._forget(node, now)
        self._unfinished.discard(node)

    def on_restart(self, node: str, now: float) -> None:
        self.lost.pop(node, None)
        self._forget(node, now)
        self._unfinished.add(node)

    def on_event(self, event: Event, now: float) -> None:
        self._events_left -= 1
        if event.action == "link_down":
            self.severed |= _directions(event)
        elif event.action == "link_up":
            self.severed -= _directions(event)
        self._touch(now)

    def settled(self, now: float) -> bool:
        """Every remaining agent has an answer, and for the network as it now is."""
        if self._events_left > 0 or self._unfinished:
            return False
        if self._wait is None:
            self._wait = max(map(self._doubt, self.reports.values()), default=0.0)
        return now - self._changed >= self._wait

    def suspects(self) -> set[str]:
        """Agents that are not known to be lost, although a neighbour has given up on them."""
        return {
            peer
            for report in self.reports.values()
            if report.state != "joining"
            for peer, why in report.missing.items()
            if why == "silent" and peer not in self.lost
        }

    def progress(self) -> Progress:
        figures = [self.reports[root].trace[-1][1] for root in self._roots]
        return Progress(
            phase="solving",
            nodes=self._nodes,
            ready=self._nodes - len(self._unfinished) - len(self.lost),
            lost=len(self.lost),
            rounds=self._rounds,
            error=max(figures, default=None),
        )

    def _doubt(self, report: NodeReport) -> float:
        """How long this report must stand unchanged to be believed."""
        for peer in report.neighbours:
            other = self.reports.get(peer)
            agreed = other and other.epoch == report.epoch and report.id in other.neighbours
            if not agreed or self._is_cut(report.id, peer):
                return float("inf")
        unexplained = (
            why != "unmeasured" and peer not in self.lost and not self._is_cut(report.id, peer)
            for peer, why in report.missing.items()
        )
        return self._grace if any(unexplained) else 0.0

    def _is_cut(self, node: str, peer: str) -> bool:
        pairs = (node, peer), (peer, node)
        return any(pair in self._cut or pair in self.severed for pair in pairs)

    def _forget(self, node: str, now: float) -> None:
        self.reports.pop(node, None)
        self._roots.discard(node)
        self._touch(now)

    def _touch(self, now: float) -> None:
        self._changed, self._wait = now, None


def _directions(event: Event) -> set[tuple[str, str]]:
    assert event.peer is not None
    forward = event.node, event.peer
    return {forward} if event.one_way else {forward, (event.peer, event.node)}
