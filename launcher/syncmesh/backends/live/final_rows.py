"""Restates the end of a live run as a network with stored rows, so it is assessed as any other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import median
from typing import Any, cast

import numpy as np

from syncmesh.backends.live.details import LiveDetails, LiveNode, link_qualities
from syncmesh.backends.live.links import Sources, pair, row_pairs
from syncmesh.backends.plan import Outcome
from syncmesh.network.model import Floats, Network
from syncmesh_agent.config.sensing_section import parse_sensing
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.spaces.space import Space

Statuses = Mapping[str, Mapping[str, Any]]
Reports = Mapping[str, NodeReport]

_MOST_WARNINGS = 10
_LASTING_IN_FIRST_RELEASE = "disconnections", "silences"
_STAMPS = {
    "kernel": "clocks were probed over UDP with kernel time stamps",
    "user": (
        "some or all probes had user-space time stamps, which are far coarser than a kernel's "
        "(that takes UDP on Linux, and no broker)"
    ),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Measured:
    network: Network
    """Its rows are those of the last solve. For clocks, time 0 is `instant`."""
    outcome: Outcome
    instant: float | None
    details: LiveDetails
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def conclude(network: Network, outcome: Outcome) -> Measured:
    statuses = {node: one for node, one in outcome.sensing.items() if node not in outcome.lost}
    sources = Sources(network, probe=network.space.timed)
    reports, instant = outcome.reports, None
    if network.space.timed:
        dated = (reports[node] for node in network.node_ids if node in reports)
        instant = next((one.instant for one in dated if one.instant and one.neighbours), None)
        reports = {node: _moved(network.space, report, instant) for node, report in reports.items()}
    truth = None if sources.measures_differences else _truth(network, statuses, reports)
    kinds = {status["stamps"] for status in statuses.values()}
    stamps = next((kind for kind in ("user", "kernel") if kind in kinds), None)
    measured = replace(_with_last_rows(network, sources, statuses, reports), truth=truth)
    emulated = list(_emulated_parts(network, sources, statuses))
    details = LiveDetails(
        stamps=stamps,
        emulated=emulated,
        nodes={
            node: cast(LiveNode, {key: one.get(key) for key in LiveNode.__annotations__})
            for node, one in statuses.items()
        },
        links=link_qualities(measured, reports),
    )
    return Measured(
        network=measured,
        outcome=replace(outcome, reports=reports),
        instant=instant,
        details=details | outcome.tracking.details(),
        notes=(*emulated, *([_STAMPS[stamps]] if stamps and outcome.simulated_s is None else [])),
        warnings=_warnings(statuses),
    )


def _moved(space: Space, report: NodeReport, instant: float | None) -> NodeReport:
    if report.offset is None or report.instant is None or instant is None:
        return report
    moved = space.advance(report.offset, instant - report.instant)
    return replace(report, offset=moved, instant=instant)


def _with_last_rows(
    network: Network, sources: Sources, statuses: Statuses, reports: Reports
) -> Network:
    index, space, size = network.index, network.space, network.space.measured
    # An agent keeps a pose as it was measured, and any other value as the neighbour sees it.
    outward = space.inverse if space.commutes else tuple
    rows = [
        (index[node], index[peer], outward(value), weight, _since(time, node, reports))
        for node, status in statuses.items()
        if node in reports
        for peer, value, weight, time in status["solve"]["rows"]
    ]
    measured = {pair(network.node_ids[row[0]], network.node_ids[row[1]]) for row in rows}
    for row, link in enumerate(row_pairs(network)):
        used = all(a in reports and b in reports[a].neighbours for a, b in (link, link[::-1]))
        # A link that the agents left out keeps one row, so that the result can name it.
        if link in sources.stored or not (used or link in measured):
            measured.add(link)
            ends = network.tails[row], network.heads[row]
            rows.append((*ends, network.values[row], network.weights[row].ravel(), 0.0))
    tails, heads, values, weights, times = zip(*rows, strict=True) if rows else [()] * 5
    return replace(
        network,
        tails=np.array(tails, dtype=np.intp),
        heads=np.array(heads, dtype=np.intp),
        values=np.array(values, dtype=float).reshape(-1, space.value_size),
        weights=np.array(weights, dtype=float).reshape(-1, size, size),
        times=np.array(times, dtype=float) if network.space.timed else None,
        time_origin=0.0,
        scale_known=True,
    )


def _since(reading: float, node: str, reports: Reports) -> float:
    """From a reading of a node's clock to network time after its report's instant."""
    report = reports[node]
    if report.offset is None or report.instant is None:
        return 0.0
    offset, drift = report.offset
    root = reports.get(report.root or node)
    if report.gauge == "mean" and root and root.offset:
        # The agents solve in the root's seconds, and take the mean off afterwards.
        drift -= root.offset[1]
    return (reading - report.instant - offset) / (1 + drift)


def _truth(network: Network, statuses: Statuses, reports: Reports) -> Floats | None:
    """NaN for a real node, and for one whose hidden state runs on another machine's clock."""
    hidden = {
        node: Oscillator.of(emulation, network.space)
        for node, status in statuses.items()
        if (emulation := parse_sensing({"emulation": status["emulation"]}).emulation)
    }
    if not hidden:
        return None
    truth = np.full((len(network.node_ids), network.space.size), np.nan)
    solved = median(status["solve"]["time"] for status in statuses.values())
    for node, oscillator in hidden.items():
        root = reports[node].root if node in reports else None
        if not root or root not in statuses or root not in reports:
            continue
        if statuses[root]["boot"] != statuses[node]["boot"]:
            continue
        offset, instant = reports[root].offset, reports[root].instant
        if not network.space.timed:
            truth[network.index[node]] = oscillator.state(solved)
        elif root in hidden and offset and instant:
            # The system time at which the root's clock showed the instant.
            system = shown = instant + offset[0]
            for _ in range(3):
                system = shown - hidden[root].state(system)[0]
            drift = oscillator.rate(system)[0] / (1 + hidden[root].rate(system)[0])
            truth[network.index[node]] = (oscillator.state(system)[0], drift)
    return truth


