"""A live run's readings over time: as a table for `--history`, and summed up for the result."""

import csv
import math
from array import array
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from syncmesh.files import spreadsheet_text
from syncmesh.network.model import Network
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.tracking.series import wrapped

READ_INTERVAL = 1.0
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
        self._states: tuple[int, dict[str, list[float]]] = 0, {}
        self._reads = self._fresh = self._anchored = self._covered = self._violations = 0
        self._errors = array("d")
        self._write: Any = None

    def __enter__(self) -> Self:
        if self._path:
            space = self._network.space
            encoding = "utf-8" if "".join(self._network.node_ids).isascii() else "utf-8-sig"
            file = self.enter_context(self._path.open("w", newline="", encoding=encoding))
            self._write = csv.writer(file).writerow
            sizes = (
                ("offset", space.dimension),
                ("sigma", space.dimension),
                ("truth", space.measured),
            )
            vectors = [name + f"_{at}" * (size > 1) for name, size in sizes for at in range(size)]
            self._write(["time", "node", "state", "anchored", "age", "root", "bound", *vectors])
        return self

    def on_start(self, node: str, time: float) -> None:
        """A node's reads count once it has had a moment to start or wake."""
        self._woken[node] = time

    def add(self, time: float, reading: Mapping[str, Any]) -> None:
        node, offset, space = reading["id"], reading["offset"], self._network.space
        truth = self._truth(node, reading["system_ns"])
        if self._write:
            names = [spreadsheet_text(name) if name else "" for name in (node, reading["root"])]
            anchored = str(reading.get("anchored", "")).lower()
            blank = [None] * space.dimension
            self._write(
                [
                    *(round(time, 3), names[0], reading["state"], anchored, reading["age"]),
                    *(names[1], reading.get("bound"), *(offset or blank)),
                    *(*(reading["sigma"] or blank), *(truth or blank[: space.measured])),
                ]
            )
        if time < self._woken.get(node, 0.0) + _SETTLING:
            return
        self._reads += 1
        self._anchored += bool(reading.get("anchored"))
        if reading["state"] != "tracking" or reading["age"] >= FRESH:
            return
        self._fresh += 1
        if truth and self._reference[node] != node:
            error = abs(wrapped(space, [a - b for a, b in zip(offset, truth, strict=False)])[0])
            self._errors.append(error)
            self._covered += error <= 1.96 * reading["sigma"][0]
            self._violations += reading.get("bound") is not None and error > reading["bound"]

    def summary(self) -> dict[str, float] | None:
        """Errors are of the first coordinate, in the available answers of all but the root."""
        if not self._reads:
            return None
        figures: dict[str, float] = {
            "reads": self._reads,
            "available": self._fresh / self._reads,
            "anchored": self._anchored / self._reads,
        }
        if errors := np.asarray(self._errors).tolist():
            median, usual, worst = np.percentile(errors, [50, 99, 100]).tolist()
            figures |= {
                "rms_error": math.sqrt(math.fsum(e * e for e in errors) / len(errors)),
                "median_error": median,
                "p99_error": usual,
                "worst_error": worst,
                "covered": self._covered / len(errors),
                "bound_violations": self._violations,
            }
        return figures

    def _truth(self, node: str, system_ns: int) -> list[float] | None:
        network, reference = self._network, self._reference[node]
        centred = network.zero_mean and reference not in network.fixed
        zeros = [reference]
        if centred:
            zeros = [other for other, first in self._reference.items() if first == reference]
        if any(one not in self._hidden for one in (node, *zeros)) or (
            centred and network.space.circles
        ):
            return None
        if self._states[0] != system_ns:
            self._states = system_ns, {}
        states = self._states[1]
        for one in (node, *zeros):
            if one not in states:
                states[one] = self._hidden[one].state_at(system_ns)
        known = network.fixed.get(reference, (0.0,) * network.space.measured)
        zero = (
            math.fsum(parts) / len(zeros) for parts in zip(*map(states.get, zeros), strict=True)
        )
        truth = [own - mean + at for own, mean, at in zip(states[node], zero, known, strict=False)]
        return list(wrapped(network.space, truth))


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
