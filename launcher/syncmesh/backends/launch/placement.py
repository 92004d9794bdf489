"""Which nodes share a machine. Neighbours are kept together, so that few links cross machines."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from syncmesh.errors import InputError
from syncmesh.network.model import Indices, Network, NodeSpec
from syncmesh.network.wording import quote

_LISTED = 5


def split(network: Network, nodes: Sequence[str], shares: Sequence[float]) -> list[list[str]]:
    """A group per share, in proportion to it. None is empty if there are nodes enough."""
    # SciPy loads slowly, and most runs never need it before their agents are up.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = len(network.node_ids)
    ends = np.array([network.tails, network.heads], np.int32)
    links = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    graph = (links + links.T).tocsr()

    def bisect(members: Indices, shares: Sequence[float]) -> list[Indices]:
        if len(shares) == 1 or len(members) <= 1:
            return [members, *[members[:0]] * (len(shares) - 1)]
        # This order sweeps across the graph, so a cut in it crosses only the sweep's front.
        order = members[reverse_cuthill_mckee(graph[members][:, members], symmetric_mode=True)]
        half = len(shares) // 2
        cut = round(len(order) * sum(shares[:half]) / sum(shares))
        cut = max(half, min(cut, len(order) - (len(shares) - half)))
        return bisect(order[:cut], shares[:half]) + bisect(order[cut:], shares[half:])

    chosen = np.array([network.index[node] for node in nodes], np.intp)
    return [[network.node_ids[at] for at in sorted(group)] for group in bisect(chosen, shares)]


def with_hosts(network: Network, hosts: str | None) -> Network:
    """The network with a host for every node: its own, or else one from the list `hosts`."""
    specs = {node: network.specs.get(node, NodeSpec()) for node in network.node_ids}
    homeless = [node for node, spec in specs.items() if spec.host is None]
    if hosts is None:
        if homeless:
            listed = ", ".join(map(quote, islice(homeless, _LISTED)))
            more = f" and {len(homeless) - _LISTED} more" if len(homeless) > _LISTED else ""
            raise InputError(
                f"no host for {listed}{more}: give --hosts A,B,C, or set `host` in a topology file"
            )
        return network
    names = list(dict.fromkeys(name.strip() for name in hosts.split(",")))
    for name in names:
        if not name or name[0] == "-" or " " in name or not name.isprintable():
            raise InputError(f"--hosts: {quote(name)} is not a host name or an address")
    if not homeless:
        raise InputError("--hosts is for nodes that name no host, and every node here names one")
    for name, group in zip(names, split(network, homeless, [1] * len(names)), strict=True):
        specs |= {node: replace(specs[node], host=name) for node in group}
    return replace(network, specs=specs)
