"""Starts and watches the agents of one host, for a launcher at the far end of standard input.

It imports the agent once and forks, so agents start at once and share most of their memory. It
has no threads and no event loop, which a fork would not survive. Orders and events are JSON Lines:

    prepare {agents, lease}           ->  prepared | refused {why}
    spawn {node, config}              ->  up {node, pid, endpoint, control} | exit {node, status}
    kill {node}                           no event
    freeze {node, frozen}                 no event
    tell {node, order}                ->  whatever that agent answers
    ping                              ->  pong
    release                               the agents have been detached: leave them running

It begins with `hello {version}`, and passes on agents' output as `log {node, line}`. Unless
released, it ends its agents when standard input closes, or is silent for `lease` seconds.
"""

import gc
import json
import math
import os
import selectors
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from syncmesh_agent.control import Message, encode
from syncmesh_agent.exits import FAILED
from syncmesh_agent.process import start_logging
from syncmesh_agent.supervision.capacity import LimitError, reserve
from syncmesh_agent.supervision.forking import ENDING_SIGNALS, become_agent, preload
from syncmesh_agent.supervision.lifeline import wake_when_orphaned
from syncmesh_agent.supervision.pipes import Lines

SUPERVISOR_VERSION = 1

_GRACE = 1.0
_LONGEST_SLEEP = 3600.0
_MAX_BACKLOG_BYTES = 1 << 24


@dataclass(slots=True)
class _Child:
    pid: int
    channel: Lines
    log: Lines


class Supervisor:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._children: dict[str, _Child] = {}
        self._orders = Lines(self._selector, os.dup(0), self._on_order, self._end)
        self._events = Lines(self._selector, os.dup(1), None, self._end)
        self._lease = math.inf
        self._agents = 1
        self._heard = time.monotonic()
        self._serving = True
        self._released = False
        # No agent may read the orders, and no stray print may pass for an event.
        with open(os.devnull, "r+b") as null:
            os.dup2(null.fileno(), 0)
            os.dup2(null.fileno(), 1)

    def run(self) -> None:
        start_logging()
        wake_when_orphaned()
        for number in ENDING_SIGNALS:
            signal.signal(number, lambda number, frame: sys.exit(128 + number))
        self._emit({"event": "hello", "version": SUPERVISOR_VERSION})
        try:
            while self._serving:
                self._step(self._heard + self._lease - time.monotonic())
                if time.monotonic() > self._heard + self._lease:
                    self._end()
        finally:
            self._orders.close()
            if not self._released:
                self._end_children()

    def _step(self, patience: float) -> None:
        patience = min(patience, _LONGEST_SLEEP)
        if self._serving and self._events.backlog > _MAX_BACKLOG_BYTES:
            self._events.wait_for_room(patience)
            return
        for key, mask in self._selector.select(patience):
            key.data(mask)

    def _end(self) -> None:
        self._serving = False

    def _emit(self, event: Message) -> None:
        self._events.write(encode(event))

    def _on_order(self, line: bytes) -> None:
        order = json.loads(line)
        match order["do"]:
            case "prepare":
                self._prepare(order)
            case "spawn":
                self._kill(order["node"])
                self._spawn(order["node"], order["config"])
            case "kill":
                self._kill(order["node"])
            case "tell" if child := self._children.get(order["node"]):
                child.channel.write(encode(order["order"]))
            case "freeze" if child := self._children.get(order["node"]):
                _signal(child.pid, signal.SIGSTOP if order["frozen"] else signal.SIGCONT)
            case "ping":
                self._emit({"event": "pong"})
            case "release":
                self._released = True
                self._end()
        self._heard = time.monotonic()

    def _prepare(self, order: Message) -> None:
        self._lease, self._agents = order["lease"] or math.inf, order["agents"]
        try:
            reserve(order["agents"])
        except LimitError as error:
            self._emit({"event": "refused", "why": str(error)})
        else:
            self._emit({"event": "prepared"})

    def _spawn(self, node: str, config: Message) -> None:
        preload(config)
        # The collector would otherwise write to every shared page, and so copy it.
        gc.freeze()
        parent = os.getpid()
        ours, theirs = (end.detach() for end in socket.socketpair())
        log_reader, log_writer = os.pipe()
        try:
            pid = os.fork()
        except OSError as error:
            os.close(ours)
            os.close(log_reader)
            self._on_log(node, f"error: cannot start a process: {error.strerror}".encode())
            self._emit({"event": "exit", "node": node, "status": FAILED})
        else:
            if not pid:
                become_agent(config, parent, theirs, log_writer, self._agents)
            self._children[node] = _Child(
                pid,
                Lines(self._selector, ours, self._events.write, partial(self._on_exit, node)),
                Lines(self._selector, log_reader, partial(self._on_log, node), lambda: None),
            )
        os.close(theirs)
        os.close(log_writer)

    def _on_log(self, node: str, line: bytes) -> None:
        self._emit({"event": "log", "node": node, "line": line.decode(errors="replace").rstrip()})

    def _on_exit(self, node: str) -> None:
        self._emit({"event": "exit", "node": node, "status": self._kill(node)})

    def _kill(self, node: str) -> int | None:
        """End an agent and whatever it started. One that is already dying keeps its status."""
        child = self._children.pop(node, None)
        if child is None:
            return None
        _signal(child.pid, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1])
        child.log.read()
        child.log.close()
        child.channel.close()
        return status

    def _end_children(self) -> None:
        """A moment to save their state and close their devices, and then no choice."""
        for child in self._children.values():
            _signal(child.pid, signal.SIGTERM)
            _signal(child.pid, signal.SIGCONT)
        self._end()
        deadline = time.monotonic() + _GRACE
        while self._children and time.monotonic() < deadline:
            self._step(deadline - time.monotonic())
        for child in self._children.values():
            _signal(child.pid, signal.SIGKILL)
        for node in list(self._children):
            self._kill(node)


def _signal(pid: int, number: int) -> None:
    # A child that has only just been forked has no group of its own yet.
    sends: tuple[Callable[[int, int], None], ...] = (os.killpg, os.kill)
    for send in sends:
        with suppress(ProcessLookupError, PermissionError):
            send(pid, number)
            return
