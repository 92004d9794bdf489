"""`run --detach`, `status`, `wait`, `collect` and `down`."""

import json
import signal
import time

import pytest

from tests.support.agents import ENDLESS, ROWS, agents_of, has_ended, started, until
from tests.support.command import PROGRAM, call, least_squares, saved, spawn, write_table


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The default run folder, whose agents are stopped whatever happens."""
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "syncmesh-run"
    call("down")


def flat(offsets):
    return {node: offset[0] for node, offset in offsets.items() if offset}


def offsets_now():
    status = json.loads(call("status", "--json").out)
    offsets = {node: entry["offset"] for node, entry in status["nodes"].items()}
    return flat(offsets) if status["status"] in ("converged", "degraded") else None


def test_a_detached_network_from_start_to_end(tmp_path, folder):
    table = write_table(tmp_path / "links.csv", ROWS)
    # This returns only once no process holds the launcher's output open.
    assert spawn("run", table, "--detach", "--tol", 1e-8).status == 0
    agents = agents_of(folder)
    assert call("wait", "--tol", 1e-8).status == 0
    exact = pytest.approx(least_squares(ROWS)[0], abs=1e-8)

    status = json.loads(call("status", "--json").out)
    assert status["status"] == "converged"
    assert flat({node: entry["offset"] for node, entry in status["nodes"].items()}) == exact
    collected = saved(tmp_path, "collect", "--verify")
    assert (collected.status, flat(collected.offsets)) == (0, exact)
    assert "stopped short of --tol" in call("wait", "--tol", 1e-30).err
    assert "still running" in call("run", table, "--detach").err
    with started(PROGRAM, "status", "--watch", "--json") as watching:
        assert [json.loads(watching.stdout.readline())["status"] for _ in "12"] == ["converged"] * 2
        watching.send_signal(signal.SIGINT)
        assert (watching.communicate(timeout=60)[1], watching.returncode) == ("", 130)

    assert call("link", "A", "B", "down").status == 0
    cut = least_squares([row for row in ROWS if set(row[:2]) != {"A", "B"}], "A")[0]
    until(lambda: offsets_now() == pytest.approx(cut, abs=1e-8))
    assert (call("wait").status, call("wait", "--all").status) == (3, 0)
    assert call("link", "B", "A", "up").status == 0
    until(lambda: offsets_now() == exact)
    for ends, cause in (("A a", "did you mean 'A'"), ("A A", "there is no link")):
        refused = call("link", *ends.split(), "down")
        assert (refused.status, cause in refused.err) == (2, True)

    agents["A"].kill()
    assert call("link", "A", "B", "up").status == 3
    assert call("wait").status == 3
    assert "without A (silent)" in call("status").out
    collected = saved(tmp_path, "collect")
    rest = least_squares([row for row in ROWS if "A" not in row])[0]
    assert (collected.status, flat(collected.offsets)) == (3, pytest.approx(rest, abs=1e-8))
    assert "without A" in (folder / "logs" / "B.log").read_text()

    agents["B"].suspend()
    assert call("down").status == 0
    assert all(map(has_ended, agents.values()))
    assert call("down").status == 0
    assert call("status").status == 2


def test_detached_agents_reload_their_files_and_down_counts_only_the_living(tmp_path, folder):
    table = write_table(tmp_path / "links.csv", [("A", "B", 1.0, 0.1), ("B", "C", 2.0, 0.1)])
    assert call("run", table, "--detach").status == 0
    agents = agents_of(folder)
    agents["C"].kill()
    assert call("wait").status == 3
    for node in "AB":
        path = folder / "nodes" / f"{node}.json"
        path.write_text(path.read_text().replace("1.0,", "1.5,"))
        agents[node].send_signal(signal.SIGHUP)

    def moved():
        entry = json.loads(call("status", "--json").out)["nodes"]["B"]
        return entry["status"] == "converged" and entry["offset"] == pytest.approx([1.5])

    until(moved, 30)
    assert call("down").out == "Stopped 2 agents. Not running: C.\n"


def test_a_network_that_does_not_settle(tmp_path, folder):
    assert call("run", "ring:3", "--delay", 60_000, "--detach").status == 0
    waited = call("wait", "--timeout", 0.5)
    assert waited.status == 1
    assert "timed out after 0.5 s" in waited.err
    collected = saved(tmp_path, "collect")
    assert (collected.status, collected.result["status"]) == (1, "not_converged")

    agents = agents_of(folder).values()
    for agent in agents:
        agent.kill()
    until(lambda: all(map(has_ended, agents)))
    assert call("status").status == 1
    assert call("run", "ring:3", "--max-rounds", 2, "--detach").status == 0
    assert "not converged" in call("wait").err


def test_waiting_for_live_clocks(folder):
    assert call("run", "path:2", "--measure", "probe", "--detach").status == 0
    assert call("wait", "--tol", 0.01, "--timeout", 120).status == 0
    node = json.loads(call("status", "--json").out)["nodes"]["1"]
    assert node["sigma"][0] > 0
    assert "age (s)" in call("status").out
    assert call("wait", "--tol", 1e-15, "--timeout", 0.5).status == 1


def test_a_detached_run_measures_for_its_duration_only(folder):
    assert call("run", "path:2", "--duration", 0.5, "--detach").status == 0
    first_seen = {}

    def has_stopped_solving():
        epoch = json.loads(call("status", "--json").out)["nodes"]["1"]["epoch"]
        return time.monotonic() - first_seen.setdefault(epoch, time.monotonic()) > 2.5

    until(has_stopped_solving, 30)
    assert json.loads(call("status", "--json").out)["status"] == "converged"
    assert call("wait").status == 0
    assert "longer --duration" in call("wait", "--tol", 1e-15).err
    agents_of(folder)["1"].send_signal(signal.SIGHUP)
    until(lambda: "cannot reload" in call("status").out)
    assert call("wait", "--all").status == 0


def test_a_detached_run_too_short_to_measure_is_not_waited_for(folder):
    assert call("run", "path:2", "--measure", "probe", "--duration", 0.01, "--detach").status == 0
    waited = call("wait")
    assert (waited.status, "not converged" in waited.err) == (1, True)


def test_what_needs_a_launcher_cannot_be_detached(tmp_path, folder):
    (tmp_path / "events.yaml").write_text(ENDLESS)
    for arguments, cause in (
        (["events.yaml"], "timed events"),
        (["ring:3", "--transport", "mqtt"], "give --broker"),
    ):
        ended = call("run", *arguments, "--detach")
        assert ended.status == 2
        assert cause in ended.err
