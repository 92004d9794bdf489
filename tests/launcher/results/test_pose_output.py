"""Poses as tables, g2o and TUM files, beside SciPy's rotations."""

import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import syncmesh
from syncmesh import InputError, Result
from syncmesh.results.content import LinkResult, NodeResult
from syncmesh.results.node_positions import lay_out
from syncmesh.results.summary import print_result
from tests.support.command import call
from tests.support.poses import chordal_cost, cost_of, matrices, pose_problem

SPACES = ["SE2", "SO3", "SE3"]


def posed(space, names=("0", "10", "2", "3")):
    """A problem, and a result that holds its true poses."""
    network = pose_problem(nx.cycle_graph(4), np.random.default_rng(1), space, sigma=0.1, turn=0.02)
    sigma = tuple(0.001 * (1 + axis) for axis in range(network.space.dimension))
    nodes = {
        name: NodeResult(status="converged", offset=tuple(pose), sigma=sigma)
        for name, pose in zip(names, network.truth.tolist(), strict=True)
    }
    rows = zip(network.tails, network.heads, network.values, network.weights, strict=True)
    links = [
        LinkResult(
            source=names[tail],
            target=names[head],
            value=tuple(value.tolist()),
            weight=tuple(weight.diagonal().tolist()),
        )
        for tail, head, value, weight in rows
    ]
    result = Result(status="converged", space=space, method="auto", nodes=nodes, links=links)
    return network, result


def records(path, start):
    return [line.split() for line in path.read_text().splitlines() if line.startswith(start)]


@pytest.mark.parametrize(
    ("space", "names", "heading"),
    [
        ("SE2", "x y theta sigma_x sigma_y sigma_theta", "y ± sigma theta (rad) ± sigma status"),
        ("SO3", "qx qy qz qw sigma_rx sigma_ry sigma_rz", "node qx qy qz qw ± rx (rad) ± ry"),
        (
            "SE3",
            "x y z qx qy qz qw sigma_x sigma_y sigma_z sigma_rx sigma_ry sigma_rz",
            "z ± sigma qx qy qz qw ± rx (rad) ± ry (rad) ± rz (rad) status",
        ),
    ],
)
def test_tables_use_the_space_s_own_names(tmp_path, capsys, space, names, heading):
    result = posed(space)[1]
    result.nodes["3"] = NodeResult(status="lost")
    frame, node = result.to_frame(), result.nodes["2"]
    assert list(frame) == [*names.split(), "status"]
    assert list(frame.loc["2"]) == [*node.offset, *node.sigma, "converged"]
    print_result(result)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert heading in lines[0]
    assert float(lines[1].split()[-2]) == node.sigma[-1]
    result.save(tmp_path / "poses.json")
    assert Result.load(tmp_path / "poses.json") == result


@pytest.mark.parametrize("space", SPACES)
def test_a_g2o_file_has_the_same_cost(tmp_path, space):
    """Its weights are read here as SE-Sync reads them."""
    network, result = posed(space)
    result.save(tmp_path / "poses.g2o")
    vertices, edges = (
        np.array([line[1:] for line in records(tmp_path / "poses.g2o", tag)], dtype=float)
        for tag in ("VERTEX_SE", "EDGE_SE")
    )
    assert vertices[:, 0].tolist() == [0, 10, 2, 3]
    tails, heads = (vertices[:, :1, None] == edges[:, :2]).argmax(axis=0).T
    written, size, side = ("SE2", 3, 3) if space == "SE2" else ("SE3", 7, 6)
    information = np.zeros((len(edges), side, side))
    information[:, *np.triu_indices(side)] = edges[:, 2 + size :]
    inverses = np.linalg.inv(information).diagonal(axis1=1, axis2=2)
    if space == "SE2":
        tau, kappa = 2 / inverses[:, :2].sum(axis=1), information[:, 2, 2]
    else:
        tau, kappa = 3 / inverses[:, :3].sum(axis=1), 3 / (2 * inverses[:, 3:].sum(axis=1))
    values = edges[:, 2 : 2 + size]
    cost = chordal_cost(written, vertices[:, 1:], tails, heads, values, tau=tau, kappa=kappa)
    assert cost == pytest.approx(cost_of(network, network.truth), rel=1e-12)


@pytest.mark.parametrize("space", SPACES)
def test_a_tum_file_has_the_same_poses_in_the_order_of_time(tmp_path, space):
    network, result = posed(space, names=("0.5", "10", "2", "3"))
    result.save(tmp_path / "poses.tum")
    table = np.loadtxt(tmp_path / "poses.tum", delimiter=" ")
    assert table[:, 0].tolist() == [0.5, 2, 3, 10]
    expected = matrices(space, network.truth[[0, 2, 3, 1]])
    np.testing.assert_allclose(matrices("SE3", table[:, 1:]), expected, atol=1e-14)


@pytest.mark.parametrize("space", SPACES)
def test_a_saved_g2o_file_solves_to_the_same_poses(tmp_path, space):
    first = syncmesh.solve("grid:2x3", space=space, reference="4")
    first.save(tmp_path / "poses.g2o")
    again = syncmesh.solve(tmp_path / "poses.g2o", space=space).to_frame().drop(columns="status")
    np.testing.assert_allclose(again, first.to_frame().loc[again.index, again.columns], atol=1e-7)


def test_names_are_numbered_and_cannot_add_a_record(tmp_path):
    names = ("cam A", "x\nFIX 3", "007", "gone")
    result = posed("SE2", names)[1]
    result.nodes["gone"] = NodeResult(status="lost")
    result.nodes["007"] = replace(result.nodes["007"], role="fixed", sigma=(0.0,) * 3)
    result.save(path := tmp_path / "poses.g2o")
    legend = [line.split(" ", 3) for line in path.read_text().splitlines() if " is " in line]
    assert {int(line[1]): json.loads(line[3]) for line in legend} == dict(enumerate(names))
    assert [line[1] for line in records(path, "VERTEX")] == ["0", "1", "2"]
    assert (len(records(path, "EDGE")), records(path, "FIX")) == (2, [["FIX", "2"]])


def test_offsets_that_are_no_poses_are_refused_in_those_forms(tmp_path):
    with pytest.raises(InputError, match="--space SE2"):
        replace(posed("SE2")[1], space="R2xT1").save(tmp_path / "poses.tum")
    ended = call("solve", "ring:3", "--out", tmp_path / "poses.g2o")
    assert (ended.status, "--space SE2" in ended.err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("space", ["SE2", "SE3"])
def test_poses_are_drawn_to_scale_with_their_headings(space):
    network, result = posed(space)
    layout, poses = lay_out(result, 800, 500), matrices(space, network.truth)
    seen = poses[:, ["xyz".index(axis) for axis in layout.axes]] * [[1], [-1]]
    moves = (seen[:, :, 3] - seen[0, :, 3]) * layout.scale
    np.testing.assert_allclose(layout.points - layout.points[0], moves, atol=1e-9)
    np.testing.assert_allclose(layout.headings, seen[:, :, 0], atol=1e-12)
    assert (np.abs(layout.points - (400, 250)) <= (400.001, 250.001)).all()


def test_an_upright_rig_is_seen_from_the_side():
    result = posed("SE3")[1]
    for node in result.nodes.values():
        node.offset = (node.offset[0], 0.0, *node.offset[2:])
    assert lay_out(result, 800, 500).axes == "xz"
