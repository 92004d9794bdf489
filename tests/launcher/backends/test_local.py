"""`syncmesh run` with real processes: its folder, its ports, and how it ends."""

import asyncio
import json
import os
import re
import signal
import socket
import stat
from collections import defaultdict
from contextlib import ExitStack
from itertools import pairwise

import psutil
import pytest

import syncmesh
from tests.support.agents import (
    AGENT,
    ENDLESS,
    ROWS,
    agents_of,
    has_ended,
    launcher,
    reserved_endpoints,
    started,
    until,
)
from tests.support.command import call, least_squares, saved, write_table


@pytest.fixture
def endless(tmp_path):
    path = tmp_path / "endless.yaml"
    path.write_text(ENDLESS)
    return path


def test_the_run_folders_files_give_the_same_offsets_by_hand(tmp_path):
    table, folder = write_table(tmp_path / "links.csv", ROWS), tmp_path / "run"
    ended = saved(tmp_path, "run", table, "--run-dir", folder, "--secure")
    listing = json.loads((folder / "nodes.json").read_text())
    assert {node: entry["pid"] for node, entry in listing.items()} == {
        node: entry["pid"] for node, entry in ended.result["nodes"].items()
    }
    assert not any(psutil.pid_exists(entry["pid"]) for entry in listing.values())
    with ExitStack() as stack:
        # The run's ports are free again, so another test may have been given them.
        agents, moved = [], defaultdict(stack.enter_context(reserved_endpoints()))
        for node in "DCBA":
            path = folder / "nodes" / f"{node}.json"
            assert stat.S_IMODE(path.stat().st_mode) == 0o600
            log = (folder / "logs" / f"{node}.log").read_text()
            assert "converged" in log
            assert json.loads(path.read_text())["secret_key"] not in log
            path.write_text(re.sub(r"tcp://[\d.:]+", lambda old: moved[old[0]], path.read_text()))
            agents.append(stack.enter_context(started(AGENT, "--config", path)))
            assert moved[listing[node]["endpoint"]] in agents[-1].stderr.readline()
        lines = [agent.communicate(timeout=120)[0].split() for agent in agents]
    assert {node: [float(offset)] for node, offset in lines} == ended.offsets


def test_ids_stay_text_in_file_names(tmp_path):
    ids = ["../../up", "-rf", "a", "A", "x/y", "..", "$(true) *", "ü" * 100]
    rows = [(tail, head, 1.0, 1.0) for tail, head in pairwise(ids)]
    table, folder = write_table(tmp_path / "links.csv", rows), tmp_path / "deep" / "run"
    assert call("run", table, "--run-dir", folder).status == 0
    configs = list((folder / "nodes").iterdir())
    assert {json.loads(path.read_text())["id"] for path in configs} == set(ids)
    assert len({path.name.lower() for path in configs}) == len(ids)
    assert all(re.fullmatch(r"\w[\w-]*\.json", path.name, re.ASCII) for path in configs)
    assert {path.name for path in tmp_path.iterdir()} == {"links.csv", "deep"}


async def test_two_runs_at_once_do_not_meet(tmp_path):
    other = [(tail, head, 2 * value, sigma) for tail, head, value, sigma in ROWS]
    tables = [write_table(tmp_path / f"{n}.csv", rows) for n, rows in enumerate((ROWS, other))]
    results = await asyncio.gather(*(syncmesh.run_async(table, tol=1e-8) for table in tables))
    for result, rows in zip(results, (ROWS, other), strict=True):
        found = {name: node.offset[0] for name, node in result.nodes.items()}
        assert found == pytest.approx(least_squares(rows)[0], abs=1e-8)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_agent_outlives_the_launcher(tmp_path, endless, number):
    folder, out = tmp_path / "run", tmp_path / "out.json"
    with launcher(endless, "--run-dir", folder, "--out", out, process_group=0) as process:
        agents = agents_of(folder)
        family = process.children(recursive=True)
        assert set(agents.values()) < set(family)
        agents["B"].suspend()
        if number == signal.SIGKILL:
            agents["B"].parent().suspend()
        # To the whole group, as a terminal sends Ctrl-C.
        os.killpg(process.pid, number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    if number == signal.SIGKILL:
        until(lambda: all(map(has_ended, family)))
    else:
        assert all(map(has_ended, family))
        assert process.returncode == 130
        assert json.loads(out.read_text())["status"] == "interrupted"


async def test_cancelling_a_run_ends_its_agents(tmp_path, endless):
    task = asyncio.create_task(syncmesh.run_async(endless, run_dir=tmp_path / "run"))
    agents = await asyncio.to_thread(agents_of, tmp_path / "run")
    second = await asyncio.to_thread(
        pytest.raises, syncmesh.InputError, syncmesh.run, endless, run_dir=tmp_path / "run"
    )
    assert "in use by another run" in str(second.value)
    task.cancel()
    await asyncio.wait([task])
    assert all(map(has_ended, agents.values()))


def test_a_timeout_is_never_converged(tmp_path, endless):
    ended = saved(tmp_path, "run", endless, "--timeout", 1)
    assert (ended.status, ended.result["status"]) == (1, "not_converged")


def test_an_agent_that_fails_to_start_is_named_with_its_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ended = call("run", "path:2", "--measure", "probe", "--metrics-port", port)
    assert ended.status
    assert re.search(rf"agent 0 failed to start: .*{port}.*in use", ended.err, re.IGNORECASE)


def test_a_folder_is_reused_but_a_users_files_are_kept(tmp_path):
    folder = tmp_path / "run"
    assert call("run", "path:3", "--run-dir", folder).status == 0
    (folder / "nodes" / "notes.json").write_text("mine")
    assert call("run", "path:2", "--run-dir", folder).status == 0
    assert {path.stem for path in (folder / "nodes").iterdir()} == {"0", "1", "notes"}
    for name in ("nodes.json", "manifest.json", "operator.key"):
        own = tmp_path / name / name
        own.parent.mkdir()
        own.write_text('{"A": "mine"}')
        assert call("run", "path:2", "--run-dir", own.parent).status == 2
        assert own.read_text() == '{"A": "mine"}'
    assert "not a folder" in call("run", "path:2", "--run-dir", own).err
