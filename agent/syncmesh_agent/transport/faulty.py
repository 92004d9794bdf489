"""Emulated faults on a node's outgoing links."""

import asyncio
import random
from collections.abc import Callable, Mapping

from syncmesh_agent.transport.link_faults import LinkFaults

_MAX_IN_FLIGHT = 10_000


class FaultyLinks:
    """Stands in front of a transport's `send`. Leave it before leaving the transport."""

    send: Callable[[str, bytes], None]
    """Look it up for each use: it is the transport's own while there is nothing to emulate."""

    def __init__(
        self, send: Callable[[str, bytes], None], faults: Mapping[str, LinkFaults], seed: int | str
    ) -> None:
        self._deliver = send
        self._faults = {peer: link for peer, link in faults.items() if link}
        self._chance = random.Random(seed)
        self._cut: set[str] = set()
        self._in_flight = 0
        self._last_arrival = 0.0
        self._closed = False
        self._choose_path()

    def __enter__(self) -> "FaultyLinks":
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed = True

    def cut(self, peer: str) -> None:
        """Lose all that is sent to `peer`. The other direction is the peer's to cut."""
        self._cut.add(peer)
        self._choose_path()

    def restore(self, peer: str) -> None:
        self._cut.discard(peer)
        self._choose_path()

    def is_cut(self, peer: str) -> bool:
        return peer in self._cut

    async def drain(self) -> None:
        """Wait for delayed messages, which on a real link would outlive their sender."""
        if self._in_flight:
            remaining = self._last_arrival - asyncio.get_running_loop().time()
            # Never zero: that would return ahead of the timers that are already due.
            await asyncio.sleep(max(remaining, 0.001))

    def _choose_path(self) -> None:
        self.send = self._emulate if self._faults or self._cut else self._deliver

    def _emulate(self, peer: str, data: bytes) -> None:
        if peer in self._cut:
            return
        faults = self._faults.get(peer)
        for delay in faults.delays(self._chance) if faults else (0.0,):
            if not delay:
                self._deliver(peer, data)
            elif self._in_flight < _MAX_IN_FLIGHT:
                self._in_flight += 1
                timer = asyncio.get_running_loop().call_later(delay, self._arrive, peer, data)
                self._last_arrival = max(self._last_arrival, timer.when())

    def _arrive(self, peer: str, data: bytes) -> None:
        self._in_flight -= 1
        if not self._closed and peer not in self._cut:
            self._deliver(peer, data)
