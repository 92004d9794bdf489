"""The `live` part of a result. Its users index it, so these are typed dictionaries."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

# Pydantic checks the standard library's TypedDict only from Python 3.12.
from typing_extensions import TypedDict

from syncmesh.backends.live.readings import NodeSeries
from syncmesh.network.model import Network
from syncmesh_agent.protocol.node_report import NodeReport


class TrackingFigures(TypedDict, total=False):
    """The errors are there only if some node's truth is known."""

    reads: int
    available: float
    anchored: float
    rms_error: float
    median_error: float
    p99_error: float
    worst_error: float
    covered: float
    bound_violations: int


class LiveNode(TypedDict, total=False):
    """A node's last reading. What its agent does not report is None."""

    state: str
    sigma: list[float] | None
    bound: float | None
    anchored: bool | None
    dispute: float | None
    rate: list[float] | None
    age: float | None
    stamps: str | None
    problems: list[str] | None
    counters: dict[str, int] | None


class LiveLink(TypedDict):
    ends: list[str]
    sigma: float | None
    """Of the first coordinate, from all the rows that the link gave to the last solve."""
    delivery: list[float | None]
    """The share of messages that arrive at the second end, and at the first."""


class LiveDetails(TypedDict, total=False):
    stamps: str | None
    emulated: list[str]
    """What was emulated, in words. Empty if every measurement was real."""
    tracking: TrackingFigures
    nodes: dict[str, LiveNode]
    links: list[LiveLink]
    history: dict[str, NodeSeries]


@dataclass(frozen=True, slots=True)
class LogSummary:
    figures: TrackingFigures | None = None
    history: dict[str, NodeSeries] | None = None

    def details(self) -> LiveDetails:
        found = LiveDetails()
        if self.figures:
            found["tracking"] = self.figures
        if self.history:
            found["history"] = self.history
        return found


def link_qualities(measured: Network, reports: Mapping[str, NodeReport]) -> list[LiveLink]:
    """One entry for each pair of nodes. `measured` has the rows of the last solve."""
    ids = measured.node_ids
    weights: dict[tuple[str, str], float] = defaultdict(float)
    pairs = np.sort([measured.tails, measured.heads], axis=0).T.tolist()
    for (tail, head), weight in zip(pairs, measured.weights[:, 0, 0].tolist(), strict=True):
        weights[ids[tail], ids[head]] += weight

    def uses(node: str, peer: str) -> bool:
        return node in reports and peer in reports[node].neighbours

    def arriving(node: str, peer: str) -> float | None:
        """An agent states a share only if some messages are lost, or the link is not in use."""
        if node not in reports or peer not in reports:
            return None
        return reports[node].delivery.get(peer, 1.0 if uses(node, peer) else None)

    return [
        LiveLink(
            ends=[one, other],
            sigma=1 / math.sqrt(weight) if uses(one, other) and uses(other, one) else None,
            delivery=[arriving(other, one), arriving(one, other)],
        )
        for (one, other), weight in weights.items()
    ]
