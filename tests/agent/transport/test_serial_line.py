"""Links over pseudo-terminals."""

import os
import random
import tty

import psutil
import pytest

from syncmesh_agent.config.transport_section import Peer
from syncmesh_agent.transport import serial_line
from syncmesh_agent.transport.base import TransportConfigError
from syncmesh_agent.transport.keys import generate_link_key
from tests.support.cable import Cable
from tests.support.transports import Mesh, until


@pytest.fixture
async def mesh(loop_errors):
    async with Mesh() as opened:
        yield opened


async def plug_in(mesh, cable, key=None, others=()):
    left, right = (Peer(endpoint=end, link_key=key) for end in cable.endpoints)
    a = await mesh.open("a", {"board": left, **dict.fromkeys(others, Peer())})
    return a, await mesh.open("board", {"a": right})


@pytest.mark.parametrize("udp", [False, True])
async def test_a_cable_carries_any_bytes_beside_the_other_links(loop_errors, tmp_path, udp):
    payloads = [b"", bytes(range(256)), b"\xc0\xdb" * 500, random.Random(0).randbytes(20_000)]
    with Cable(tmp_path) as cable:
        async with Mesh(udp=udp) as mesh:
            a, board = await plug_in(mesh, cable, generate_link_key(), others=["c"])
            c = await mesh.open("c", ["a"])
            a.dial(c)
            c.dial(a)
            for data in payloads:
                await a.reach(board, data)
            await board.reach(a)
            await c.reach(a)
            await a.reach(c)
            assert {data for _, data in board.messages} == set(payloads)


async def test_noise_loses_messages_and_changes_none(mesh, tmp_path):
    chance, sent = random.Random(1), set()
    with Cable(tmp_path, noise=0.002) as cable:
        a, board = await plug_in(mesh, cable)

        def send():
            sent.add(data := chance.randbytes(chance.choice([20, 400])))
            a.send(board, data)

        await until(lambda: len(board.messages) >= 50 and board.drops["line_noise"] >= 20, send)
    heard = [data for _, data in board.messages]
    assert len(set(heard)) == len(heard)
    assert set(heard) < sent


async def test_a_cable_may_be_plugged_in_late_and_again(mesh, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(serial_line, "_REOPEN_GAP", 0.02)
    cable = Cable(tmp_path)
    a, board = await plug_in(mesh, cable)
    assert f"the serial port {cable.paths[0]}: " in caplog.text
    descriptors = psutil.Process().num_fds()
    for word in (b"first", b"second"):
        with cable:
            await until(
                lambda word=word: ("board", word) in a.messages and ("a", word) in board.messages,
                lambda word=word: (a.send(board, word), board.send(a, word)),
            )
        await until(lambda: psutil.Process().num_fds() <= descriptors)
    assert "unplugged" in caplog.text


async def test_a_board_that_stops_reading_blocks_nothing(mesh):
    master, slave = os.openpty()
    tty.setraw(slave)
    a = await mesh.open("a", {"board": Peer(endpoint=f"serial://{os.ttyname(slave)}")})
    link, cable = a.transport._links["board"]
    link.synced = True
    for _ in range(2000):
        a.transport.send("board", bytes(200))
    assert a.drops["queue_full"] > 1000
    assert len(cable._unsent) < 8000
    await a.close()
    os.close(master)
    os.close(slave)


async def test_links_share_a_cable_at_one_speed(mesh, tmp_path):
    with Cable(tmp_path) as cable:
        left, right = (Peer(endpoint=end) for end in cable.endpoints)
        a = await mesh.open("a", {"far": left, "board": left})
        board = await mesh.open("board", {"a": right})
        await a.reach(board)
        await until(lambda: board.drops["non_neighbour"], lambda: a.transport.send("far", b""))
        with pytest.raises(
            TransportConfigError, match="at 9600 baud, and another has it at 115200"
        ):
            await mesh.open("b", {"x": left, "y": Peer(endpoint=f"{left.endpoint}?baud=9600")})
