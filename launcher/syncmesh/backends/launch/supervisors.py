"""The supervisors of one run: orders go out, and their events come back as one stream."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

from syncmesh.backends.launch.hosts import Host, Pipe
from syncmesh.errors import LaunchError
from syncmesh_agent.control import Message, encode
from syncmesh_agent.supervision.supervisor import SUPERVISOR_VERSION

_PINGS_PER_PATIENCE = 5
# Logging in and importing Python's libraries can take this long on a small board.
_GREETING_PATIENCE = 60.0


class Supervisors:
    """Besides agents' events there are `prepared` and `host_lost {why}`, each with its `host`.

    Leaving ends every agent that has not been released.
    """

    def __init__(self, hosts: Sequence[Host]) -> None:
        self._hosts = hosts
        self.host_of = {node: host for host in hosts for node in host.places}
        self._pipes: dict[Host, Pipe] = {}
        self._silence: dict[Host, float] = {}
        self._events: list[Message] = []
        self._arrived = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._tasks = [asyncio.create_task(self._follow(host)) for host in self._hosts]
        return self

    async def __aexit__(self, *exception: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(pipe.close() for pipe in self._pipes.values()))

    async def events(self, patience: float) -> list[Message]:
        """What has happened since the last call, waiting at most `patience` for something to."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self._arrived.wait()
        for task in self._tasks:
            if task.done():
                task.result()
        self._arrived.clear()
        events, self._events = self._events, []
        return events

    def spawn(self, node: str, config: Message) -> None:
        """Start the node's agent, in place of any that it has."""
        self._order(self.host_of[node], do="spawn", node=node, config=config)

    def kill(self, node: str) -> None:
        self._order(self.host_of[node], do="kill", node=node)

    def freeze(self, node: str, *, frozen: bool) -> None:
        self._order(self.host_of[node], do="freeze", node=node, frozen=frozen)

    def tell(self, node: str, do: str, **details: Any) -> None:
        self._order(self.host_of[node], do="tell", node=node, order={"do": do, **details})

    def release(self) -> None:
        for host in self._hosts:
            self._order(host, do="release")

    def _order(self, host: Host, **order: Any) -> None:
        self._pipes[host].write(encode(order))

    def _post(self, event: Message) -> None:
        self._events.append(event)
        self._arrived.set()

    async def _follow(self, host: Host) -> None:
        try:
            pipe = self._pipes[host] = await host.open()
        except LaunchError as error:
            self._post({"event": "host_lost", "host": host, "why": str(error)})
            return
        self._silence[host] = -_GREETING_PATIENCE
        jobs = [asyncio.create_task(self._read(host))]
        if host.patience:
            jobs.append(asyncio.create_task(self._await_silence(host, host.patience)))
        try:
            why = await next(asyncio.as_completed(jobs))
        finally:
            for job in jobs:
                job.cancel()
            await asyncio.wait(jobs)
        self._post({"event": "host_lost", "host": host, "why": why or await pipe.close()})
        # Begun now, so that the end of the run cuts it short and does not wait for a silent host.
        await pipe.close()

    async def _read(self, host: Host) -> str | None:
        """Returns what was wrong, or None if the pipe just ended."""
        unfinished = b""
        while data := await self._pipes[host].read():
            *lines, unfinished = (unfinished + data).split(b"\n")
            for event in filter(None, map(_parse, lines)):
                self._silence[host] = 0.0
                match event["event"]:
                    case "hello" if event.get("version") != SUPERVISOR_VERSION:
                        return "its syncmesh does not match this one: install the same version"
                    case "hello":
                        lease = host.patience
                        self._order(host, do="prepare", agents=len(host.places), lease=lease)
                    case "refused":
                        return str(event["why"])
                    case "prepared":
                        self._post(event | {"host": host})
                    case _ if event.get("node") in host.places:
                        self._post(event)
        return None

    async def _await_silence(self, host: Host, patience: float) -> str | None:
        # Counting pings, not reading a clock: a launcher that was suspended has heard nothing.
        interval = patience / _PINGS_PER_PATIENCE
        while self._silence[host] < patience:
            self._order(host, do="ping")
            await asyncio.sleep(interval)
            self._silence[host] += interval
        return f"no answer for {patience:g} s"


def _parse(line: bytes) -> Message | None:
    """None for what is not an event, such as the output of a login script."""
    try:
        event = json.loads(line[max(0, line.find(b'{"event"')) :])
    except (ValueError, RecursionError):
        return None
    return event if isinstance(event, dict) and "event" in event else None
