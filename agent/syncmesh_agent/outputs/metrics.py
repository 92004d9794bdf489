"""Prometheus metrics, on one port for all of a network's agents on a host.

The first agent to bind the port serves it. The others connect to it there, and send it their
samples once a second. When it ends, they race for the port again.
"""

import asyncio
import hashlib
import json
import logging
import math
import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from errno import EADDRINUSE
from typing import NoReturn

from syncmesh_agent import __version__
from syncmesh_agent.background import in_background
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.control import encode
from syncmesh_agent.loopback import from_this_host
from syncmesh_agent.outputs.servers import Reading
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.transport.address import Address

Samples = dict[str, str]
"""Lines of the text format, by the heading of their family."""
_Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]

_REQUEST_SECONDS = 5.0
_MOST_SCRAPES = 16
_MOST_BYTES = 1 << 16
_PUSH_SECONDS = 1.0
# A frozen agent must vanish from the page, and not stay there as tracking.
_STALE_SECONDS = 3.5
_WELCOME = b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: syncmesh-metrics/1\r\n\r\n"
_TRIES = 5
_BROKEN = OSError, EOFError, ValueError, RecursionError, asyncio.LimitOverrunError
_SUBJECT = "metrics"

_log = logging.getLogger(__name__)


@asynccontextmanager
async def metrics_server(
    address: Address, network: str, read: Callable[[], Reading], journal: Journal
) -> AsyncIterator[int]:
    """Serves `/metrics`, itself or through the agent that has the port, and gives the port."""
    with closing(_SharedPort(address, network, read)) as shared:
        try:
            await shared.claim()
        except OSError as error:
            raise ConfigError(shared.explain(error), "sensing.metrics_port") from None
        _log.info("metrics at http://%s/metrics", shared.address.authority)
        async with in_background(shared.keep(journal)):
            yield shared.address.port


