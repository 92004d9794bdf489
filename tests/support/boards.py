"""Board configurations for tests, made as a deployment makes them."""

import json
import subprocess
from pathlib import Path

from syncmesh_agent.boards.interpreter import micropython_command
from syncmesh_agent.boards.to_integers import board_config
from syncmesh_agent.config.node_file import parse_config

KEY = bytes(range(32)).hex()


def documents(rows, *, space="real", fixed=None, interval=None, **settings):
    """Node files by id. A row is (from, to), or (from, to, value) and perhaps sigma or kappa."""
    names = list(dict.fromkeys(name for row in rows for name in row[:2]))
    keys = "from", "to", "value", "kappa" if space == "phase" else "sigma"
    made = {}
    for place, name in enumerate(names):
        own = [row for row in rows if name in row[:2]]
        peers = [end for row in own for end in row[:2] if end != name]
        made[name] = {
            "format": 1,
            "id": name,
            "space": space,
            "priority": place,
            "listen": "udp://127.0.0.1:0",
            "neighbours": {peer: {"link_key": KEY} for peer in peers},
            "measurements": [dict(zip(keys, row, strict=False)) for row in own if row[2:]],
            "settings": {"protocol": "micro", **settings},
            "timing": {"period": 0.02, "join_timeout": 5},
            "fixed": (fixed or {}).get(name),
            "sensing": {"interval": interval or 0.125} if space == "clock" else None,
        }
    return made


def configs(rows, **options):
    """For virtual boards, whose endpoints are ids."""
    made = [board_config(parse_config(one, Path())) for one in documents(rows, **options).values()]
    for config in made:
        for neighbour in config["neighbours"]:
            neighbour["endpoint"] = neighbour["id"]
    return made


def micropython(program, *given, heap_kb=64):
    """Run it with a board's heap. `given()` reads the next argument; gives what it printed."""
    start = "import json, sys\ngiven = lambda: json.loads(sys.stdin.readline())\n"
    command, environment = micropython_command("-c", start + program, heap_kb=heap_kb)
    environment["MICROPYPATH"] += f":{Path(__file__).parent}"
    text = "".join(json.dumps(one) + "\n" for one in given)
    done = subprocess.run(command, input=text, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


_LONG_RUN = """
import syncmesh_micro.{half}, gc
from virtual_boards import VirtualBoards
seconds, parts = given()
world = VirtualBoards([given() for _ in range(given())], loss=10)
for part in range(parts):
    if part % 2:
        world.nodes["b"].boot()
    world.run(seconds // parts)
    gc.collect()
    heap, offsets = gc.mem_alloc(), [world.nodes[name].board.offset(10**9) for name in "ab"]
    print(json.dumps([heap, world.clock_errors("a") if {clock} else offsets]))
"""


def long_run(made, seconds, parts):
    """Boards a and b in one heap, with b rebooting. After each part: heap used, and answers."""
    clock = made[0]["space"] == "clock"
    program = _LONG_RUN.format(half="timekeeper" if clock else "relaxation", clock=clock)
    return micropython(program, [seconds, parts], len(made), *made)
