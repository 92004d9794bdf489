"""Every way that a run can end: its exit status, its words, and what it leaves behind."""

import json
import os
import pty
import signal
import subprocess
import time

import networkx as nx
import psutil
import pytest

from syncmesh import LaunchError
from syncmesh.backends import local
from tests.support.command import PROGRAM, call, least_squares, noisy_rows, saved

# Undamped Jacobi oscillates for ever on an even ring.
ENDLESS = ("run", "ring:4", "--method", "jacobi", "--no-damping")
ROWS = noisy_rows(nx.wheel_graph(5))
both = pytest.mark.parametrize("backend", ["sim", "local"])


def run_with_events(folder, backend, *events):
    keys = ("from", "to", "value", "sigma")
    topology = {"links": [dict(zip(keys, row, strict=True)) for row in ROWS], "events": events}
    (folder / "net.yaml").write_text(json.dumps(topology))
    options = ("--backend", backend, "--tol", "1e-7", "--verify")
    return saved(folder, "run", folder / "net.yaml", *options)


def assert_solves(ended, rows, zero):
    expected = least_squares(rows, zero)[0]
    assert ended.offsets == {name: pytest.approx([x], abs=1e-7) for name, x in expected.items()}


@both
@pytest.mark.parametrize(("option", "limit"), [("--max-rounds", 40), ("--timeout", 0.3)])
def test_a_limit_is_never_converged(tmp_path, backend, option, limit):
    ended = saved(tmp_path, *ENDLESS, "--backend", backend, option, limit)
    assert (ended.status, ended.result["status"]) == (1, "not_converged")
    assert option in ended.verdict
    assert "converged" not in ended.out.lower().replace("not converged", "")


def test_a_tolerance_below_float64_says_so(tmp_path):
    ended = saved(tmp_path, "run", "grid:3x3", "--backend", "sim", "--tol", "1e-30")
    assert (ended.status, ended.result["failure"]) == (1, "precision")
    assert "float64 cannot reach this tolerance" in ended.verdict


@both
def test_losing_the_reference_is_exit_3_with_the_survivors_answer(tmp_path, backend):
    ended = run_with_events(tmp_path, backend, {"at": "200ms", "kill": "n0"})
    assert (ended.status, ended.result["status"]) == (3, "degraded")
    assert ended.result["nodes"]["n0"]["status"] == "lost"
    assert "now relative to n1" in ended.err
    assert_solves(ended, [row for row in ROWS if "n0" not in row], "n1")


@pytest.mark.parametrize(("one_way", "words"), [(False, "no message"), (True, "one way only")])
def test_losing_a_link_is_only_a_warning(tmp_path, one_way, words):
    event = {"at": "1ms", "link_down": ["n0", "n1"], "one_way": one_way}
    ended = run_with_events(tmp_path, "sim", event)
    assert (ended.status, ended.result["links"][0]["status"]) == (0, "unused")
    assert words in ended.err and "n0 - n1" in ended.err
    assert_solves(ended, ROWS[1:], "n0")


def test_a_network_that_carries_nothing_has_not_converged(tmp_path):
    assert saved(tmp_path, "run", "ring:4", "--backend", "sim", "--loss", "1").status == 1


def test_a_failed_start_replaces_an_earlier_result(tmp_path, monkeypatch):
    async def refuse():
        raise LaunchError("no room for agents")

    monkeypatch.setattr(local, "open_supervisor", refuse)
    out = tmp_path / "result.json"
    assert call("solve", "ring:4", "--out", out).status == 0
    ended = call("run", "ring:4", "--out", out)
    assert ended.status == 1 and "no room for agents" in ended.err
    assert json.loads(out.read_text())["status"] == "not_converged"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_exit_130_with_the_result_saved_and_no_agent_left(tmp_path, number):
    out, listed = tmp_path / "result.json", tmp_path / "run" / "nodes.json"
    command = [PROGRAM, *ENDLESS, "--out", out, "--run-dir", listed.parent, "--timeout", "100"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as launcher:
        while not listed.exists():
            assert launcher.poll() is None, launcher.stderr.read()
            time.sleep(0.02)
        agents = [psutil.Process(node["pid"]) for node in json.loads(listed.read_text()).values()]
        os.killpg(launcher.pid, number)
        assert b"Traceback" not in launcher.communicate()[1]
    assert launcher.returncode == 130
    result = json.loads(out.read_text())
    assert (result["status"], len(result["nodes"])) == ("interrupted", 4)
    assert psutil.wait_procs(agents, timeout=20)[1] == []


def test_a_terminal_shows_one_live_line_and_ctrl_c_stops_the_simulator():
    screen, terminal = pty.openpty()
    command = [PROGRAM, *ENDLESS, "--backend", "sim", "--timeout", "100"]
    environment = {"TERM": "xterm", "LANG": "C.UTF-8", "PATH": os.environ["PATH"]}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        while shown.count(b"solving: round") < 2:
            shown += os.read(screen, 4096)
        run.send_signal(signal.SIGINT)
        out = run.communicate()[0].decode()
    os.close(screen)
    assert b"\n" not in shown and b"\x1b[2K" in shown
    assert run.returncode == 130 and out.splitlines()[-1].startswith("Interrupted after")
