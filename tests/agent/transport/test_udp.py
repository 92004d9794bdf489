import asyncio
import os
import socket
import threading

import pytest

from syncmesh_agent.config.transport_section import Peer, UdpConfig
from syncmesh_agent.sensing.channel import CompactChannel, Refused, Stamp
from syncmesh_agent.transport import udp
from syncmesh_agent.transport.base import BACKLOG, TransportConfigError, TransportError, link_tag
from syncmesh_agent.transport.keys import generate_link_key
from tests.support.transports import Mesh, Station, until


@pytest.fixture
async def mesh(loop_errors):
    async with Mesh(udp=True, keyed=True) as opened:
        yield opened


@pytest.fixture
def tap():
    with socket.socket(type=socket.SOCK_DGRAM) as raw:
        raw.bind(("127.0.0.1", 0))
        raw.setblocking(False)
        yield raw


@pytest.fixture
def names(monkeypatch):
    """The addresses of every name. With none, the look-up fails."""
    hosts, real = [], socket.getaddrinfo

    def look_up(host, *rest, **options):
        if not host.endswith(".invalid"):
            return real(host, *rest, **options)
        if not hosts:
            raise socket.gaierror(socket.EAI_AGAIN, "the name server is away")
        return [(0, 0, 0, "", (one, 0)) for one in hosts]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(udp, "_FIRST_SEARCH", 0.02)
    return hosts


def port_of(station):
    return int(station.transport.endpoint.rpartition(":")[2])


def waiting(raw):
    found = []
    try:
        while True:
            found.append(raw.recv(1 << 16))
    except BlockingIOError:
        return found


async def test_strangers_get_no_reply_and_a_replay_is_not_delivered(mesh, tap):
    a, b = await mesh.pair()
    await a.reach(b)
    a.transport.connect("b", f"udp://127.0.0.1:{tap.getsockname()[1]}")
    a.send(b, b"once")
    recorded = []
    await until(lambda: recorded.extend(waiting(tap)) or (recorded and b"once" in recorded[-1]))
    genuine = recorded[-1]
    forged = genuine.replace(b"once", b"evil"), link_tag("net", "a", "b") + b"\x12" + bytes(8)
    for datagram in (b"", bytes(2000), *forged, genuine, genuine):
        tap.sendto(datagram, ("127.0.0.1", port_of(b)))
    await until(lambda: b.drops.total() == 5)
    assert b.drops == {"non_neighbour": 2, "wrong_key": 2, "replayed": 1}
    assert [data for _, data in b.messages if data != b"ping"] == [b"once"]

    await b.close()
    reborn = await mesh.open("b", ["a"], listen=b.transport.endpoint)
    reborn.dial(a)
    tap.sendto(genuine, ("127.0.0.1", port_of(reborn)))
    await until(lambda: reborn.drops)
    assert (reborn.messages, reborn.drops) == ([], {"replayed": 1})
    assert all(one.startswith(link_tag("net", "a", "b")) for one in waiting(tap))


async def test_one_neighbour_cannot_speak_as_another(mesh):
    b = await mesh.open("b", ["a", "c"])
    c_as_a = await mesh.open("a", {"b": Peer(link_key=mesh.link_key("b", "c"))})
    c_as_a.dial(b)
    await until(lambda: b.drops)
    assert (b.messages, set(b.drops)) == ([], {"wrong_key"})


async def test_the_newest_messages_wait_for_a_late_neighbour(mesh):
    a, b = await mesh.open("a", ["b"]), await mesh.open("b", ["a"])
    a.dial(b)
    for number in range(100):
        a.send(b, b"%d" % number)
    b.dial(a)
    await until(lambda: len(b.messages) == BACKLOG)
    assert [int(data) for _, data in b.messages] == list(range(100 - BACKLOG, 100))


async def test_either_end_may_restart_on_its_port(mesh):
    a, b = await mesh.pair()
    for _ in range(4):
        await a.reach(b)
        await b.reach(a)
        await b.close()
        reborn = await mesh.open(b.name, [a.name], listen=b.transport.endpoint)
        reborn.dial(a)
        a.messages.clear()
        a, b = reborn, a


