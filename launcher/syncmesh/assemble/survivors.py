"""The network that the agents ended up solving, and how it differs from the one they began with."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from syncmesh.analysis.gauge import Gauge
from syncmesh.backends.plan import Outcome
from syncmesh.network.model import Floats, Network
from syncmesh.network.surviving import surviving_network
from syncmesh.report.figures import count, listing, names
from syncmesh_agent.protocol.report import NodeReport

Pair = tuple[str, str]

# Where the two ends of a link give different reasons, the first one here says more.
_LEFT_OUT = {
    "mismatch": "the ends disagree on settings or measurements",
    "one_way": "messages pass one way only",
    "unmeasured": "there is no measurement",
    "silent": "no message passes",
}


class Survivors:
    def __init__(self, whole: Network, outcome: Outcome) -> None:
        self._whole = whole
        self._settled = outcome.ended == "settled"
        self.lost = dict(outcome.lost)
        if self._settled:
            absent = (node for node in whole.node_ids if node not in outcome.reports)
            self.lost = dict.fromkeys(absent, "it gave no answer") | self.lost
        self.reports: Mapping[str, NodeReport] = {
            node: report for node, report in outcome.reports.items() if node not in self.lost
        }
        self._cut = self._find_cut_links()
        network, self.rows = surviving_network(whole, self.lost, self._cut)
        self.network = self._in_the_agents_gauge(network)

    def offsets(self) -> Floats:
        network = self.network
        offsets = np.full((len(network.node_ids), network.space.dimension), np.nan)
        for node, report in self.reports.items():
            if report.offset is not None and np.isfinite(report.offset).all():
                offsets[network.index[node]] = report.offset
        return offsets

    def trust(self) -> Floats:
        """The share of its weight that each row kept. Agents list a link's rows in file order."""
        shares = np.ones(len(self.rows))
        seen: Counter[frozenset[str]] = Counter()
        for row, (tail, head) in enumerate(_pairs(self.network)):
            link = frozenset((tail, head))
            kept = self.reports[tail].trust.get(head, ()) if tail in self.reports else ()
            if seen[link] < len(kept):
                shares[row] = kept[seen[link]]
            seen[link] += 1
        return shares

    def notices(self) -> Iterator[str]:
        if self.lost:
            fates = (f"{node} ({fate})" for node, fate in self.lost.items())
            yield f"{count(len(self.lost), 'node')} lost: {listing(fates, len(self.lost))}"
        by_reason = defaultdict(list)
        for (tail, head), reason in self._cut.items():
            by_reason[reason].append(f"{tail} - {head}")
        for reason, links in by_reason.items():
            yield f"{count(len(links), 'link')} left out, since {_LEFT_OUT[reason]}: {names(links)}"
        if self.lost or self._cut:
            yield from self._changes_of_reference()

    def _find_cut_links(self) -> dict[Pair, str]:
        """A settled answer uses the links that both ends list. Before then, silence is no news."""
        used = {node: set(report.neighbours) for node, report in self.reports.items()}
        cut: dict[Pair, str] = {}
        for tail, head in _pairs(self._whole):
            if tail in self.lost or head in self.lost or (head, tail) in cut:
                continue
            if head in used.get(tail, ()) and tail in used.get(head, ()):
                continue
            reasons = {
                report.missing.get(peer)
                for node, peer in ((tail, head), (head, tail))
                if (report := self.reports.get(node)) and report.state != "joining"
            }
            if self._settled or any(reasons):
                cut[tail, head] = next((why for why in _LEFT_OUT if why in reasons), "silent")
        return cut

    def _in_the_agents_gauge(self, network: Network) -> Network:
        """A root that stands in for a lost reference may hold its last offset, and not zero."""
        if not (self.lost or self._cut):
            return network
        held = {
            node: report.offset
            for node, report in self.reports.items()
            if report.state == "converged"
            and (report.root, report.gauge) == (node, "root")
            and report.offset is not None
            and any(report.offset)
        }
        return replace(network, fixed={**held, **network.fixed})

    def _changes_of_reference(self) -> Iterator[str]:
        whole, left = self._whole, self.network
        if fixed := [node for node in whole.fixed if node in self.lost]:
            yield f"the reference changed: fixed nodes were lost: {names(fixed)}"
        if not left.node_ids:
            return
        before, after = Gauge.of(whole), Gauge.of(left)
        sizes = np.bincount(left.component_labels)
        anchors = [left.node_ids[node] for node in after.anchors[sizes > 1]]
        stand_ins = [node for node in anchors if not before.held[whole.index[node]]]
        if whole.zero_mean and after.centred.any():
            old_sizes = np.bincount(whole.component_labels)
            if sorted(sizes) != sorted(old_sizes):
                yield "the reference changed: zero is now the mean of each part that is left"
        elif stand_ins:
            yield f"the reference changed: offsets are now relative to {names(stand_ins)}"


def _pairs(network: Network) -> Iterator[Pair]:
    ids = network.node_ids
    for tail, head in zip(network.tails.tolist(), network.heads.tolist(), strict=True):
        yield ids[tail], ids[head]
