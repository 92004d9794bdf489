"""Agents with keys or accounts and no launcher mend the network by themselves."""

import signal
import subprocess
from contextlib import ExitStack

import pytest

from tests.support.chaos import DIRECT, NODES, ByHand, exact, neighbours, over_mqtt, wait_for
from tests.support.command import call
from tests.support.tiers import long
from tests.support.transports import held_port

WHOLE = exact({"n0": 0})


@pytest.fixture(params=["zmq", *long("udp", "mqtt")])
def transport(request):
    return request.param


@pytest.fixture
def reach(transport, tmp_path, need_program):
    """Each node's transport settings on loopback, with Mosquitto running if they need it."""
    with ExitStack() as stack:
        ports = {node: stack.enter_context(held_port()).getsockname()[1] for node in NODES}
        if transport in DIRECT:
            # What holds a port for TCP does not hold it for UDP, so that has an address apart.
            host = "127.0.0.77" if transport == "udp" else "127.0.0.1"
            yield DIRECT[transport](tmp_path, {node: f"{host}:{at}" for node, at in ports.items()})
            return
        settings = over_mqtt(tmp_path, "127.0.0.1", ports["n0"])
        command = [need_program("mosquitto"), "-c", tmp_path / "mosquitto.conf"]
        stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        yield settings


def test_the_root_dies_and_comes_back(tmp_path, reach):
    with ByHand(tmp_path, reach) as agents:
        for node in NODES:
            agents.start(node)
        agents.agree_on(WHOLE)
        agents.processes["n0"].send_signal(signal.SIGKILL)
        agents.agree_on(exact({"n1": 0}, lost=["n0"]))
        assert agents.reports("n5")[-1]["degraded"]
        agents.start("n0")
        agents.agree_on(WHOLE)
        assert not agents.reports("n5")[-1]["degraded"]


def test_a_client_with_a_wrong_key_changes_nothing(tmp_path, transport, reach):
    """It claims to be a node that the others are waiting for, and to be fixed far away."""
    if transport == "zmq":
        call("keygen", "--out", tmp_path / "wrong.key")
        wrong = {"key_file": "wrong.key"}
    elif transport == "udp":
        call("keygen", "--transport", "udp", "--out", tmp_path / "wrong.key")
        links = reach("n5")["neighbours"].items()
        wrong = {"neighbours": {to: link | {"link_key_file": "wrong.key"} for to, link in links}}
    else:
        (tmp_path / "wrong.password").write_text("wrong")
        wrong = {"mqtt": reach("n5")["mqtt"] | {"password_file": "wrong.password"}}
    with ByHand(tmp_path, reach) as agents:
        for node in NODES[:-1]:
            agents.start(node, stay=False, timing={})
        wait_for(lambda: all("is up" in agents.log(node) for node in NODES[:-1]))
        intruder = agents.start(
            "n5", alias="intruder", fixed=1000, stay=False, timing={"join_timeout": 1}, **wrong
        )
        assert intruder.wait(60) == 1
        agents.start("n5", stay=False, timing={})
        assert [agents.processes[node].wait(60) for node in NODES] == [0] * len(NODES)
        agents.agree_on(WHOLE)
        if transport in DIRECT:
            for node in neighbours("n5"):
                assert agents.reports(node)[-1]["counters"]["wrong_key"] > 0
        else:
            assert "refused the user" in agents.log("intruder")


def test_a_partition_is_solved_on_each_side_and_merges(tmp_path, transport, make_lan, need_program):
    lan = make_lan(2)
    near, far = lan.hosts
    host_of = dict(zip(NODES, [near] * 3 + [far] * 3, strict=True))
    if transport in DIRECT:
        endpoints = {node: f"{host_of[node].address}:700{node[1]}" for node in NODES}
        reach = DIRECT[transport](tmp_path, endpoints)
    else:
        reach = over_mqtt(tmp_path, near.address, 1883)
        near.popen(need_program("mosquitto"), "-c", tmp_path / "mosquitto.conf")
    with ByHand(tmp_path, reach, host_of) as agents:
        for node in NODES:
            agents.start(node)
        agents.agree_on(WHOLE)
        lan.partition([far])
        agents.agree_on(exact({"n0": 0}, lost=NODES[3:]))
        # Without the broker, the far nodes cannot hear each other either.
        if transport in DIRECT:
            agents.agree_on(exact({"n3": 0}, lost=NODES[:3]))
        lan.heal()
        agents.agree_on(WHOLE)
