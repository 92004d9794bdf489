"""A board under the Unix `micropython`, with a board's wrapping ticks and emulated faults.

It reads JSON lines. First come the configuration and each neighbour, which it answers with `{}`
once the port is bound. Then come orders, of which only `status` has an answer.
"""

import gc
import json
import random
import sys

from syncmesh_micro.board import Board
from syncmesh_micro.emulated_ticks import BoardTicks
from syncmesh_micro.inspection import status_of
from syncmesh_micro.over_bench import Ordered, OverBench

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _read() -> "Any":
    line = sys.stdin.readline()
    return json.loads(line) if line else sys.exit()


def _write_status(board: Board) -> None:
    """In short lines, since a small heap soon has no long gap."""
    gc.collect()
    status = status_of(board.exchange)
    answer, status["answer"] = status["answer"], []
    for at in range(0, len(answer), 7):
        print(json.dumps(answer[at : at + 7]))
    print(json.dumps(status))


def serve() -> None:
    ticks, faults = BoardTicks(), []
    config, links, seed, ticks.line = _read()
    for _ in range(links):
        neighbour, emulated = _read()
        config["neighbours"].append(neighbour)
        faults.append(emulated)
    random.seed(seed)
    bench = OverBench(config["listen"], config["port"], faults)
    board = Board(config, bench, ticks.begin().read)
    # The collector is conservative, and may take a stale pointer to these for a live one.
    for part in config["neighbours"] + [config]:
        part.clear()
    print("{}")
    started = False
    while True:
        try:
            while started:
                board.poll(1000)
        except Ordered:
            pass
        order = _read()
        if order[0] == "status":
            _write_status(board)
        elif order[0] == "route":
            bench.routes[order[1]] = order[2]
        elif order[0] == "clock":
            ticks.line = order[1]
        else:
            started = True
            board.woke()
