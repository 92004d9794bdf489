"""A live run's readings over time: as a table for `--history`, and summed up for the result."""

import csv
import math
from array import array
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from syncmesh.backends.live.details import LogSummary, TrackingFigures
from syncmesh.backends.live.readings import READ_INTERVAL as READ_INTERVAL
from syncmesh.backends.live.readings import Readout, Thinner, as_offset, first_error
from syncmesh.files import spreadsheet_text
from syncmesh.network.model import Network
from syncmesh.vector_columns import vector_columns
from syncmesh_agent.sensing.hidden_state import Oscillator

FRESH = 5.0
"""The age in seconds under which an answer counts as available."""
_SETTLING = 2.0


class Logbook(ExitStack):
    """`hidden` has the nodes whose true state is known. The file is written as the run goes."""

    def __init__(
        self, network: Network, hidden: Mapping[str, Oscillator], path: Path | None
    ) -> None:
        super().__init__()
        self._network, self._hidden, self._path = network, hidden, path
        self._reference = references(network)
        self._woken: dict[str, float] = {}
        self._states: tuple[int, dict[str, tuple[float, ...]]] = 0, {}
        self._reads = self._fresh = self._anchored = self._covered = self._violations = 0
        self._errors = array("d")
        self._write: Callable[[Iterable[object]], object] | None = None
        self._thinner = Thinner(network.node_ids) if path else None

    def __enter__(self) -> Self:
        if self._path:
            space = self._network.space
            encoding = "utf-8" if "".join(self._network.node_ids).isascii() else "utf-8-sig"
            file = self.enter_context(self._path.open("w", newline="", encoding=encoding))
            self._write = csv.writer(file).writerow
            truth = vector_columns(space, "truth", space.value_size)
            vectors = *vector_columns(space), *vector_columns(space, "sigma"), *truth
            self._write(["time", "node", "state", "anchored", "age", "root", "bound", *vectors])
        return self

    def on_start(self, node: str, time: float) -> None:
        """A node's reads count once it has had a moment to start or wake."""
        self._woken[node] = time

    def add(self, time: float, reading: Mapping[str, Any]) -> None:
        readout = Readout.of(reading)
        node, truth = readout.id, self._truth(readout.id, readout.system_ns)
        error = first_error(self._network.space, readout.offset, truth)
        if self._write and self._thinner:
            self._write(self._row(time, readout, truth))
            self._thinner.add(time, readout, error)
        if time < self._woken.get(node, 0.0) + _SETTLING:
            return
        self._reads += 1
        self._anchored += bool(readout.anchored)
        if readout.state != "tracking" or readout.age is None or readout.age >= FRESH:
            return
        self._fresh += 1
        if error is not None and readout.sigma and self._reference[node] != node:
            self._errors.append(abs(error))
            self._covered += abs(error) <= 1.96 * readout.sigma[0]
            self._violations += readout.bound is not None and abs(error) > readout.bound

    def summary(self) -> LogSummary:
        return LogSummary(self._figures(), self._thinner.series() if self._thinner else None)

    def _row(self, time: float, readout: Readout, truth: list[float] | None) -> list[object]:
        space = self._network.space
        return [
            round(time, 3),
            spreadsheet_text(readout.id),
            readout.state,
            "" if readout.anchored is None else str(readout.anchored).lower(),
            readout.age,
            readout.root and spreadsheet_text(readout.root),
            readout.bound,
            *_cells(readout.offset, space.size),
            *_cells(readout.sigma, space.dimension),
            *_cells(truth, space.value_size),
        ]

    def _figures(self) -> TrackingFigures | None:
        """Errors are of the first coordinate, in the available answers of all but the root."""
        if not self._reads:
            return None
        figures = TrackingFigures(
            reads=self._reads,
            available=self._fresh / self._reads,
            anchored=self._anchored / self._reads,
        )
        if errors := np.asarray(self._errors).tolist():
            median, usual, worst = np.percentile(errors, [50, 99, 100]).tolist()
            figures |= TrackingFigures(
                rms_error=math.sqrt(math.fsum(e * e for e in errors) / len(errors)),
                median_error=median,
                p99_error=usual,
                worst_error=worst,
                covered=self._covered / len(errors),
                bound_violations=self._violations,
            )
        return figures

    def _truth(self, node: str, system_ns: int) -> list[float] | None:
        network, space, reference = self._network, self._network.space, self._reference[node]
        centred = network.zero_mean and reference not in network.fixed
        zeros = [reference]
        if centred:
            zeros = [other for other, first in self._reference.items() if first == reference]
            zeros = [other for other in network.datum if other in zeros] or zeros
        if any(one not in self._hidden for one in (node, *zeros)) or (centred and not space.linear):
            return None
        if self._states[0] != system_ns:
            self._states = system_ns, {}
        states = self._states[1]
        for one in (node, *zeros):
            if one not in states:
                states[one] = as_offset(space, self._hidden[one].state_at(system_ns))
        zero = [
            math.fsum(parts) / len(zeros) for parts in zip(*map(states.get, zeros), strict=True)
        ]
        relative = space.compose(
            space.inverse(space.normalise(zero)), space.normalise(states[node])
        )
        truth = space.compose(network.fixed.get(reference, space.identity), relative)
        return list(truth[: space.value_size])


def _cells(vector: Iterable[float] | None, size: int) -> Iterable[float | None]:
    return [None] * size if vector is None else vector


def references(network: Network) -> dict[str, str]:
    """For each node, whose time it should keep: its component's fixed, chosen or first node."""
    ids = network.node_ids
    peers: dict[str, list[str]] = {node: [] for node in ids}
    for tail, head in zip(network.tails.tolist(), network.heads.tolist(), strict=True):
        peers[ids[tail]].append(ids[head])
        peers[ids[head]].append(ids[tail])
    found: dict[str, str] = {}
    preferred = (node for node in ids if node in network.fixed)
    for first in (*preferred, *filter(None, [network.reference]), *ids):
        frontier = [first]
        while frontier:
            if (node := frontier.pop()) not in found:
                found[node] = first
                frontier += peers[node]
    return found
