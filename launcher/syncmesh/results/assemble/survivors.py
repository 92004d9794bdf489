"""The network that the agents ended up solving, and how it differs from the one they began with."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from syncmesh.analysis.gauge import Gauge
from syncmesh.backends.plan import Outcome
from syncmesh.network.model import Floats, Network
from syncmesh.network.surviving import surviving_network
from syncmesh.results.figures import count, listing, names
from syncmesh_agent.protocol.node_report import NodeReport

Pair = tuple[str, str]

# Where the two ends of a link give different reasons, the first one here says more.
_LEFT_OUT = {
    "mismatch": "the ends disagree on settings or measurements",
    "weak": "too few messages arrive",
    "one_way": "messages pass one way only",
    "probation": "the link or an end comes and goes",
    "on_trial": "it could not be shown that enough messages arrive",
    "unmeasured": "there is no measurement",
    "silent": "no message passes",
}
_LOSSY = ("weak", "on_trial")
_FEW = 0.2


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
        offsets = np.full((len(network.node_ids), network.space.size), np.nan)
        roots = self._winning_roots()
        for node, report in self.reports.items():
            if report.offset is None or not np.isfinite(report.offset).all():
                continue
            # Until the root's claim reaches it, a node counts from itself or from a loser.
            informed = report.root in roots and (self._moved(report.offset) or report.root == node)
            if informed or report.state == "converged":
                offsets[network.index[node]] = report.offset
        return offsets

    def _moved(self, offset: Sequence[float]) -> bool:
        return tuple(offset) != self._whole.space.identity

    def _winning_roots(self) -> set[str]:
        network, ranks = self.network, defaultdict(list)
        for node, report in self.reports.items():
            if report.root is not None:
                rank = report.gauge != "fixed", report.root_priority, report.root
                ranks[network.component_labels[network.index[node]]].append(rank)
        return {min(claims)[2] for claims in ranks.values()}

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
            forward, backward = self._delivery(tail, head)
            shares = f" ({forward:.0%} and {backward:.0%} arrive)" if reason in _LOSSY else ""
            by_reason[reason].append(f"{tail} - {head}{shares}")
        for reason, links in by_reason.items():
            yield f"{count(len(links), 'link')} left out, since {_LEFT_OUT[reason]}: {names(links)}"
        if self.lost or self._cut:
            yield from self._changes_of_reference()

    def left_out(self) -> dict[Pair, tuple[str, tuple[float, float]]]:
        """By both orders of its ends: why a link was not used, and its delivery in that order."""
        return {
            ends: (reason, self._delivery(*ends))
            for pair, reason in self._cut.items()
            for ends in (pair, pair[::-1])
        }

    def _delivery(self, tail: str, head: str) -> tuple[float, float]:
        """Each end measures what reaches it. A released agent does not, and is taken to agree."""
        forward, backward = (
            self.reports[node].delivery.get(peer) if node in self.reports else None
            for node, peer in ((head, tail), (tail, head))
        )
        known = next((share for share in (forward, backward) if share is not None), 0.0)
        return known if forward is None else forward, known if backward is None else backward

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
                if any(0 < share < _FEW for share in self._delivery(tail, head)):
                    reasons.add("weak")
                cut[tail, head] = next((why for why in _LEFT_OUT if why in reasons), "silent")
        return cut

    def _in_the_agents_gauge(self, network: Network) -> Network:
        """A root that stands in for a lost reference may hold its last offset, and not zero.

        So does a reference on probation.
        """
        held = {
            node: report.offset
            for node, report in self.reports.items()
            if report.state == "converged"
            and (report.root, report.gauge) == (node, "root")
            and report.offset is not None
            and self._moved(report.offset)
        }
        return replace(network, fixed={**held, **network.fixed}) if held else network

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
        if datum := [node for node in whole.datum if node in self.lost]:
            yield f"the reference changed: nodes of the zero mean were lost: {names(datum)}"
        elif whole.datum and left.component_labels.max() == whole.component_labels.max():
            return
        elif whole.zero_mean and after.centred.any():
            old_sizes = np.bincount(whole.component_labels)
            if sorted(sizes) != sorted(old_sizes):
                yield "the reference changed: zero is now the mean of each part that is left"
        elif stand_ins:
            yield f"the reference changed: offsets are now relative to {names(stand_ins)}"


def _pairs(network: Network) -> Iterator[Pair]:
    ids = network.node_ids
    for tail, head in zip(network.tails.tolist(), network.heads.tolist(), strict=True):
        yield ids[tail], ids[head]
