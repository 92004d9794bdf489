"""The session over several hosts, each of them a supervisor on this machine."""

import asyncio
import json
import signal
import sys
from dataclasses import replace

import pytest

import syncmesh
from syncmesh.backends.launch import session
from syncmesh.backends.launch.hosts import Host, Place, ProcessPipe
from syncmesh.backends.launch.session import run_session
from syncmesh.backends.launch.supervisors import Supervisors
from syncmesh.backends.launch.watchdog import Watchdog
from syncmesh.backends.local import open_supervisor
from syncmesh.backends.plan import Plan
from syncmesh.errors import LaunchError
from syncmesh.network.model import Event
from syncmesh.options import TrackingOptions
from syncmesh_agent.solver.setup import Settings
from tests.support.agents import ROWS, agents_of, has_ended
from tests.support.command import least_squares, write_table

WITHOUT_D = [row for row in ROWS if "D" not in row]


def host(name, nodes, **changes):
    return Host(
        **{"name": name, "places": dict.fromkeys(nodes, Place()), "open": open_supervisor} | changes
    )


def plan_for(folder, *events):
    network = replace(syncmesh.load(write_table(folder / "links.csv", ROWS)), events=events)
    return Plan(network=network, settings=Settings(tol=1e-8), run_dir=folder / "run", timeout=150)


def assert_solves(outcome, rows):
    assert outcome.ended == "settled"
    found = {node: report.offset[0] for node, report in outcome.reports.items()}
    assert found == pytest.approx(least_squares(rows)[0], abs=1e-8)


async def test_a_host_that_dies_takes_only_its_own_nodes(tmp_path):
    # Held open by an event that changes nothing.
    plan = plan_for(tmp_path, Event(at=3, action="link_up", node="A", peer="B"))
    run = asyncio.create_task(run_session(plan, [host("east", "ABC"), host("west", "D")], "test"))
    agent = (await asyncio.to_thread(agents_of, plan.run_dir))["D"]
    agent.parent().send_signal(signal.SIGKILL)
    outcome = await run
    assert outcome.lost == {"D": "west was lost: killed by signal 9"}
    assert_solves(outcome, WITHOUT_D)
    assert has_ended(agent)


async def test_a_restarted_node_is_found_again_and_its_cut_link_stays_cut(tmp_path):
    plan = plan_for(
        tmp_path,
        Event(at=0, action="link_down", node="C", peer="A", one_way=True),
        Event(at=0.2, action="restart", node="C"),
    )
    outcome = await run_session(plan, [host("east", "AB"), host("west", "CD")], "test")
    assert_solves(outcome, ROWS[:4])
    listing = json.loads((plan.run_dir / "nodes.json").read_text())
    assert listing["C"]["pid"] == outcome.pids["C"]
    neighbour = json.loads((plan.run_dir / "nodes" / "B.json").read_text())
    assert neighbour["neighbours"]["C"]["endpoint"] == listing["C"]["endpoint"]
    assert (plan.run_dir / "logs" / "C.log").read_text().count("is up") == 2


async def test_losing_every_agent_is_a_failure(tmp_path):
    plan = plan_for(tmp_path, *(Event(at=0, action="kill", node=node) for node in "ABCD"))
    outcome = await run_session(plan, [host("east", "ABCD")], "test")
    assert outcome.ended == "failed"
    assert "every agent was lost" in outcome.error


async def test_a_live_run_asks_again_for_measurements_that_did_not_come(monkeypatch):
    tell, missed = Supervisors.tell, []

    def miss_once(self, node, do, **details):
        if (node, do) == ("1", "result") and not missed:
            missed.append(node)
        else:
            tell(self, node, do, **details)

    monkeypatch.setattr(Supervisors, "tell", miss_once)
    monkeypatch.setattr(session, "_is_last", lambda answer, outcome: True)
    network, live = syncmesh.load("path:3"), TrackingOptions(duration=0.5)
    plan = Plan(network=network, settings=Settings(), live=live, timeout=150)
    outcome = await run_session(plan, [host("east", network.node_ids)], "test")
    assert (outcome.ended, missed) == ("settled", ["1"])
    assert outcome.sensing.keys() == set(network.node_ids)


async def test_a_login_scripts_output_is_ignored(tmp_path):
    script = 'printf "Welcome\\n[1]\\nno newline"; exec "$0" -m syncmesh_agent --supervise'
    noisy = host("east", "ABCD", open=lambda: ProcessPipe.start("sh", "-c", script, sys.executable))
    assert_solves(await run_session(plan_for(tmp_path), [noisy], "test"), ROWS)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo 'syncmesh-agent: not found' >&2; exit 127", "syncmesh-agent: not found"),
        ("""echo '{"event": "hello", "version": 99}'; cat >/dev/null""", "the same version"),
    ],
)
async def test_a_host_that_cannot_start_is_named(tmp_path, script, cause):
    broken = host("west", "D", open=lambda: ProcessPipe.start("sh", "-c", script))
    with pytest.raises(LaunchError, match=f"cannot start agents on west: .*{cause}"):
        await run_session(plan_for(tmp_path), [host("east", "ABC"), broken], "test")


def test_the_watchdog_finds_a_silent_agent_that_nobody_suspects():
    watchdog = Watchdog(2)
    assert watchdog.check("AB", {"A"}, 0.1) == (["A"], set())
    watchdog.heard("A")
    assert watchdog.check("AB", set(), 3 * watchdog.patience) == (["A", "B"], set())
    watchdog.heard("A")
    assert watchdog.check("AB", set(), 0.9 * watchdog.patience) == ([], set())
    assert watchdog.check("AB", set(), 0.2 * watchdog.patience) == ([], {"B"})
