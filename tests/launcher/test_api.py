import asyncio
import json
import subprocess
import sys

import networkx as nx
import numpy as np
import psutil
import pytest

import syncmesh
from tests.support.command import call, saved

ENDLESS = {"method": "jacobi", "damping": False}


def test_the_public_names():
    found = " ".join(getattr(syncmesh, name).__name__ for name in syncmesh.__all__)
    assert found == (
        "Analysis Design InputError LaunchError Progress Result Sweep SyncmeshError "
        "analyze design load run run_async solve sweep"
    )


def test_agents_do_not_wait_for_scipy():
    script = """
import sys, syncmesh
assert "numpy" not in sys.modules
from syncmesh import api, options, planning
planning.make_plan(
    "ring:4", api.SourceOptions(), options.MethodOptions(), options.LaunchOptions(),
    options.TrackingOptions(),
)
import syncmesh.backends.local
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_api_gives_what_the_command_gives(tmp_path):
    options = ("--backend", "sim", "--seed", 3, "--fix", "2=5", "--loss", 0.1, "--verify")
    expected = saved(tmp_path, "run", "grid:3x3", *options).result
    result = syncmesh.run("grid:3x3", backend="sim", seed=3, fix={"2": 5}, loss=0.1, verify=True)
    assert result.to_dict() | {"timing": None} == expected | {"timing": None}


async def test_both_forms_work_at_once_inside_an_event_loop():
    network = syncmesh.load(nx.cycle_graph("abcd"))
    pending = asyncio.create_task(syncmesh.run_async(network, tol=1e-7))
    await asyncio.sleep(0)
    for result in (syncmesh.run(network, tol=1e-7), await pending):
        assert result.backend == "local"
        for name, offset in syncmesh.solve(network).offsets.items():
            assert result.offsets[name] == pytest.approx(offset, abs=1e-7)


async def test_cancelling_ends_the_agents(tmp_path):
    task = asyncio.create_task(syncmesh.run_async("ring:4", run_dir=tmp_path, **ENDLESS))
    while not (tmp_path / "nodes.json").exists():
        assert not (await asyncio.wait([task], timeout=0.02))[0]
    nodes = json.loads((tmp_path / "nodes.json").read_text())
    agents = [psutil.Process(node["pid"]) for node in nodes.values()]
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert psutil.wait_procs(agents, timeout=20)[1] == []


def test_not_converging_is_a_status():
    result = syncmesh.run("ring:4", backend="sim", max_rounds=50, **ENDLESS)
    assert (result.status, result.failure) == ("not_converged", "max_rounds")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 1}, "unknown option 'tolerance'"),
        ({"max_round": 1}, "did you mean 'max_rounds'"),
        ({"backend": "plan"}, "'local', 'sim'"),
        ({"tol": "tight"}, "tol='tight'"),
        ({"sigma": -1}, "sigma"),
        ({"progress": True}, "a plain function"),
        ({"at": 5}, "--at is for clocks"),
        ({"covariance": "c.csv"}, "solve"),
    ],
)
def test_bad_keywords(options, words):
    with pytest.raises(syncmesh.InputError, match=words):
        syncmesh.run("ring:4", **options)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("analyze --matrices --tol 0.01", {"matrices": True, "tol": 0.01}),
        ("design --add 2 --range 1.5", {"add": 2, "range": 1.5}),
        (
            "sweep --sigmas 1,2 --estimators ml --trials 3",
            {"sigmas": np.array([2, 1]), "estimators": ["ml"], "trials": 3},
        ),
    ],
)
def test_a_study_gives_what_its_command_prints(line, options):
    command, *flags = line.split()
    found = getattr(syncmesh, command)("grid:3x3", seed=2, **options)
    assert isinstance(found, (syncmesh.Analysis, syncmesh.Design, syncmesh.Sweep))
    printed = call(command, "grid:3x3", "--seed", 2, "--json", *flags).out
    assert found.to_dict() == json.loads(printed)


def test_a_covariance_may_be_an_array(tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("from,to,value\na,b,1\na,b,2\n")
    for matrix in ([[2, 1], [1, 2]], np.array([[2.0, 1.0], [1.0, 2.0]])):
        assert syncmesh.solve(table, covariance=matrix).nodes["b"].sigma == pytest.approx(
            [1.5**0.5]
        )
        assert syncmesh.analyze(table, covariance=matrix).sigma["b"] == pytest.approx([1.5**0.5])
    for matrix, words in (
        (np.eye(3), "a 2 by 2 matrix"),
        ([[1, 0], [1]], "unequal length"),
        ([[1, 2], [2, 1]], "covariance, row 2: .* not positive definite"),
    ):
        with pytest.raises(syncmesh.InputError, match=words):
            syncmesh.solve(table, covariance=matrix)


def test_progress_is_told_from_start_to_end():
    seen = []
    result = syncmesh.run("ring:6", backend="sim", progress=seen.append)
    assert (seen[0].phase, seen[-1].ready, seen[-1].rounds) == ("starting", 6, result.rounds)
    syncmesh.solve("ring:6", progress=seen.append)
    assert "solving" in [now.task for now in seen]


@pytest.mark.parametrize("backend", ["local", "sim"])
def test_an_exception_in_the_callback_ends_the_agents(tmp_path, backend):
    agents = []

    def give_up(now):
        if now.phase == "solving":
            if backend == "local":
                nodes = json.loads((tmp_path / "nodes.json").read_text())
                agents.extend(psutil.Process(node["pid"]) for node in nodes.values())
            raise TimeoutError("enough")

    with pytest.raises(TimeoutError, match="enough"):
        syncmesh.run("ring:4", backend=backend, run_dir=tmp_path, progress=give_up, **ENDLESS)
    assert len(agents) == (4 if backend == "local" else 0)
    assert not any(agent.is_running() for agent in agents)
