"""The board's code under the real interpreter, with a board's heap."""

import ast
import math
import random
import subprocess
from fractions import Fraction
from pathlib import Path

import pytest
import syncmesh_micro
from syncmesh_micro.integers import ONE

from syncmesh_agent.transport.slip import frame
from tests.support.boards import configs, long_run, micropython

pytestmark = pytest.mark.usefixtures("interpreter")

FILES = sorted(Path(syncmesh_micro.__file__).parent.glob("*.py"))
ON_BOARDS = [file for file in FILES if file.stem not in ("schemas", "over_bench")]


@pytest.mark.parametrize("file", ON_BOARDS, ids=lambda file: file.name)
def test_nothing_on_a_board_makes_a_float(file):
    for node in ast.walk(ast.parse(file.read_text())):
        assert not isinstance(node, ast.Div)
        assert not (isinstance(node, ast.Constant) and isinstance(node.value, float))
        assert getattr(node, "id", None) not in ("float", "math", "round", "pow")
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            assert isinstance(node.right, ast.Constant), "a negative power is a float"


def test_a_board_can_compile_what_only_a_board_can_import(need_program, tmp_path):
    for name in ("over_espnow", "starter"):
        source = FILES[0].with_name(f"{name}.py")
        subprocess.run([need_program("mpy-cross"), "-o", tmp_path / "out", source], check=True)


def test_fixed_point_against_exact_fractions():
    chance = random.Random(1)
    numbers = [0, 255, -256, *(chance.getrandbits(20 * size) * (-1) ** size for size in range(15))]
    angles = [round(chance.uniform(-20, 20) * ONE) for _ in range(12)]
    program = """
from syncmesh_micro.integers import *
numbers, angles = given(), given()
print(json.dumps(unpack(pack(numbers), 0)))
print(json.dumps([root(abs(n)) for n in numbers]))
print(json.dumps([[expand(shrink(abs(n)) + up) for up in (0, 256)] for n in numbers]))
print(json.dumps([[sine(a), sine(-a)] for a in angles]))
"""
    packed, roots, limits, sines = micropython(program, numbers, angles)
    assert packed == numbers
    for number, root, (below, above) in zip(map(abs, numbers), roots, limits, strict=True):
        assert root == (math.isqrt(number - 1) + 1 if number else 0)
        assert below <= number < above <= below + 1 + below // 2**32
    for angle, (sine, opposite) in zip(angles, sines, strict=True):
        x = Fraction(angle, ONE)
        exact = sum((-1) ** k * x ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(60))
        assert abs(sine - exact * ONE) < 32
        assert opposite == -sine


def test_ticks_wrap_unseen_during_a_long_sleep():
    program = """
from syncmesh_micro.ticks import TickClock
from virtual_boards import VirtualBoard
class World: now = 0
ticks = VirtualBoard(World, None, 0)
ticks.booted = 0
clock = TickClock(ticks, 7)
for World.now in given():
    print(clock.read())
"""
    times = [4_999_999, 5_000_001, 600_000_123, 3_600_000_456, 5 * 86_400_000_000 + 789]
    assert micropython(program, times) == [7 + 1000 * time for time in times]


def assert_flat(heaps):
    assert max(heaps[len(heaps) // 2 :]) <= max(heaps[: len(heaps) // 2]) + 512, heaps


def test_an_hour_of_clocks_in_flat_memory():
    made = configs([("a", "b")], space="clock", interval=4)
    heaps, readings = zip(*long_run(made, 3600, 6), strict=True)
    assert_flat(heaps)
    for error, _, bound in (one for reading in readings for one in reading.values()):
        assert abs(error) <= min(bound, 400_000)


def test_boards_solve_to_digits_that_float32_lacks():
    rows = [("a", "b", 1.0, 1e-6), ("b", "a", -1.000003, 1e-6)]
    heaps, answers = zip(*long_run(configs(rows, fixed={"a": 4_600_000}), 24, 6), strict=True)
    assert_flat(heaps)
    assert answers == ([4_600_000_000_000_000, 4_600_001_000_001_500],) * 6


def test_esp_now_as_its_documentation_describes_it():
    program = """
class Radio:
    STA_IF, on, wifi, peers, queue = 0, False, False, [], []
    class WLAN:
        def __init__(self, interface): pass
        def active(self, flag): Radio.wifi = flag
    class ESPNow:
        def active(self, flag): Radio.on = flag
        def config(self, rxbuf): assert not Radio.on, "too late for the buffer"
        def add_peer(self, mac):
            assert Radio.on and len(mac) == 6
            Radio.peers.append(mac)
        def send(self, mac, message, sync=True):
            assert Radio.wifi and mac in Radio.peers and not sync
            if Radio.queue:
                raise OSError(-12391, "ESP_ERR_ESPNOW_NO_MEM")
            Radio.queue.append([mac, message])
        def recv(self, timeout_ms=None):
            assert timeout_ms is not None and timeout_ms >= 0, "it would wait for minutes"
            return Radio.queue.pop(0) if Radio.queue else (None, None)
sys.modules["espnow"] = sys.modules["network"] = Radio
from syncmesh_micro.over_espnow import OverEspNow
from syncmesh_micro.over_several import OverSeveral
to = "espnow://02:00:00:00:00:fe"
carrier = OverSeveral({"espnow": OverEspNow([to])})
carrier.send(to, b"one")
carrier.send(to, b"lost")
print(json.dumps([list(Radio.peers[0]), carrier.receive(5).decode(), carrier.receive(5)]))
"""
    assert micropython(program) == [[[2, 0, 0, 0, 0, 254], "one", None]]


@pytest.mark.parametrize("chunk", [1, 100])
def test_frames_on_a_noisy_cable(tmp_path, chunk):
    datagrams = [bytes(range(250)), b"\xc0\xdb\xdc\xdb\xdd" * 50]
    spoilt = frame(b"spoilt").replace(b"p", b"q")
    noise = b"boot:0x13\r\n" * 100
    (tmp_path / "in").write_bytes(noise + frame(datagrams[0]) + spoilt + frame(datagrams[1]))
    program = """
from syncmesh_micro.over_uart import OverUart
folder, chunk = given()
uart = OverUart(open(folder + "/in", "rb"))
uart._waiting = lambda: chunk
with open(folder + "/out", "wb") as out:
    for datagram in filter(None, [uart.receive(0) for _ in range(8)]):
        OverUart(out).send("serial:", datagram)
"""
    micropython(program, [str(tmp_path), chunk])
    assert (tmp_path / "out").read_bytes() == b"".join(map(frame, datagrams))
