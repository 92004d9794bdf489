"""The two promises to users of the release: what they wrote and stored keeps working, and their
agents work beside new ones."""

import json
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import syncmesh
from syncmesh_agent import __version__
from syncmesh_agent.client import network_time
from tests.support import chaos
from tests.support.agents import reserved_endpoints
from tests.support.command import call, least_squares, saved, spawn, write_table
from tests.support.deployments import Host, configs, deploy
from tests.support.live_processes import ClockChain, wait_for
from tests.support.release import release  # noqa: F401
from tests.support.remote import AGENT, make_testbed, syncmesh_on, until  # noqa: F401
from tests.support.tiers import long

# ruff: noqa: F811

COMMANDS = "run solve analyze design sweep generate validate report keygen deploy status wait"
# Prints every public name with its parameters or fields, in order.
INTERFACE = """
import inspect, json, syncmesh, syncmesh_agent.client as client
found = {}
for module in (syncmesh, client):
    for name in module.__all__:
        thing = getattr(module, name)
        if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
            parameters = inspect.signature(thing).parameters.values()
            found[name] = [[one.name, one.kind.name] for one in parameters]
        for member in dir(thing) if inspect.isclass(thing) else ():
            found[f"{name}.{member}"] = []
print(json.dumps({name: parts for name, parts in found.items() if "._" not in name}))
"""


