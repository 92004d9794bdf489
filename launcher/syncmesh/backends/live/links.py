"""Decides how each link of a live run is measured."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from syncmesh.errors import InputError
from syncmesh.network.model import Network
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.sensing_section import (
    ClockName,
    Device,
    Emulation,
    parse_source,
)

Pair = tuple[str, str]


def row_pairs(network: Network) -> list[Pair]:
    """Each row's link, as its two ids in order."""
    ids = network.node_ids
    ends = zip(network.tails.tolist(), network.heads.tolist(), strict=True)
    return [pair(ids[tail], ids[head]) for tail, head in ends]


def neighbours_of(network: Network) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {node: set() for node in network.node_ids}
    for one, other in row_pairs(network):
        found[one].add(other)
        found[other].add(one)
    return found


def pair(one: str, other: str) -> Pair:
    return (one, other) if one < other else (other, one)


class Sources:
    """A link takes the first of these that applies.

    1. Its own source.
    2. Probes, between clocks that are emulated or that the operator asked to probe.
    3. The device of either end that gives differences.
    4. Emulation, if the file has no measurements or either end has a state of its own.
    5. Its stored rows.
    """

    def __init__(self, network: Network, *, probe: bool) -> None:
        self.devices: dict[str, list[Device]] = defaultdict(list)
        self.emulations: dict[str, Emulation] = {}
        self.clocks: dict[str, ClockName] = {}
        self.states: set[str] = set()
        """Nodes whose state comes from a device."""
        self.probed: dict[str, list[str]] = defaultdict(list)
        self.emulated_links: dict[str, dict[str, tuple[float, ...]]] = defaultdict(dict)
        self.live: set[Pair] = set()
        self.stored: set[Pair] = set()
        self._comparers: set[str] = set()
        try:
            self._read(network)
        except ConfigError as error:
            raise InputError(str(error)) from None
        for row, link in enumerate(row_pairs(network)):
            if link not in self.live and link not in self.stored:
                live = self._assign(link, network, row, probe)
                (self.live if live else self.stored).add(link)

    @property
    def measures_differences(self) -> bool:
        """Whether some device compares two nodes, of whose hidden states it knows nothing."""
        return any(not device.state for devices in self.devices.values() for device in devices)

    def _read(self, network: Network) -> None:
        for node, spec in network.specs.items():
            if not spec.source:
                continue
            source = parse_source(spec.source, f"nodes.{node}.source")
            if isinstance(source, Device):
                self.devices[node].append(source)
                (self.states if source.state else self._comparers).add(node)
            elif isinstance(source, Emulation):
                self.emulations[node] = source
            else:
                self.clocks[node] = source
        for (node, peer), entry in network.link_sources.items():
            device = parse_source(entry, f"links.{node}-{peer}.source", link=True)
            assert isinstance(device, Device)
            self.devices[node].append(replace(device, peer=peer))
            self.live.add(pair(node, peer))

    def _assign(self, link: Pair, network: Network, row: int, probe: bool) -> bool:
        compared = not self._comparers.isdisjoint(link)
        if compared and not probe:
            return True
        stateful = any(
            n in known for n in link for known in (self.states, self.emulations, self.clocks)
        )
        if not probe and network.truth is None and not stateful:
            return False
        sigma = tuple((np.diagonal(network.weights[row]) ** -0.5).tolist())
        for node, peer in (link, link[::-1]):
            if network.space.timed:
                self.probed[node].append(peer)
            else:
                self.emulated_links[node][peer] = sigma
        return True
