"""Spanning forests and bridges of a multigraph given as arrays of row ends."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from syncmesh.network.model import Floats, Indices, Mask, Network


@dataclass(frozen=True, slots=True)
class Forest:
    """A breadth-first forest. Entry `i` of each array describes one node that is not a root."""

    nodes: Indices
    """Parents come before their children."""
    parents: Indices
    rows: Indices
    """The row that joins the node to its parent."""
    signs: Floats
    """+1 where that row measures the node minus its parent, else -1."""

    def sum_down(self, at_roots: Floats, steps: Floats) -> Floats:
        """Give each node its parent's value plus its own step. `at_roots` has every node."""
        totals = at_roots.tolist()
        for node, parent, step in zip(
            self.nodes.tolist(), self.parents.tolist(), steps.tolist(), strict=True
        ):
            totals[node] = totals[parent] + step
        return np.array(totals)


def spanning_forest(network: Network, roots: Mask) -> Forest:
    """Grow trees from `roots` at once. Of repeated rows, the heaviest joins the tree."""
    size = len(network.node_ids)
    tails, heads = network.tails, network.heads
    starts = np.flatnonzero(roots)
    ends = (np.r_[tails, np.full(len(starts), size)], np.r_[heads, starts])
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    order, parent = breadth_first_order(graph.tocsr(), size, directed=False)
    nodes = order[1 + len(starts) :].astype(np.intp)

    child = np.where(parent[heads] == tails, heads, np.where(parent[tails] == heads, tails, -1))
    in_tree = np.flatnonzero(child >= 0)
    in_tree = in_tree[np.lexsort((-network.weights[in_tree, 0, 0], child[in_tree]))]
    rows = in_tree[np.searchsorted(child[in_tree], nodes)]
    signs = np.where(heads[rows] == nodes, 1.0, -1.0)
    return Forest(nodes, parent[nodes].astype(np.intp), rows, signs)


def bridge_rows(network: Network, roots: Mask) -> Mask:
    """Rows on no cycle and on no path between two roots. Every component needs a root.

    Each row outside the forest leaves a 64-bit tag at both its ends. The tags below a tree row
    cancel if no such row leads out of that subtree, and otherwise with probability 2^-64.
    """
    forest = spanning_forest(network, roots)
    tags = np.random.default_rng(0).integers(2**64, size=len(network.tails), dtype=np.uint64)
    tags[forest.rows] = 0
    at_nodes = np.zeros(len(network.node_ids), dtype=np.uint64)
    np.bitwise_xor.at(at_nodes, network.tails, tags)
    np.bitwise_xor.at(at_nodes, network.heads, tags)
    below = at_nodes.tolist()
    for node, parent in zip(
        forest.nodes[::-1].tolist(), forest.parents[::-1].tolist(), strict=True
    ):
        below[parent] ^= below[node]
    bridges = np.zeros(len(tags), dtype=bool)
    bridges[forest.rows] = np.array(below, dtype=np.uint64)[forest.nodes] == 0
    return bridges


def isolated_nodes(network: Network) -> Mask:
    isolated = np.ones(len(network.node_ids), dtype=bool)
    isolated[network.tails] = isolated[network.heads] = False
    return isolated


def component_members(network: Network) -> list[Indices]:
    labels = network.component_labels
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def names_of(network: Network, nodes: Mask) -> tuple[str, ...]:
    return tuple(network.node_ids[node] for node in np.flatnonzero(nodes))


def strengths(network: Network, weights: Floats) -> Floats:
    """For each node, the sum of one weight for each of its rows."""
    ends = np.r_[network.tails, network.heads]
    return np.asarray(np.bincount(ends, np.tile(weights, 2), len(network.node_ids)), dtype=float)


def pair_keys(network: Network, first: Indices, second: Indices) -> Indices:
    """One number for each unordered pair of nodes."""
    return np.asarray(np.minimum(first, second) * len(network.node_ids) + np.maximum(first, second))


def linked_pairs(network: Network) -> Indices:
    """The `pair_keys` of all links, each once."""
    return np.unique(pair_keys(network, network.tails, network.heads))