def test_every_public_name_and_parameter_is_still_there(release):
    old = json.loads(release.python("-c", INTERFACE).out)
    new = json.loads(subprocess.check_output([sys.executable, "-c", INTERFACE]))
    assert len(old) > 30
    for name, parameters in old.items():
        ordered = [one for one in parameters if one[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert new[name][: len(ordered)] == ordered, name
        assert all(one in new[name] for one in parameters), name


def test_every_flag_is_still_there(release):
    commands = [*COMMANDS.split(), "collect", "down"]
    script = f"from syncmesh.cli.main import main\nfor c in {commands}: main([c, '--help'])"
    agent = "-m", "syncmesh_agent", "--help"

    def flags(text):
        pages = re.split(r"(?i)usage: ", text)[1:]
        return {(page.split()[1], flag) for page in pages for flag in re.findall(r"--[\w-]+", page)}

    old = flags(release.python("-c", script).out + release.python(*agent).out)
    new = flags(
        "".join(call(command, "--help").out for command in commands)
        + subprocess.check_output([sys.executable, *agent], text=True)
    )
    assert len(old) > 150
    assert old <= new


def test_its_topologies_and_results_open_whole(release, tmp_path):
    paths = sorted((release.folder / "tree" / "topologies").glob("*.*"))
    script = (
        "import sys, syncmesh\n"
        "for n, path in enumerate(sys.argv[1:]):\n"
        "    syncmesh.run(path, backend='sim', tol=1e-6, verify=True).save(f'{n}.json')"
    )
    assert release.python("-c", script, *paths, cwd=tmp_path).status == 0
    for number, path in enumerate(paths):
        file = tmp_path / f"{number}.json"
        old = syncmesh.Result.load(file)
        assert old.to_dict() == json.loads(file.read_text())
        new = syncmesh.run(path, backend="sim", tol=1e-6)
        assert new.offsets.keys() == old.offsets.keys()
        for node, offset in old.offsets.items():
            assert new.offsets[node] == pytest.approx(offset, abs=1e-5 * max(old.nodes[node].sigma))
        if not syncmesh.load(path).link_faults:
            assert (new.rounds, new.messages) == (old.rounds, old.messages)


@contextmanager
def detached(through, folder, *arguments):
    assert through("run", *arguments, "--detach", "--run-dir", folder).status == 0
    try:
        yield
    finally:
        assert spawn("down", "--run-dir", folder).status == 0


@pytest.mark.parametrize("live", [(), ("--measure", "probe", "--duration", 2)], ids=len)
@pytest.mark.parametrize("agents", ["released", *long("new")])
def test_either_launcher_operates_the_other_one_s_run_folder(release, tmp_path, agents, live):
    """That takes the manifest, the key files, the reports and the readings."""
    starter, operator = (release.syncmesh, spawn)[:: 1 if agents == "released" else -1]
    at = "--run-dir", tmp_path / "run"
    with detached(starter, at[1], "ring:4", *live):
        wait_for(lambda: json.loads(operator("status", "--json", *at).out)["status"] == "converged")
        ended = saved(tmp_path, "collect", "--verify", *at, through=operator)
        assert (ended.status, len(ended.offsets)) == (0, 4), ended.err


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_network_is_upgraded_one_node_at_a_time(release, tmp_path, loss):
    """One link is too weak to use, once either of its ends is new enough to say so."""
    weak = {"n0", "n1"}
    with reserved_endpoints() as take:
        reach = chaos.over_zeromq(tmp_path, {node: take() for node in chaos.NODES})

        def lossy(node):
            settings = reach(node)
            for peer, entry in settings["neighbours"].items():
                entry["faults"] = {"loss": 0.93 if {node, peer} == weak else loss}
            return settings | {"timing": {"patience": 1, "join_timeout": 3}}

        with chaos.ByHand(tmp_path, lossy) as agents:
            for node in chaos.NODES:
                agents.start(node, prefix=() if node == "n0" else release.prefix)
            answers = chaos.exact({"n0": 0.0}, cut=[weak])
            agents.agree_on(answers)
            for node in ("n4", "n1", "n3"):
                agents.processes[node].kill()
                agents.processes[node].wait()
                agents.start(node)
                agents.agree_on(answers)
            for node in ("n2", "n5"):
                assert "malformed" not in agents.reports(node)[-1]["counters"]


@pytest.mark.parametrize("released", ["b", *long("ac", "a")])
def test_time_passes_between_released_and_new_agents(release, tmp_path, released):
    leads = {"a": 0.0, "b": 0.4, "c": -0.7, "d": 0.2}
    sections = {
        name: {"interval": 0.04, "emulation": {"offset": lead, "epoch": time.time()}}
        for name, lead in leads.items()
    }
    with ClockChain(tmp_path, sections, epoch_interval=0.3) as chain:
        for name in leads:
            chain.start(name, release.prefix if name in released else ())
        for name in "bcd":
            reading = chain.reading(
                name, lambda one: one["state"] == "tracking" and one["root"] == "a"
            )
            assert reading["offset"][0] == pytest.approx(leads[name], abs=1e-4)
            assert reading.get("anchored", True)
            assert not {"probe_malformed", "probe_unwanted"} & reading["counters"].keys()
            assert abs(network_time(chain.socket(name)).ns - time.time_ns()) < 1e9
        script = "from syncmesh_agent.client import *; ns, _, _, _ = network_time('d.sock')"
        assert release.python("-c", script, cwd=tmp_path).status == 0
        assert len(network_time(chain.socket("d"))) == 4


def test_a_released_state_file_gives_a_new_agent_its_offset_at_once(release, tmp_path):
    follower = {"interval": 0.04, "emulation": {"offset": 0.4}, "state_file": "b.state"}
    with ClockChain(tmp_path, {"a": {"interval": 0.04}, "b": follower}) as chain:
        for name in "ab":
            chain.start(name, release.prefix)
        wait_for((tmp_path / "b.state").exists)
        chain.processes["b"].send_signal(signal.SIGTERM)
        chain.processes["b"].wait()
        chain.kill("a")
        chain.start("b")
        reading = chain.reading("b")
    assert (reading["state"], reading["root"], reading["anchored"]) == ("holdover", "a", False)
    assert reading["offset"][0] == pytest.approx(0.4, abs=1e-4)


def test_a_released_deployment_is_updated_and_upgraded_host_by_host(release, make_lan, tmp_path):
    operator, *machines = make_lan(3).hosts
    hosts = [Host(machine, tmp_path / machine.address) for machine in machines]
    table, out, result = tmp_path / "links.csv", tmp_path / "out", tmp_path / "result.json"
    rows = [("a", "b", 1.02, 0.02), ("b", "c", 2.01, 0.02), ("a", "c", 2.98, 0.03)]
    places = "--hosts", ",".join(machine.address for machine in machines)
    deploy(out, write_table(table, rows), *places, through=release.syncmesh)
    before = configs(out)
    assert "changes to 0 nodes" in deploy(out, table, "--update").out
    assert configs(out) == before

    def versions_once_right():
        assert syncmesh_on(operator, "wait", "--all", "--run-dir", out).status == 0
        ended = syncmesh_on(operator, "collect", "--run-dir", out, out=result)
        found = {node: offset for node, (offset,) in ended.offsets.items()}
        assert found == pytest.approx(least_squares(rows)[0], abs=1e-4), ended.err
        status = json.loads(syncmesh_on(operator, "status", "--run-dir", out, "--json").out)
        return {entry["version"] for entry in status["nodes"].values()}

    for host in hosts:
        host.install(out, release.prefix)
    assert syncmesh_on(operator, "wait", "--all", "--run-dir", out).status == 0
    deploy(out, write_table(table, [*rows[:2], ("a", "c", 3.05, 0.03)]), "--update")
    stale = syncmesh_on(operator, "collect", "--run-dir", out, out=result)
    assert (stale.status, stale.result["failure"]) == (1, "verify")
    deploy(out, write_table(table, rows), "--update")

    for host, versions in zip(hosts, ({"0.1.0", __version__}, {__version__}), strict=True):
        for node in list(host.agents):
            host.stop(node)
        host.install(out)
        assert versions_once_right() == versions


def test_released_agents_run_over_ssh(release, make_testbed):
    bed = make_testbed(2)
    old = bed.agent_of("pi1")
    old.unlink()
    old.write_text(f'#!/bin/sh\nexec {shlex.join([*release.prefix, AGENT])} "$@"\n')
    old.chmod(0o755)
    ended = syncmesh_on(bed.operator, "run", "ring:4", *bed.spread, "--verify")
    assert (ended.status, ended.err.count("EMULATED DATA")) == (0, 2), ended.err
    metrics = "--measure", "probe", "--metrics-port", 9100, "--metrics-address", "0.0.0.0"
    for options in (("--transport", "udp"), metrics):
        ended = syncmesh_on(bed.operator, "run", "ring:4", *bed.spread, *options)
        assert (ended.status, "0.1.0" in ended.err, "upgrade it" in ended.err) == (2, True, True)
