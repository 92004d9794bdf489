"""The launcher's end of the driver, whose one pipe carries those of all the supervisors."""

import asyncio
import json
from collections.abc import Callable
from functools import partial
from typing import Self

from syncmesh.backends.launch.hosts import Pipe
from syncmesh.errors import LaunchError
from syncmesh_agent.control import Message, encode

_START_PATIENCE = 120.0


class Seat:
    """A place that Ray has granted on one of its nodes, and the pipe to the supervisor there."""

    def __init__(self, address: str, cpus: float, send: Callable[[bytes], None]) -> None:
        self.address = address
        self.cpus = cpus
        self.write = send
        self._unread: asyncio.Queue[bytes] = asyncio.Queue()
        self._why = ""

    async def open(self) -> Pipe:
        return self

    async def read(self) -> bytes:
        return await self._unread.get()

    async def close(self) -> str:
        """The driver closes all supervisors together, when its own input ends."""
        return self._why

    def feed(self, data: bytes) -> None:
        self._unread.put_nowait(data)

    def end(self, why: str) -> None:
        self._why = self._why or why
        self.feed(b"")


class Relay:
    def __init__(self, driver: Pipe) -> None:
        self._driver = driver
        self._seats: list[Seat] = []
        self._failure = ""
        self._answered = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._reader = asyncio.create_task(self._read())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._reader.cancel()
        await asyncio.wait([self._reader])
        await self._driver.close()

    async def seats(self) -> list[Seat]:
        try:
            await asyncio.wait_for(self._answered.wait(), _START_PATIENCE)
        except TimeoutError:
            self._failure = f"no answer in {_START_PATIENCE:g} s: see `ray status`"
        if not self._seats:
            raise LaunchError(f"cannot start on Ray: {self._failure}")
        return self._seats

    async def _read(self) -> None:
        unfinished = b""
        while data := await self._driver.read():
            *lines, unfinished = (unfinished + data).split(b"\n")
            for line in lines:
                self._on_message(json.loads(line))
        self._failure = self._failure or f"its driver ended: {await self._driver.close()}"
        for seat in self._seats:
            seat.end(self._failure)
        self._answered.set()

    def _on_message(self, message: Message) -> None:
        match message:
            case {"seat": number, "data": data}:
                self._seats[number].feed(data.encode("latin-1"))
            case {"seat": number, "ended": why}:
                self._seats[number].end(why)
            case {"seats": seats}:
                self._seats = [
                    Seat(address, cpus, partial(self._send, number))
                    for number, (address, cpus) in enumerate(seats)
                ]
                self._answered.set()
            case {"failed": why}:
                self._failure = why
                self._answered.set()

    def _send(self, seat: int, data: bytes) -> None:
        self._driver.write(encode({"seat": seat, "data": data.decode("latin-1")}))
