"""What is left of a network after nodes and links are lost."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np

from syncmesh.network.model import Indices, Network

Value = TypeVar("Value")


def surviving_network(
    network: Network, lost_nodes: Iterable[str] = (), lost_links: Iterable[tuple[str, str]] = ()
) -> tuple[Network, Indices]:
    """The network without these nodes and links, and the original row of each of its rows.

    A link may be named in either direction. Nodes keep their order, even if left with no link.
    """
    index, size = network.index, len(network.node_ids)
    alive = np.ones(size, dtype=bool)
    alive[[index[node] for node in lost_nodes]] = False
    cut = {pair for a, b in lost_links for pair in ((a, b), (b, a))}
    kept = alive[network.tails] & alive[network.heads]
    if cut:
        codes = [index[a] * size + index[b] for a, b in cut]
        kept &= ~np.isin(network.tails * size + network.heads, codes)
    rows = np.flatnonzero(kept)
    renumbered = np.cumsum(alive, dtype=np.intp) - 1

    def of_nodes(mapping: Mapping[str, Value]) -> dict[str, Value]:
        return {node: value for node, value in mapping.items() if alive[index[node]]}

    def of_links(mapping: Mapping[tuple[str, str], Value]) -> dict[tuple[str, str], Value]:
        return {
            (a, b): value
            for (a, b), value in mapping.items()
            if alive[index[a]] and alive[index[b]] and (a, b) not in cut
        }

    reference = network.reference
    survivors = replace(
        network,
        node_ids=tuple(compress(network.node_ids, alive.tolist())),
        tails=renumbered[network.tails[rows]],
        heads=renumbered[network.heads[rows]],
        values=network.values[rows],
        weights=network.weights[rows],
        row_labels=network.row_labels and network.row_labels.take(rows),
        times=None if network.times is None else network.times[rows],
        truth=None if network.truth is None else network.truth[alive],
        fixed=of_nodes(network.fixed),
        fixed_sigmas=of_nodes(network.fixed_sigmas),
        datum=tuple(node for node in network.datum if alive[index[node]]),
        reference=reference if reference is not None and alive[index[reference]] else None,
        positions=of_nodes(network.positions),
        specs=of_nodes(network.specs),
        link_faults=of_links(network.link_faults),
        link_sources=of_links(network.link_sources),
        events=(),
    )
    return survivors, rows
