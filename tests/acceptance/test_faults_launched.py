"""`syncmesh run` with real processes ends with the right answer for whoever is left."""

import os
import signal
import time

import psutil
import pytest

from tests.support.chaos import NODES, Launch, exact, wait_for, write_topology
from tests.support.tiers import long

every_transport = pytest.mark.parametrize("transport", ["zmq", *long("udp", "mqtt")])

# Slow links put a fault in mid-solve, and an idle event keeps the run open on a busy machine.
SLOW = {"defaults": {"delay": "10ms"}, "events": [{"at": "2s", "link_up": ["n1", "n2"]}]}


def test_sigkill_of_the_reference_is_reported(tmp_path):
    write_topology(tmp_path, **SLOW)
    with Launch(tmp_path, "zmq") as run:
        os.kill(run.pids["n0"], signal.SIGKILL)
        ended = run.finish(3, exact({"n1": 0}, lost=["n0"]))
    assert (ended.result["status"], ended.result["nodes"]["n0"]["status"]) == ("degraded", "lost")
    assert "reference" in ended.out + ended.err


@every_transport
def test_sigkill_of_a_fixed_root(tmp_path, transport):
    fixed = {"n0": 10, "n2": 11, "n4": 12}
    write_topology(tmp_path, nodes={node: {"fixed": at} for node, at in fixed.items()}, **SLOW)
    with Launch(tmp_path, transport) as run:
        os.kill(run.pids["n0"], signal.SIGKILL)
        run.finish(3, exact(fixed, lost=["n0"]))


@every_transport
def test_a_node_that_wakes_after_being_given_up_rejoins(tmp_path, transport):
    write_topology(tmp_path, **SLOW)
    with Launch(tmp_path, transport) as run:
        os.kill(run.pids["n4"], signal.SIGSTOP)
        wait_for(lambda: "n4" in run.log("n1"), lambda: run.log("n1"))
        os.kill(run.pids["n4"], signal.SIGCONT)
        run.finish(0, exact({"n0": 0}))


@every_transport
def test_a_killed_node_is_restarted(tmp_path, transport):
    events = [{"at": "100ms", "kill": "n0"}, {"at": "400ms", "restart": "n0"}]
    write_topology(tmp_path, defaults={"delay": "10ms"}, events=events)
    with Launch(tmp_path, transport) as run:
        ended = run.finish(0, exact({"n0": 0}))
    assert len({node["pid"] for node in ended.result["nodes"].values()}) == len(NODES)


@pytest.mark.parametrize("silence", [0, 3], ids=["crash", "power cut"])
def test_the_broker_restarts_in_mid_run(tmp_path, need_program, silence):
    need_program("mosquitto")
    write_topology(tmp_path, **SLOW)
    with Launch(tmp_path, "mqtt") as run:
        children = psutil.Process(run.process.pid).children()
        [broker] = [child for child in children if child.name() == "mosquitto"]
        broker.suspend()
        time.sleep(silence)  # The fault itself: longer than a node waits for a neighbour.
        broker.kill()
        run.finish(0, exact({"n0": 0}))
        assert all("is back" in run.log(node) for node in NODES)
        assert not any("silent" in run.log(node) for node in NODES)


@every_transport
def test_thirty_percent_loss_with_repeats_and_reordering(tmp_path, transport):
    write_topology(tmp_path, defaults={"repeat": 0.1, "reorder": 0.1})
    with Launch(tmp_path, transport, "--loss", 0.3, "--delay", 1, "--jitter", 1) as run:
        run.finish(0, exact({"n0": 0}))


@every_transport
def test_a_one_way_link_is_reported_and_left_out(tmp_path, transport):
    cut = {"at": "100ms", "link_down": ["n1", "n2"], "one_way": True}
    write_topology(tmp_path, defaults={"delay": "10ms"}, events=[cut])
    with Launch(tmp_path, transport) as run:
        ended = run.finish(0, exact({"n0": 0}, cut=[("n1", "n2")]))
    [warning] = [line for line in ended.err.splitlines() if "one way" in line]
    assert "n1 - n2" in warning
