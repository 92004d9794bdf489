"""The MicroPython node: code, heap, traffic, an hour of running, and clocks on loopback.

Only the last table depends on the machine, and needs a quiet one.
"""

import csv
import os
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import networkx as nx

import syncmesh
from benchmarks.common import table
from tests.support.boards import configs, long_run, micropython
from tests.support.command import call, noisy_rows
from tests.support.virtual_boards import VirtualBoards

EXAMPLE = Path(__file__).resolve().parents[1] / "topologies" / "boards.yaml"
TASKS = {"clocks": ("--measure", "probe"), "stored measurements": ()}

# A board's state is what goes when it is dropped from a network that has run for a while.
_HEAP = """
import gc
from virtual_boards import VirtualBoards
def used():
    gc.collect()
    return gc.mem_alloc()
world = VirtualBoards([given() for _ in range(given())])
world.run(20)
whole = used()
world.nodes["hub"].board = None
world.nodes["hub"].asleep = True
world.run(0.001)
print(whole - used())
"""


def sizes():
    rows = []
    for task, options in TASKS.items():
        with tempfile.TemporaryDirectory() as folder:
            call("deploy", "path:2", *options, "--target", "micropython", "--out", folder)
            files = sorted(Path(folder).glob("boards/0/syncmesh_micro/*.py"))
            for file in files:
                subprocess.run(["mpy-cross", "-s", file.name, file], check=True)
            source = sum(file.stat().st_size for file in files)
            compiled = sum(file.with_suffix(".mpy").stat().st_size for file in files)
        half = "timekeeper" if options else "relaxation"
        loading = f"import syncmesh_micro.{half}, syncmesh_micro.board, syncmesh_micro.over_udp, gc"
        (code,) = micropython(f"{loading}\ngc.collect()\nprint(gc.mem_alloc())")
        states = []
        for count in (1, 4):
            links = [("hub", f"n{at}", *(() if options else (1.0, 0.1))) for at in range(count)]
            made = configs(links, space="clock" if options else "real")
            states += micropython(_HEAP, len(made), *made, heap_kb=256)
        figures = source, compiled, code, code + states[0], code + states[1]
        rows.append((task, len(files), *(f"{size / 1000:.1f}" for size in figures)))
    header = "Files", "Source", "Compiled", "Heap: code", "with 1 neighbour", "with 4"
    table("A board on UDP, in kB", ("Task", *header), rows)


def sent_per_link(world, seconds):
    node, began = next(iter(world.nodes.values())), world.now
    before = node.sent
    world.run(seconds or 600, None if seconds else world.settled)
    elapsed = (world.now - began) / 1e6
    return round((node.sent - before) / elapsed / len(node.config["neighbours"]))


def traffic():
    rows = []
    for interval in (0.125, 1, 10):
        world = VirtualBoards(configs(list(pairwise("abca")), space="clock", interval=interval))
        world.run(20 * interval + 10)
        rows.append((f"clocks, a probe every {interval:g} s", sent_per_link(world, 50 * interval)))
    world = VirtualBoards(configs(noisy_rows(nx.grid_2d_graph(3, 3))))
    rows.append(("solving", sent_per_link(world, None)))
    world.run(1)
    rows.append(("converged", sent_per_link(world, 10)))
    table("Bytes a second, each way on a link, with keys", ("State", "Bytes"), rows)


def solving():
    rows = []
    graphs = {"grid 3x3": nx.grid_2d_graph(3, 3), "grid 6x6": nx.grid_2d_graph(6, 6)}
    for name, graph in (graphs | {"ring of 16": nx.cycle_graph(16)}).items():
        world = VirtualBoards(configs(noisy_rows(graph)), loss=10)
        assert world.run(600, world.settled)
        rows.append((name, f"{world.now / 1e6:.1f}"))
    table("Virtual seconds to converge, at 10% loss", ("Network", "Seconds"), rows)


def an_hour():
    parts = long_run(configs([("a", "b")], space="clock"), 3600, 12)
    heaps, readings = [heap for heap, _ in parts], [reading["b"] for _, reading in parts]
    worst = max(abs(error) for error, _, _ in readings) / 1000
    outside = sum(abs(error) > bound for error, _, bound in readings)
    row = heaps[0], heaps[-1], max(heaps), f"{worst:.0f}", outside
    header = "Heap after 5 min", "After 60", "Most", "Worst error, µs", "Outside the bound"
    table("Two clocks in one 64 kB heap for a virtual hour, at 10% loss", header, [row])


def loopback():
    with tempfile.TemporaryDirectory() as folder:
        history = Path(folder, "history.csv")
        syncmesh.run(EXAMPLE, measure="probe", duration=30, loss=0.1, secure=True, history=history)
        readings = list(csv.DictReader(history.read_text().splitlines()))
    rows = []
    for hops, node in enumerate(("shed", "orchard", "pond"), 1):
        own = [one for one in readings if one["node"] == node and float(one["time"]) > 1.5]
        errors = [abs(float(one["offset_0"]) - float(one["truth"])) * 1e6 for one in own]
        bounds = [float(one["bound"]) * 1e6 for one in own]
        outside = sum(error > bound for error, bound in zip(errors, bounds, strict=True))
        rows.append((hops, f"{max(errors):.0f}", f"{sorted(bounds)[len(own) // 2]:.0f}", outside))
    header = "Hops", "Worst error, µs", "Median bound, µs", "Outside the bound"
    table("MicroPython clocks behind a Linux reference, 30 s at 10% loss", header, rows)


if __name__ == "__main__":
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    every = sizes, traffic, solving, an_hour, loopback
    for part in every:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
