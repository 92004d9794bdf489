"""A node that runs under `micropython`, as a child process that has the UDP socket.

The parent only passes on orders and reads its status. No message of a link goes through it.
"""

import asyncio
import contextlib
import json
import os
import shutil
import socket
import subprocess
import time
import zlib
from pathlib import Path
from typing import Any, Self

import syncmesh_micro
from syncmesh_micro.bracket import PICO
from syncmesh_micro.schemas import BoardStatus

from syncmesh_agent.boards.abilities import NOT_INSTALLED
from syncmesh_agent.boards.cores import BoardCore
from syncmesh_agent.boards.to_integers import board_config
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.transport_section import UdpConfig
from syncmesh_agent.protocol.actions import Action
from syncmesh_agent.sensing.clock import Clock
from syncmesh_agent.transport.address import Address, check_exposure, dialable
from syncmesh_agent.transport.base import Handlers, Transport, TransportError
from syncmesh_agent.transport.keys import link_key_bytes

# Compiling takes the most memory, so the largest part comes first.
_PROGRAM = "import syncmesh_micro.{}; from syncmesh_micro.hosted import serve; serve()"
_HEAP_KB, _KB_PER_NEIGHBOUR = 64, 3
# For the datagrams that an emulated delay holds back, which on a real link are in the air.
_KB_FOR_DELAYS = 24
_ATTEMPTS = 3
_RATE_NS = 1_000_000_000


def micropython_command(
    *arguments: str, heap_kb: int = _HEAP_KB
) -> tuple[list[str], dict[str, str]]:
    """The arguments and the environment that give a board's heap and code. Raises ConfigError."""
    program = shutil.which("micropython")
    if program is None:
        raise ConfigError(NOT_INSTALLED)
    library = Path(syncmesh_micro.__file__).parent.parent
    environment = {**os.environ, "MICROPYPATH": str(library)}
    return [program, "-X", f"heapsize={heap_kb}k", *arguments], environment


