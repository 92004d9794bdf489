import asyncio
import json
import subprocess
import sys

import networkx as nx
import psutil
import pytest

import syncmesh
from tests.support.command import saved

ENDLESS = {"method": "jacobi", "damping": False}


def test_the_public_names():
    found = " ".join(getattr(syncmesh, name).__name__ for name in syncmesh.__all__)
    assert found == "InputError LaunchError Result SyncmeshError load run run_async solve"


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
        ({"covariance": "c.csv"}, "solve"),
    ],
)
def test_bad_keywords(options, words):
    with pytest.raises(syncmesh.InputError, match=words):
        syncmesh.run("ring:4", **options)
