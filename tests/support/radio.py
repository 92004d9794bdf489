"""Meshes with weak links, and what a result owes them."""

import json

import networkx as nx
import pytest

from tests.support.command import least_squares


def weak_diagonals(folder):
    """A 4x4 grid of lossless links, whose diagonals deliver 15%."""
    grid = nx.grid_2d_graph(4, 4)
    links = [[f"n{4 * row + column}" for row, column in ends] for ends in grid.edges]
    corners = (4 * row + column for row in range(3) for column in range(3))
    links += [{"from": f"n{at}", "to": f"n{at + 5}", "loss": 0.85} for at in corners]
    path = folder / "mesh.yaml"
    path.write_text(json.dumps({"defaults": {"sigma": 1, "delay": "10ms"}, "links": links}))
    return path


def assert_serves_the_mesh(network, result):
    def delivery(*way):
        return 1 - network.link_faults[way].loss

    assert result.status == "converged"
    reach, rows, misses = nx.Graph(), [], []
    for link, value in zip(result.links, network.values[:, 0].tolist(), strict=True):
        shares = delivery(link.source, link.target), delivery(link.target, link.source)
        if min(shares) >= 0.3:
            reach.add_edge(link.source, link.target)
        if link.status != "unused":
            rows.append((link.source, link.target, value, 1.0))
            continue
        assert min(shares) < 0.6
        assert link.left_out
        misses += [abs(a - b) for a, b in zip(link.delivery, shares, strict=True)]
    assert sum(misses) / len(misses) < 0.06
    first = network.node_ids[0]
    answer, sigmas = least_squares(rows, first)
    assert nx.node_connected_component(reach, first) <= answer.keys()
    for node, offset in answer.items():
        slack = result.error_bound * sigmas[node] + 1e-12
        assert result.offsets[node][0] == pytest.approx(offset, abs=slack)
