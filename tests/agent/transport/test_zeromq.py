import asyncio
import hashlib
import socket
import subprocess
import sys
import threading

import pytest
import zmq

from syncmesh_agent.config.transport_section import ZmqConfig
from syncmesh_agent.transport import zeromq
from syncmesh_agent.transport.base import (
    BACKLOG,
    MAX_PAYLOAD_BYTES,
    TransportConfigError,
    TransportError,
)
from syncmesh_agent.transport.keys import generate_keys
from tests.support.transports import Mesh, held_port, until


@pytest.fixture
async def plain(loop_errors):
    async with Mesh() as mesh:
        yield mesh


@pytest.fixture
async def keyed(loop_errors):
    async with Mesh(keyed=True) as mesh:
        yield mesh


@pytest.fixture
def quick_redial(monkeypatch):
    monkeypatch.setattr(zeromq, "_FIRST_REDIAL", 0.05)


@pytest.fixture
def raw_push():
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger = 0
        yield push


@pytest.fixture
def fixed_endpoint():
    with held_port() as holder:
        yield f"tcp://127.0.0.1:{holder.getsockname()[1]}"


async def test_a_node_written_from_the_manual_is_understood(plain, raw_push):
    b = await plain.open("b", ["a"], network="lab")
    tag = hashlib.sha256(b"\x00\x03lab\x00\x01a\x00\x01b").digest()[:8]
    raw_push.connect(b.transport.endpoint)
    for frame in (b"", b"short", bytes(20), tag + b"hello"):
        raw_push.send(frame)
    await until(lambda: b.messages)
    assert (b.messages, b.drops) == ([("a", b"hello")], {"non_neighbour": 3})


async def test_a_huge_frame_is_never_taken_in(plain, quick_redial):
    a, b = await plain.pair()
    a.send(b, bytes(MAX_PAYLOAD_BYTES + 1))
    await a.reach(b)
    assert set(b.messages) == {("a", b"ping")}


async def test_the_newest_messages_wait_for_a_late_neighbour(plain, fixed_endpoint):
    a = await plain.open("a", ["b"])
    a.transport.connect("b", fixed_endpoint)
    for number in range(100):
        a.transport.send("b", b"%d" % number)
    b = await plain.open("b", ["a"], listen=fixed_endpoint)
    await until(lambda: len(b.messages) == BACKLOG)
    assert [int(data) for _, data in b.messages] == list(range(100 - BACKLOG, 100))
    assert a.drops == {"queue_full": 100 - BACKLOG}


async def test_a_neighbour_may_restart_on_the_same_port(keyed, fixed_endpoint):
    a = await keyed.open("a", ["b"])
    a.transport.connect("b", fixed_endpoint)
    for _ in range(2):
        b = await keyed.open("b", ["a"], listen=fixed_endpoint)
        await a.reach(b)
        await b.close()


async def test_whoever_inherits_a_port_ignores_its_old_traffic(plain):
    a = await plain.open("a", ["b"])
    heir = await plain.open("c", ["a"])
    a.transport.connect("b", heir.transport.endpoint)
    a.transport.send("b", b"for b")
    await until(lambda: heir.drops)
    assert heir.messages == []


async def test_ipv6(plain):
    a, b = await plain.pair(listen="tcp://[::1]:0")
    assert b.transport.endpoint.startswith("tcp://[::1]:")
    await a.reach(b)


async def test_a_name_is_looked_up_until_one_of_its_addresses_answers(
    plain, quick_redial, monkeypatch
):
    a = await plain.open("a", ["b"])
    b = await plain.open("b", ["a"], listen="tcp://[::1]:0")
    failures = [socket.gaierror(socket.EAI_NONAME, "not yet")]

    def look_up(host, *_, **__):
        if failures:
            raise failures.pop()
        return [(0, 0, 0, "", (address, 0)) for address in ("127.0.0.9", "::1")]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    a.transport.connect("b", b.transport.endpoint.replace("[::1]", "pi.invalid"))
    await a.reach(b)


async def test_a_neighbour_is_awaited_at_its_last_good_address_and_its_others(plain, monkeypatch):
    """Redials come only when forced, so one that tried a single address would wait for ever."""
    monkeypatch.setattr(zeromq, "_FIRST_REDIAL", 1000)
    monkeypatch.setattr(zeromq, "_LAST_REDIAL", 1000)
    hosts, looked_up = ["127.0.0.1", "127.0.0.2", "127.0.0.3"], []

    def look_up(*_, **__):
        looked_up.append(True)
        if not hosts:
            raise socket.gaierror(socket.EAI_AGAIN, "the name server is away")
        return [(0, 0, 0, "", (host, 0)) for host in hosts]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    a = await plain.open("a", ["b"])
    outlet = a.transport._outlets["b"]
    with held_port("127.0.0.3") as holder:
        port = holder.getsockname()[1]
        a.transport.connect("b", f"tcp://pi.invalid:{port}")
        for _ in range(3):
            b = await plain.open("b", ["a"], listen=f"127.0.0.3:{port}")
            await a.reach(b)
            await b.close()
            await until(lambda: outlet.ready is None, lambda: a.transport.send("b", b""))
            looked_up.clear()
            outlet._redial_at = 0
            a.transport.send("b", b"")
            await until(lambda: looked_up and not outlet._lookup)
            hosts.clear()