class _SharedPort:
    def __init__(self, address: Address, network: str, read: Callable[[], Reading]) -> None:
        self.address = address._replace(host="0.0.0.0") if address.host == "*" else address
        self._read = read
        # Without keys a network's name is a secret, which whoever has the port must not learn.
        ticket = hashlib.sha256(f"{self.address.host} {network}".encode()).hexdigest()
        self._join = f"POST /join/{ticket} HTTP/1.1\r\n\r\n".encode()
        self._server: asyncio.Server | None = None
        self._holder: _Connection | None = None
        self._callers: set[asyncio.StreamWriter] = set()
        self._guests: dict[asyncio.StreamWriter, tuple[float, Samples]] = {}
        self._clock = asyncio.get_running_loop().time

    def close(self) -> None:
        if self._server:
            self._server.close()
        if self._holder:
            self._holder[1].transport.abort()
        for caller in self._callers:
            caller.transport.abort()

    def explain(self, error: OSError) -> str:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        return f"cannot listen on {self.address.authority}: {cause}"

    async def claim(self) -> None:
        """Bind the port, or join the agent that has. That one may be just starting or ending."""
        for left in reversed(range(_TRIES)):
            try:
                self._server = await asyncio.start_server(
                    self._answer, self.address.host, self.address.port, limit=_MOST_BYTES
                )
            except OSError as error:
                if error.errno != EADDRINUSE:
                    raise
                try:
                    self._holder = await asyncio.wait_for(self._visit(), _REQUEST_SECONDS)
                    return
                except _BROKEN as refusal:
                    if not left or isinstance(refusal, TimeoutError):
                        raise error from None
                await asyncio.sleep(0.05)
            else:
                self.address = self.address._replace(port=self._server.sockets[0].getsockname()[1])
                return

    async def keep(self, journal: Journal) -> None:
        """Until this agent has the port itself."""
        while not self._server:
            if self._holder:
                with suppress(OSError), closing(self._holder[1]):
                    await self._push(*self._holder)
                self._holder = None
            try:
                await self.claim()
            except OSError as error:
                journal.problem(_SUBJECT, "metrics_failures", self.explain(error))
                await asyncio.sleep(_PUSH_SECONDS)
            else:
                journal.mended(_SUBJECT)

    async def _visit(self) -> _Connection:
        reader, writer = await asyncio.open_connection(*from_this_host(self.address)[:2])
        try:
            writer.write(self._join)
            if await reader.readexactly(len(_WELCOME)) != _WELCOME:
                raise ValueError
        except BaseException:
            writer.close()
            raise
        return reader, writer

    async def _push(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while True:
            writer.write(encode(_samples(self._read())))
            await writer.drain()
            with suppress(TimeoutError):
                await asyncio.wait_for(reader.read(1), _PUSH_SECONDS)
                return

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._callers.add(writer)
        crowded = len(self._callers) - len(self._guests) > _MOST_SCRAPES
        with suppress(*_BROKEN, asyncio.CancelledError), closing(writer):
            async with asyncio.timeout(0 if crowded else _REQUEST_SECONDS):
                request = await reader.readuntil(b"\r\n\r\n")
            if request == self._join and _is_local(writer):
                await self._receive(reader, writer)
            found = request.startswith((b"GET /metrics ", b"GET /metrics?"))
            body = self._page() if found else b"see /metrics\n"
            writer.write(
                b"HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                b"Content-Length: %d\r\nConnection: close\r\n\r\n%s"
                % (b"200 OK" if found else b"404 Not Found", len(body), body)
            )
        self._callers.discard(writer)
        self._guests.pop(writer, None)

    async def _receive(self, reader: asyncio.StreamReader, guest: asyncio.StreamWriter) -> NoReturn:
        self._guests[guest] = -math.inf, {}
        guest.write(_WELCOME)
        while True:
            samples = json.loads(await reader.readline())
            if not isinstance(samples, dict) or set(map(type, samples.values())) != {str}:
                raise ValueError
            self._guests[guest] = self._clock(), samples

    def _page(self) -> bytes:
        families, now = _samples(self._read()), self._clock()
        for heard, samples in self._guests.values():
            for heading, lines in samples.items() if now - heard < _STALE_SECONDS else ():
                families[heading] = families.get(heading, "") + lines
        return "".join(heading + lines for heading, lines in families.items()).encode()


def _is_local(writer: asyncio.StreamWriter) -> bool:
    caller, own = ((writer.get_extra_info(end) or [""])[0] for end in ("peername", "sockname"))
    return bool(caller == own or caller.startswith("127."))


def _samples(reading: Reading) -> Samples:
    node = reading["id"].replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")

    def by_coordinate(key: str) -> dict[str, float]:
        return {f',coordinate="{at}"': part for at, part in enumerate(reading[key] or ())}

    age = {} if reading["age"] is None else {"": reading["age"]}
    bound = {} if reading["bound"] is None else {"": reading["bound"]}
    events = {f',kind="{kind}"': count for kind, count in reading["counters"].items()}
    families = (
        (
            "offset",
            "This node's offset. For a clock: seconds, then drift.",
            by_coordinate("offset"),
        ),
        ("sigma", "One standard deviation of the offset.", by_coordinate("sigma")),
        ("bound", "The most that a clock's offset can be wrong, in seconds.", bound),
        ("anchored", "1 while a route leads to the reference.", {"": int(reading["anchored"])}),
        ("age_seconds", "The age of the news behind the offset.", age),
        ("tracking", "1 while news keeps coming.", {"": int(reading["state"] == "tracking")}),
        ("kernel_stamps", "1 if the kernel stamps.", {"": int(reading["stamps"] == "kernel")}),
        ("emulated", "1 if the data are emulated.", {"": int(reading["emulated"])}),
        ("agent_info", "The agent's version.", {f',version="{__version__}"': 1}),
        ("problems", "Devices, links and outputs in trouble.", {"": len(reading["problems"])}),
        ("events_total", "Lines, drops, steps and failures.", events),
    )
    return {
        f"# HELP syncmesh_{name} {meaning}\n"
        f"# TYPE syncmesh_{name} {'counter' if name.endswith('_total') else 'gauge'}\n": "".join(
            f'syncmesh_{name}{{node="{node}"{labels}}} {value!r}\n'
            for labels, value in samples.items()
        )
        for name, meaning, samples in families
    }
