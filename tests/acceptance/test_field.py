"""Weak links, sleepers and limits, with real processes and the real command."""

import csv
import json
import time

import pytest

import syncmesh
from tests.support.command import call, saved, spawn
from tests.support.radio import assert_serves_the_mesh, weak_diagonals


def topology(folder, **content):
    path = folder / "network.yaml"
    path.write_text(json.dumps(content))
    return path


def history(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_real_agents_leave_weak_links_out(tmp_path):
    network = syncmesh.load(weak_diagonals(tmp_path))
    assert_serves_the_mesh(network, syncmesh.run(network, timeout=120))


def test_a_sleeper_and_a_restarter_cost_real_agents_nothing(tmp_path):
    source = topology(
        tmp_path,
        base="ring:5",
        nodes={"0": {}, "2": {"duty": {"awake": "3s", "asleep": "4s"}}},
        events=[{"at": "3s", "every": "3s", "restart": "3"}],
    )
    options = "--measure", "probe", "--duration", 10, "--history", tmp_path / "history.csv"
    ended = saved(tmp_path, "run", source, *options, through=spawn)
    assert (ended.status, len(ended.offsets)) == (0, 5), ended.err
    rows = history(tmp_path / "history.csv")
    others = [row for row in rows if row["node"] in "14" and float(row["time"]) > 3]
    woken = [row for row in rows if row["node"] == "2" and 9 <= float(row["time"]) < 10]
    assert len(others) >= 10
    assert not [row for row in rows if row["node"] == "2" and 3.9 < float(row["time"]) < 7]
    for row in others + woken:
        assert (row["state"], row["anchored"]) == ("tracking", "true"), row
        assert abs(float(row["offset_0"]) - float(row["truth"])) <= float(row["bound"]), row


def test_a_simulated_run_tracks_and_sums_up(tmp_path):
    source = topology(
        tmp_path,
        space="phase",
        links=[["=a", "b"], ["b", "c"], ["c", "=a"]],
        nodes={"=a": {}, "c": {"duty": {"awake": "3s", "asleep": "20s"}}},
    )
    options = "--backend", "sim", "--duration", 40, "--history", tmp_path / "history.csv"
    ended = saved(tmp_path, "run", source, *options, "--verify")
    figures = ended.result["live"]["tracking"]
    assert (ended.status, len(ended.offsets), figures["available"]) == (0, 3, 1)
    assert figures["covered"] > 0.9
    assert "Tracking: 100.00%" in ended.out
    rows = history(tmp_path / "history.csv")
    assert [sum(row["node"] == node for row in rows) for node in ("'=a", "b", "c")] == [40, 40, 6]
    assert saved(tmp_path, "run", source, *options).offsets == ended.offsets


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"nodes": {"0": {"duty": {"awake": "3s"}}}}, (), "asleep"),
        ({"nodes": {"0": {"duty": {"awake": 0, "asleep": "1s"}}}}, (), "awake"),
        ({"events": [{"at": "1s", "every": 0, "kill": "0"}]}, (), "every"),
        ({"nodes": {"0": {"source": {"serial": "x"}}}}, (), "emulated sources only"),
        ({}, ("--measure", "probe", "--metrics-port", 9000), "needs real processes"),
        ({}, ("--probe-interval", 1), "needs a live run"),
        ({}, ("--measure", "probe", "--history", "no/h.csv"), "no folder"),
    ],
)
def test_what_the_simulator_cannot_do_is_refused(tmp_path, content, options, message):
    ended = call("run", topology(tmp_path, base="ring:3", **content), "--backend", "sim", *options)
    assert ended.status == 2
    assert message in ended.err


def test_a_stalled_run_says_why_and_its_unfinished_nodes_show_no_zero(tmp_path):
    links = [["a", "b"], ["b", "c"], {"from": "c", "to": "d", "delay": "30s"}]
    ended = saved(tmp_path, "run", topology(tmp_path, links=links), "--timeout", 7, through=spawn)
    assert ended.result["failure"] == "timeout"
    assert "no progress for" in ended.err
    assert "c - d" in ended.err
    assert not [line for line in ended.out.splitlines() if "0.000" in line and "not conv" in line]


@pytest.mark.parametrize("limit", [1, 3, 6])
def test_a_node_that_the_root_has_not_reached_has_no_offset(tmp_path, limit):
    ended = saved(tmp_path, "run", "path:12", "--backend", "sim", "--max-rounds", limit)
    reached = set(ended.offsets) - {"0"}
    assert reached == {str(node) for node in range(1, limit - 1)}
    assert all(line.split()[1] == "-" for line in ended.out.splitlines()[1 + max(1, limit) : 13])
    assert ended.out.splitlines()[1].split()[1] == "-"


def test_the_timeout_counts_from_the_start_and_ends_a_simulation(monkeypatch):
    """A clock that runs only when it is read, so that no speed is measured."""
    readings = iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(readings) / 100)
    result = syncmesh.run("grid:20x20", backend="sim", method="jacobi", timeout=2)
    assert result.failure == "timeout"
    assert next(readings) < 220


def test_a_result_says_that_fixed_nodes_disagree_and_its_sigmas_cover_that(tmp_path):
    nodes = {
        "g1": {"fixed": [0, 0], "source": {"clock": "system"}},
        "g2": {"fixed": [0, 0], "source": {"emulated": {"offset": 0.001, "drift": 0}}},
    }
    source = topology(tmp_path, space="clock", nodes=nodes, links=[["g1", "a"], ["a", "g2"]])
    ended = saved(tmp_path, "run", source, "--backend", "sim", "--measure", "probe")
    assert "the fixed nodes disagree" in ended.err
    assert ended.result["nodes"]["a"]["sigma"][0] >= 0.001
    assert ended.result["live"]["nodes"]["a"]["bound"] >= 0.001


def test_collect_straight_after_wait_has_every_node(tmp_path):
    at = "--run-dir", tmp_path / "run"
    assert spawn("run", "ring:4", "--measure", "probe", "--detach", *at).status == 0
    try:
        assert call("wait", *at).status == 0
        ended = saved(tmp_path, "collect", *at)
        nodes = json.loads(call("status", "--json", *at).out)["nodes"].values()
    finally:
        call("down", *at)
    assert (ended.status, len(ended.offsets)) == (0, 4), ended.err
    assert all(node["anchored"] and node["bound"] < 1e-3 for node in nodes)


@pytest.mark.parametrize("live", [{}, {"measure": "probe"}], ids=len)
def test_a_timeout_that_ends_before_any_node_has_started(live):
    result = syncmesh.run("ring:4", backend="sim", timeout=1e-9, **live)
    assert (result.failure, result.offsets) == ("timeout", {})