async def test_a_hanging_look_up_holds_up_no_other_link(plain, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: release.wait(60) and [])
    a = await plain.open("a", ["b", "slow"])
    b = await plain.open("b", ["a"])
    a.transport.connect("slow", "tcp://slow.invalid:5")
    await asyncio.sleep(0)
    a.dial(b)
    try:
        await a.reach(b)
    finally:
        await a.close()
        release.set()


async def test_a_taken_port_is_named(plain):
    a = await plain.open("a", [])
    with pytest.raises(TransportError, match=f"cannot listen on {a.transport.endpoint}.*in use"):
        await plain.open("b", [], listen=a.transport.endpoint)


async def test_listening_everywhere_needs_keys_or_consent(plain):
    with pytest.raises(TransportConfigError, match="--insecure"):
        await plain.open("a", [], listen="tcp://*:0")


async def test_a_wrong_key_is_refused_and_the_right_one_still_works(keyed):
    a, b = await keyed.pair()
    outsider = await keyed.open("a", ["b"], config=ZmqConfig(keys=generate_keys()))
    outsider.dial(b)
    outsider.send(b, b"forged")
    await until(lambda: b.drops["wrong_key"])
    await a.reach(b)
    assert set(b.messages) == {("a", b"ping")}


async def test_a_client_with_no_key_is_refused(keyed, raw_push):
    a, b = await keyed.pair()
    with raw_push.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        raw_push.connect(b.transport.endpoint)
        raw_push.send(zeromq.link_tag("net", "a", "b") + b"forged")
        await until(lambda: monitor.poll(0))
        raw_push.disable_monitor()
    await a.reach(b)
    assert set(b.messages) == {("a", b"ping")}


async def test_one_neighbour_cannot_speak_as_another(keyed):
    b = await keyed.open("b", ["a", "c"])
    c_as_a = await keyed.open("a", ["b"], config=ZmqConfig(keys=keyed.keys("c")))
    c_as_a.dial(b)
    c_as_a.send(b, b"forged")
    await until(lambda: b.drops)
    assert (b.messages, b.drops) == ([], {"impostor": 1})


async def test_a_link_mends_once_the_neighbour_is_given_our_key(
    keyed, fixed_endpoint, quick_redial
):
    a = await keyed.open("a", ["b"])
    unaware = await keyed.open("b", ["c"], listen=fixed_endpoint)
    a.dial(unaware)
    await until(lambda: unaware.drops["wrong_key"])
    await unaware.close()
    await a.reach(await keyed.open("b", ["a"], listen=fixed_endpoint))


async def test_keys_on_only_one_side_of_the_configuration_are_an_error(plain, keyed):
    with pytest.raises(TransportConfigError, match="neighbour 'b' needs one too"):
        await plain.open("a", ["b"], config=ZmqConfig(keys=generate_keys()))
    with pytest.raises(TransportConfigError, match="'b' has a key, but this node has none"):
        await keyed.open("a", ["b"], config=ZmqConfig())


HUB = """
import asyncio, resource, sys
from syncmesh_agent.transport.base import Handlers
from syncmesh_agent.config.transport_section import Peer, ZmqConfig
from syncmesh_agent.transport.factory import create_transport
from syncmesh_agent.transport.sockets import Sockets

async def main():
    heard = asyncio.Queue()
    handlers = Handlers(on_message=lambda peer, data: heard.put_nowait(peer))
    def create(node, peers, sockets=None):
        return create_transport(
            ZmqConfig(), network="n", node=node, peers=peers, handlers=handlers, sockets=sockets
        )
    names = [str(number) for number in range(400)]
    async with create("hub", dict.fromkeys(names, Peer())) as hub:
        with Sockets() as sockets:
            for name in names:
                async with create(name, {"hub": Peer(endpoint=hub.endpoint)}, sockets) as leaf:
                    hub.connect(name, leaf.endpoint)
                    hub.send(name, b"")
                    leaf.send("hub", b"")
                    assert {await heard.get(), await heard.get()} == {"hub", name}
    print(sorted({"numpy", "aiomqtt", "paho"} & set(sys.modules)))

resource.setrlimit(resource.RLIMIT_NOFILE, (256, int(sys.argv[1])))
asyncio.run(main())
"""


def run_hub(hard_limit):
    command = [sys.executable, "-c", HUB, str(hard_limit)]
    return subprocess.run(command, capture_output=True, text=True, timeout=100)


def test_a_hub_outgrows_the_soft_limit_on_files_and_stays_lean():
    done = run_hub(4096)
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_a_hub_past_the_hard_limit_says_so():
    assert "need 1264 open files and the limit is 256" in run_hub(256).stderr
