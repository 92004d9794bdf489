import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import syncmesh
from syncmesh.backends.launch.placement import split


@given(st.integers(2, 30), st.lists(st.floats(0.1, 64), min_size=1, max_size=9), st.integers(0, 99))
def test_each_node_is_in_one_group_and_no_group_is_needlessly_empty(size, shares, seed):
    graph = networkx.gnp_random_graph(size, 0.15, seed)
    graph.add_edge(0, 1)
    network = syncmesh.load(graph)
    groups = split(network, network.node_ids, shares)
    assert len(groups) == len(shares)
    assert sorted(node for group in groups for node in group) == sorted(network.node_ids)
    assert sum(map(bool, groups)) == min(size, len(shares))


def test_groups_follow_their_shares():
    network = syncmesh.load("ring:80")
    assert list(map(len, split(network, network.node_ids, [1, 4, 3]))) == [10, 40, 30]


@pytest.mark.parametrize(
    ("source", "parts", "most_cut"),
    # Straight cuts sever 60 and 180 links of the grid's 1,740, and a random split most of them.
    [("ring:60", 2, 2), ("path:60", 4, 3), ("grid:30x30", 4, 130), ("grid:30x30", 16, 380)],
)
def test_neighbours_stay_together(source, parts, most_cut):
    network = syncmesh.load(source)
    ids = network.node_ids
    groups = split(network, sorted(ids, key=lambda node: node[::-1]), [1] * parts)
    home = {node: number for number, group in enumerate(groups) for node in group}
    ends = zip(network.tails, network.heads, strict=True)
    assert sum(home[ids[tail]] != home[ids[head]] for tail, head in ends) <= most_cut
