"""The promises of `Transport`, on ZeroMQ and UDP with and without keys, Mosquitto and amqtt."""

import asyncio
import random
from contextlib import AsyncExitStack

import psutil
import pytest

from syncmesh.backends.mqtt.broker import PrivateBroker
from tests.support.transports import Mesh, until

AWKWARD_IDS = ["a/b", "a%2Fb", "+", "#", "$SYS", "Süd 1", "a", "A", "..", "\x01", "é" * 127]


@pytest.fixture(params=["zmq", "curve", "udp", "hmac", "mosquitto", "amqtt"])
async def mesh(request, need_program, loop_errors):
    async with AsyncExitStack() as stack:
        mqtt = None
        if request.param == "mosquitto":
            need_program("mosquitto")
        if request.param in ("mosquitto", "amqtt"):
            mqtt = (await stack.enter_async_context(PrivateBroker(request.param))).config
        udp, keyed = request.param in ("udp", "hmac"), request.param in ("curve", "hmac")
        yield await stack.enter_async_context(Mesh(mqtt=mqtt, udp=udp, keyed=keyed))


async def test_the_first_messages_arrive_whole_and_in_order(mesh):
    a, b = await mesh.pair()
    payloads = [random.Random(size).randbytes(size) for size in (0, 1, 7, 8, 255, 256, 60_000)]
    for data in payloads:
        a.send(b, data)
        b.send(a, data)
    await until(lambda: len(a.messages) == len(b.messages) == len(payloads))
    assert b.messages == [("a", data) for data in payloads]
    assert a.messages == [("b", data) for data in payloads]
    assert not a.drops + b.drops


async def test_a_long_exchange_with_no_repeats_never_stalls(mesh):
    a, b = await mesh.pair()
    seen = []

    def answer(station):
        def on_message(peer, data):
            seen.append(int(data))
            if int(data) < 500:
                station.transport.send(peer, b"%d" % (int(data) + 1))

        return on_message

    a.on_message, b.on_message = answer(a), answer(b)
    a.send(b, b"1")
    await until(lambda: len(seen) == 500)
    assert seen == list(range(1, 501))


async def test_any_id_is_safe_and_names_its_sender(mesh):
    hub = await mesh.open("hub/#", AWKWARD_IDS, network="n/+")
    leaves = [await mesh.open(name, [hub.name], network="n/+") for name in AWKWARD_IDS]
    for leaf in leaves:
        leaf.dial(hub)
        hub.dial(leaf)
        leaf.send(hub, leaf.name.encode())
        hub.send(leaf, leaf.name.encode())
    await until(lambda: len(hub.messages) == len(leaves) and all(one.messages for one in leaves))
    assert sorted(hub.messages) == sorted((name, name.encode()) for name in AWKWARD_IDS)
    for leaf in leaves:
        assert leaf.messages == [(hub.name, leaf.name.encode())]


async def test_other_networks_and_other_nodes_are_not_heard(mesh):
    a, b = await mesh.pair()
    twin_a, twin_b = await mesh.pair(network="other")
    stranger = await mesh.open("stranger", ["b"])
    for outsider in (twin_a, stranger):
        outsider.dial(b)
        outsider.send(b, b"foreign")
    if mesh.mqtt:
        await until(lambda: twin_b.messages)
    else:
        await until(lambda: b.drops.total() >= 2)
    await a.reach(b)
    assert set(b.messages) == {("a", b"ping")}


async def test_a_restarted_neighbour_is_reached_at_its_new_address(mesh):
    a, b = await mesh.pair()
    await a.reach(b, b"old")
    await b.close()
    reborn = await mesh.open("b", ["a"])
    reborn.dial(a)
    a.dial(reborn)
    await a.reach(reborn, b"new")
    await reborn.reach(a)


async def test_the_last_message_leaves_before_closing(mesh):
    a, b = await mesh.pair()
    await a.reach(b)
    a.send(b, b"last")
    await a.close()
    await until(lambda: ("a", b"last") in b.messages)


async def test_a_flood_is_shed_and_the_link_recovers(mesh):
    a, b = await mesh.pair()
    await a.reach(b)
    flood = 3000 if mesh.udp else 50_000
    for _ in range(flood):
        a.send(b, bytes(1000))
        if a.drops:
            break
    # Over UDP it is the receiver's kernel that sheds, and nobody is told.
    assert a.drops == ({} if mesh.udp else {"queue_full": 1})
    await a.reach(b, b"after")
    assert len(b.messages) < flood


async def test_a_flood_leaves_the_loop_its_turns(mesh):
    a, b = await mesh.pair()
    await a.reach(b)
    turn_taken = asyncio.Event()
    before_the_turn = []

    def feed_the_flood(peer, data):
        if not turn_taken.is_set() and len(before_the_turn) < 5000:
            before_the_turn.append(data)
            asyncio.get_running_loop().call_soon(turn_taken.set)
            a.send(b, b"more")
            a.send(b, b"more")

    b.on_message = feed_the_flood
    for _ in range(100):
        a.send(b, b"flood")
    await turn_taken.wait()
    assert len(before_the_turn) < 100


async def test_a_failing_handler_does_not_stop_the_rest(mesh, loop_errors):
    a, b = await mesh.pair()
    b.on_message = lambda peer, data: b.messages.append(1 / int(data))
    for data in (b"1", b"0", b"2"):
        a.send(b, data)
    await until(lambda: b.messages == [1, 0.5])
    assert isinstance(loop_errors.pop()["exception"], ZeroDivisionError)
    assert b.online == []


async def test_closing_releases_every_descriptor_and_task(mesh):
    descriptors, tasks = psutil.Process().num_fds(), asyncio.all_tasks()
    a, b = await mesh.pair()
    await a.reach(b)
    await b.close()
    a.send(b, b"to nobody")
    await a.close()
    await until(lambda: psutil.Process().num_fds() <= descriptors and asyncio.all_tasks() <= tasks)