class Interpreter(Transport):
    """Asking it blocks, so the node is as frozen as the interpreter is."""

    def __init__(self, node: NodeConfig, clock: Clock | None) -> None:
        transport = node.transport
        if not isinstance(transport, UdpConfig):
            raise ConfigError("a MicroPython node needs udp://HOST:PORT", "listen")
        keyless = [name for name, peer in node.peers.items() if not link_key_bytes(peer, name)]
        check_exposure(transport.listen, keyed=not keyless, insecure=transport.insecure)
        self._node, self._clock = node, clock
        self._listen = Address.parse(transport.listen, "udp")
        self._numbers = {peer: number for number, peer in enumerate(node.setup.links)}
        self._routes = dict.fromkeys(self._numbers, "")
        self._cut: set[str] = set()
        self._status: BoardStatus | None = None
        self.death: TransportError | None = None
        self.handlers = Handlers(on_message=lambda peer, data: None)

    @property
    def pid(self) -> int:
        return self._process.pid

    async def __aenter__(self) -> Self:
        # MicroPython cannot tell which port it was given, so another process may take this one.
        for attempt in range(1, _ATTEMPTS + 1):
            address = _free(self._listen)
            try:
                self._spawn(address)
                break
            except TransportError:
                if attempt == _ATTEMPTS:
                    raise
                await asyncio.sleep(0)
        self.endpoint = address.url("udp")
        try:
            for name, peer in self._node.peers.items():
                if peer.endpoint:
                    self.connect(name, peer.endpoint)
        except BaseException:
            self._end()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._end()

    def connect(self, peer: str, endpoint: str) -> None:
        self._routes[peer] = dialable(peer, endpoint, "udp").url("udp")
        self.set_cut(peer, peer in self._cut)

    def send(self, peer: str, data: bytes) -> None:
        raise NotImplementedError("the interpreter sends for itself")

    def set_cut(self, peer: str, cut: bool) -> None:
        (self._cut.add if cut else self._cut.discard)(peer)
        self.order("route", self._numbers[peer], "" if cut else self._routes[peer])

    def order(self, *words: object) -> None:
        assert self._process.stdin
        # If it has died, the next question finds out why.
        with contextlib.suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(words, ensure_ascii=False).encode() + b"\n")

    def status(self) -> BoardStatus:
        """Once it has died, the last that it gave."""
        try:
            self.order("clock", self._clock_line())
            self.order("status")
            numbers: list[int] = []
            while isinstance(answer := self._answer(), list):
                numbers += answer
            self._status = answer | {"answer": numbers}
        except TransportError as error:
            if self._status is None:
                raise
            self.death = self.death or error
            self.handlers.on_error(error)
        assert self._status
        return self._status

    def _spawn(self, address: Address) -> None:
        half = "timekeeper" if self._clock else "relaxation"
        command, environment = micropython_command(
            "-c", _PROGRAM.format(half), heap_kb=_heap_kb(self._node)
        )
        pipe, node = subprocess.PIPE, self._node
        self._process = subprocess.Popen(
            command,
            bufsize=0,
            stdin=pipe,
            stdout=pipe,
            stderr=subprocess.STDOUT,
            env=environment,
            # Its own folder would come first on its path.
            cwd=environment["MICROPYPATH"],
        )
        assert self._process.stdout
        self._lines = open(os.dup(self._process.stdout.fileno()), "rb")  # noqa: SIM115
        config = board_config(node, address)
        neighbours, config["neighbours"] = config["neighbours"], []
        seed = zlib.crc32(f"{node.seed} {node.setup.id}".encode())
        self.order(config, len(neighbours), seed, self._clock_line())
        # One at a time, since a small heap has no room for a long line.
        for number, neighbour in enumerate(neighbours):
            link = node.faults[neighbour["id"]]
            faults = [link.loss, link.repeat, link.reorder, link.delay, link.jitter, link.queueing]
            self.order({**neighbour, "endpoint": str(number)}, [fault or 0 for fault in faults])
        self._answer()

    def _answer(self) -> Any:
        line = b"" if self._lines.closed else self._lines.readline()
        if line.startswith((b"{", b"[")) and line.endswith(b"\n"):
            return json.loads(line)
        said = [] if self._lines.closed else (line + self._lines.read()).splitlines()
        self._end()
        cause = said[-1].decode(errors="replace") if said else "it was killed"
        raise TransportError(f"micropython ended: {cause}")

    def _end(self) -> None:
        with self._process, self._lines:
            self._process.kill()

    def _clock_line(self) -> list[int]:
        """How the clock that the node is to read differs from the system's, about now."""
        clock, now = self._clock, time.time_ns()
        if clock is None:
            return [now, 0, 0]
        times = now - _RATE_NS, now, now + _RATE_NS
        before, lead, after = (clock.from_system(ns) - ns for ns in times)
        # A step lies on one side only.
        rise = min(lead - before, after - lead, key=abs)
        return [now, lead, rise * PICO // _RATE_NS]


class InterpretedCore(BoardCore):
    def __init__(self, node: NodeConfig, interpreter: Interpreter) -> None:
        super().__init__(node.setup)
        self._interpreter = interpreter

    def start(self, now: float) -> list[Action]:
        self._interpreter.order("wake")
        return super().start(now)

    def status(self) -> BoardStatus:
        return self._interpreter.status()

    def forget_time(self) -> None:
        self.status()
        self._interpreter.order("wake")


def _free(wanted: Address) -> Address:
    numeric = wanted.resolve()[0]
    family = socket.AF_INET6 if numeric.is_ipv6 else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as trial:
        try:
            trial.bind(numeric)
        except OSError as error:
            place = wanted.url("udp")
            raise TransportError(f"cannot listen on {place}: {error.strerror}") from None
        return numeric._replace(port=trial.getsockname()[1])


def _heap_kb(node: NodeConfig) -> int:
    """The usual heap holds a few neighbours, with room left for fragmentation."""
    crowd = max(0, len(node.peers) - (4 if node.sensing else 5))
    delayed = any(link.slowest or link.reorder for link in node.faults.values())
    return _HEAP_KB + _KB_PER_NEIGHBOUR * crowd + _KB_FOR_DELAYS * delayed