def _emulated_parts(network: Network, sources: Sources, statuses: Statuses) -> Iterator[str]:
    emulated = sum(status["emulation"] is not None for status in statuses.values())
    if emulated:
        share = "all" if emulated == len(statuses) else f"{emulated} of {len(statuses)}"
        if network.space.timed:
            yield f"{share} clocks are emulated, with a hidden offset and drift"
        else:
            yield f"{share} nodes are emulated, with a hidden state"
    if emulated and (links := sum(map(len, sources.emulated_links.values())) // 2):
        yield f"emulated links, which add random noise to the difference of two states: {links}"


def _warnings(statuses: Statuses) -> tuple[str, ...]:
    found = []
    if not any(one["solve"]["rows"] for one in statuses.values()):
        explained = any(one["events"] for one in statuses.values())
        advice = "" if explained else ": a link needs about 2 s, so try a longer --duration"
        found.append(f"nothing was measured{advice}")
    past = []
    for node, status in statuses.items():
        kinds = {text: kind for kind, text in status["events"].items()}
        for text in dict.fromkeys([*status["problems"], *kinds]):
            count = status["counters"].get(kinds.get(text), 1)
            words = f"node {node!r}: {text}" + f" ({count} times)" * (count > 1)
            lasting = kinds.get(text) in status.get("lasting", _LASTING_IN_FIRST_RELEASE)
            if lasting and text not in status["problems"]:
                past.append(f"earlier, and since mended: {words}")
            else:
                found.append(words)
    found += past
    if len(found) > _MOST_WARNINGS:
        rest = len(found) - _MOST_WARNINGS
        found[_MOST_WARNINGS:] = [f"and {rest} more: see the counters under `live` in the result"]
    return tuple(found)