async def test_a_links_own_size_limit_wins(mesh, tap):
    key = mesh.link_key("a", "b")
    peers = {"b": Peer(link_key=key, max_datagram=100)}
    a = await mesh.open("a", peers, config=UdpConfig(max_datagram=500))
    b = await mesh.open("b", ["a"], config=UdpConfig(max_datagram=300))
    a.dial(b)
    b.dial(a)
    await a.reach(b)
    await b.reach(a)
    for one, other, limit in ((a, b, 100), (b, a, 300)):
        one.transport.connect(other.name, f"udp://127.0.0.1:{tap.getsockname()[1]}")
        one.send(other, bytes(1000))
        sizes = []
        while sum(sizes) < 1000 + 37 * len(sizes):
            sizes.append(len(await asyncio.get_running_loop().sock_recv(tap, 2000)))
        assert max(sizes) == limit


@pytest.mark.parametrize("hosts", [("[::1]", "[::1]"), ("127.0.0.1", "[::1]")])
async def test_ipv6(mesh, hosts):
    a = await mesh.open("a", ["b"], listen=f"udp://{hosts[0]}:0")
    b = await mesh.open("b", ["a"], listen=f"udp://{hosts[1]}:0")
    a.dial(b)
    b.dial(a)
    await a.reach(b)
    await b.reach(a)


async def test_a_name_is_searched_and_its_last_good_address_kept(mesh, names):
    a = await mesh.open("a", ["b"])
    b = await mesh.open("b", ["a"], listen="udp://127.0.0.3:0")
    a.transport.connect("b", f"udp://pi.invalid:{port_of(b)}")
    b.dial(a)
    await asyncio.sleep(0)
    names += ["127.0.0.2", "127.0.0.3", "127.0.0.4"]
    await a.reach(b)
    for host, listed in (("127.0.0.3", []), ("127.0.0.5", ["127.0.0.2", "127.0.0.5"])):
        await b.close()
        names[:] = listed
        b = await mesh.open("b", ["a"], listen=f"udp://{host}:{port_of(b)}")
        b.dial(a)
        await a.reach(b)


async def test_a_neighbour_that_is_heard_from_a_new_address_is_followed(mesh, names):
    a = await mesh.open("a", ["b"])
    b = await mesh.open("b", ["a"], listen="udp://127.0.0.2:0")
    names.append("127.0.0.2")
    a.transport.connect("b", f"udp://pi.invalid:{port_of(b)}")
    b.dial(a)
    await b.reach(a)
    # As when its lease changes: the process, and so its count, goes on.
    moved = socket.socket(type=socket.SOCK_DGRAM)
    with moved:
        moved.bind(("127.0.0.3", port_of(b)))
        moved.setblocking(False)
        loop, inner = asyncio.get_running_loop(), b.transport
        loop.remove_reader(inner._socket)
        os.dup2(moved.fileno(), inner._socket.fileno())
        loop.add_reader(inner._socket, inner._receive)
    names[:] = ["127.0.0.3"]
    await until(lambda: b.messages, lambda: (b.send(a, b"here"), a.send(b, b"found")))


async def test_a_hanging_look_up_holds_up_no_other_link(mesh, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: release.wait(60) and [])
    a, b = await mesh.open("a", ["b", "slow"]), await mesh.open("b", ["a"])
    a.transport.connect("slow", "udp://slow.invalid:5")
    await asyncio.sleep(0)
    a.dial(b)
    b.dial(a)
    try:
        await a.reach(b)
    finally:
        await a.close()
        release.set()


async def test_a_taken_port_is_named(mesh):
    a = await mesh.open("a", [])
    with pytest.raises(TransportError, match=f"cannot listen on {a.transport.endpoint}.*in use"):
        await mesh.open("b", [], listen=a.transport.endpoint)


def test_listening_everywhere_needs_a_key_on_every_link_or_consent():
    peers = {"b": Peer(link_key=generate_link_key()), "c": Peer()}

    def create(peers, **options):
        config = UdpConfig(listen="udp://*:0", **options)
        udp.UdpTransport(
            config, network="n", node="a", peers=peers, handlers=Station("a").handlers()
        )

    with pytest.raises(TransportConfigError, match=r"link to 'c' has no key.*--insecure"):
        create(peers)
    create(peers, insecure=True)
    create({"b": peers["b"]})


def test_overhearing_the_probe_keys_is_not_enough_to_forge_an_advert():
    ours, theirs, secret = b"1" * 32, b"2" * 32, b"s" * 32
    receiver, stamp = CompactChannel(b"udp", ours, theirs, secret), Stamp(0, kernel=False)
    with pytest.raises(Refused, match="probe_bad_tag"):
        receiver.on_packet(CompactChannel(b"udp", theirs, ours).note(b"advert"), stamp)
    genuine = CompactChannel(b"udp", theirs, ours, secret).note(b"advert")
    assert receiver.on_packet(genuine, stamp) == b"advert"
