"""`runtime: micropython`, with real processes and sockets."""

import csv
import json
import os
import signal
from pathlib import Path

import pytest

from syncmesh_agent.client import network_time
from tests.support.command import call, least_squares, saved

pytestmark = pytest.mark.usefixtures("interpreter")

BOARD = {"runtime": "micropython"}
TOPOLOGIES = Path(__file__).resolve().parents[2] / "topologies"
TRIANGLE = [("a", "b", 1.0, 0.1), ("b", "né😀", 1.0, 0.1), ("a", "né😀", 2.3, 0.1)]


def topology(folder, **content):
    path = folder / "network.yaml"
    path.write_text(json.dumps({"format": 1, **content}, ensure_ascii=False))
    return path


def triangle(folder, **content):
    links = [dict(zip(("from", "to", "value", "sigma"), row, strict=True)) for row in TRIANGLE]
    return topology(folder, links=links, nodes={"a": {}, "b": BOARD, "né😀": BOARD}, **content)


@pytest.mark.parametrize("boards", [range(1, 15), range(1, 15, 2)], ids=["boards", "mixed"])
def test_baumann_at_ten_percent_loss(reference_data, tmp_path, boards):
    stem = reference_data / "surveys" / "baumann-levelling"
    source = topology(tmp_path, base=f"{stem}.csv", nodes=dict.fromkeys(boards, BOARD))
    options = "--fix-file", f"{stem}.fixed.csv", "--loss", 0.1, "--verify"
    ended = saved(tmp_path, "run", source, *options)
    assert ended.status == 0, ended.err
    assert "UDP" in ended.err and "asynchronous" in ended.err
    assert ended.result["verification"]["agrees"] is True
    for name, height in list(csv.reader(Path(f"{stem}.expected.csv").read_text().splitlines()))[1:]:
        node = ended.result["nodes"][name]
        assert abs(node["offset"][0] - float(height)) <= 0.002 * node["sigma"][0]


def test_phases_at_ten_percent_loss(tmp_path):
    source = topology(tmp_path, base="ring:5", space="phase", nodes=dict.fromkeys("124", BOARD))
    ended = saved(tmp_path, "run", source, "--kappa", 10, "--loss", 0.1, "--secure", "--verify")
    assert ended.status == 0, ended.err
    assert ended.result["verification"]["certified_global"] is True
    assert ended.result["verification"]["difference_sigmas"] <= 0.002


def test_three_hops_of_clocks_stay_inside_their_bounds(tmp_path):
    """How small the error is depends on the machine's load, so benchmarks/micro.py gives that."""
    history = tmp_path / "history.csv"
    options = "--measure", "probe", "--duration", 4.5, "--loss", 0.1, "--history", history
    ended = saved(tmp_path, "run", TOPOLOGIES / "boards.yaml", *options)
    assert ended.status == 0, ended.err
    assert ended.result["error_bound"] is None
    rows = [row for row in csv.DictReader(history.read_text().splitlines()) if row["offset_0"]]
    assert {row["node"] for row in rows if float(row["time"]) > 3.5} == set(ended.result["nodes"])
    for row in rows:
        assert abs(float(row["offset_0"]) - float(row["truth"])) <= float(row["bound"]) < 0.25
    for name, node in ended.result["nodes"].items():
        bound = ended.result["live"]["nodes"][name]["bound"]
        assert abs(node["offset"][0] - node["truth"][0]) <= 4 * bound + 1e-6


def test_a_board_reboots_and_rejoins(tmp_path):
    events = [{"at": "100ms", "kill": "b"}, {"at": "300ms", "restart": "b"}]
    ended = saved(tmp_path, "run", triangle(tmp_path, events=events))
    assert ended.status == 0, ended.err
    for name, exact in least_squares(TRIANGLE)[0].items():
        assert ended.offsets[name][0] == pytest.approx(exact, abs=1e-4)


def test_a_detached_board_is_the_interpreter_and_can_be_lost(tmp_path):
    folder = "--run-dir", tmp_path / "net"
    assert call("run", triangle(tmp_path), "--detach", *folder).status == 0
    try:
        assert call("wait", *folder).status == 0
        board = json.loads(call("status", "--json", *folder).out)["nodes"]["b"]
        assert board["offset"][0] == pytest.approx(1.1, abs=1e-4)
        assert b"heapsize=64k" in Path(f"/proc/{board['pid']}/cmdline").read_bytes()
        os.kill(board["pid"], signal.SIGKILL)
        assert call("wait", *folder).status == 3
        assert saved(tmp_path, "collect", *folder).offsets["né😀"][0] == pytest.approx(
            2.3, abs=1e-4
        )
    finally:
        assert call("down", *folder).status == 0


def test_a_board_serves_the_time_like_any_node(tmp_path):
    folder = "--run-dir", tmp_path / "net"
    source = topology(tmp_path, base="path:2", space="clock", nodes={"1": BOARD})
    options = "--measure", "probe", "--clock", "system", "--detach"
    assert call("run", source, *options, *folder).status == 0
    try:
        assert call("wait", *folder).status == 0
        before, now, after = (network_time(tmp_path / f"net/nodes/{n}.sock") for n in "010")
        assert now.anchored and now.tracking
        assert before.ns - now.bound * 1e9 <= now.ns <= after.ns + now.bound * 1e9
    finally:
        assert call("down", *folder).status == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--backend sim", "the simulator has no MicroPython"),
        ("--transport zmq", "need --transport udp"),
        ("--transport udp --max-datagram 100", "250 or more"),
        ("--space R2", "not R2"),
        ("--space SE2", "not SE2"),
        ("--space clock", "give --measure probe"),
        ("--space phase --method hybrid", "not hybrid"),
        ("--robust", "no --robust"),
        ("--reference mean", "not a mean"),
        ("--duration 1", "only clocks live"),
        ("--history rounds.csv", "no --history"),
        ("--sigma 1e13", "sigmas from"),
        ("--measure probe --accuracy 1e-3", "no --accuracy"),
        ("--measure probe --fix 0=0,0 --fix 1=0,0", "one reference clock"),
    ],
)
def test_what_boards_cannot_do_is_refused(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    ended = call("run", topology(tmp_path, base="ring:3", nodes={"1": BOARD}), *options.split())
    assert ended.status == 2
    assert cause in ended.err


def test_a_missing_interpreter_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    ended = call("run", triangle(tmp_path))
    assert ended.status == 2
    assert "needs `micropython` on PATH" in ended.err
