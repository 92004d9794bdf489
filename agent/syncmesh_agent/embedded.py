"""Run a node inside your own asyncio program. This module is public.

>>> async with EmbeddedAgent("node.json") as agent:
...     agent.measure("b", 0.42, sigma=0.01)
...     print((await agent.offset()).value)
"""

import asyncio
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from syncmesh_agent.background import in_background
from syncmesh_agent.client import Unavailable
from syncmesh_agent.config.node_file import load_config
from syncmesh_agent.config.section import ConfigError, read_section
from syncmesh_agent.config.sensing_section import Device
from syncmesh_agent.daemon import Daemon
from syncmesh_agent.narration import Narrator, describe, shortfall
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.sensing.line_protocol import Garbled
from syncmesh_agent.watchman import watch

__all__ = ["ConfigError", "EmbeddedAgent", "Offset", "Unavailable"]

_POLL_SECONDS = 0.02


@dataclass(frozen=True, slots=True)
class Offset:
    value: tuple[float, ...]
    sigma: tuple[float, ...] | None
    """A tracking node's standard deviations. None with stored measurements."""
    root: str | None
    degraded: bool
    """The last solve was missing a node or a link."""
    emulated: bool


class EmbeddedAgent:
    """One node, from a configuration file or a mapping with the same keys.

    It runs in the present event loop while its `async with` block lasts, and touches no signal
    and no logging setting. A fed measurement is withdrawn after `silence` seconds without another.
    """

    def __init__(
        self, config: str | os.PathLike[str] | Mapping[str, Any], *, silence: float = 5.0
    ) -> None:
        if isinstance(config, Mapping):
            node = load_config(Path("node.json"), config)
        else:
            node = load_config(Path(config))
        self._feeder = read_section(Device, {"plugin": "embedded", "silence": silence})
        self._daemon = Daemon(node, self._on_report)
        self._narrate = Narrator()
        self._degraded = self._left = False
        self._run: asyncio.Task[NodeReport] | None = None

    async def __aenter__(self) -> Self:
        if self._run:
            raise RuntimeError("an EmbeddedAgent runs once: make another")
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self._daemon)
            await stack.enter_async_context(in_background(watch(self._daemon)))
            self._daemon.announce()
            self._daemon.start()
            self._run = asyncio.create_task(self._daemon.wait())
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        """Raises what the node has failed on, unless the block itself has raised."""
        assert self._run
        self._left = True
        async with self._stack:
            self._daemon.stop()
            await asyncio.wait([self._run])
        if (error := self._run.exception()) and kind is None:
            raise error

    def measure(
        self,
        peer: str,
        value: float | Iterable[float],
        *,
        sigma: float | Iterable[float] | None = None,
        age: float = 0.0,
    ) -> None:
        """Feed `x[peer] - x[this node]` as it was `age` seconds ago. Raises ValueError."""
        self._running()
        if self._daemon.sensing is None:
            raise ConfigError(
                "to feed measurements, give every node a 'sensing' section, such as {}"
            )
        words = ["diff", quote(peer, safe=""), *_printed(value), f"age={float(age)!r}"]
        words += [] if sigma is None else [f"sigma={','.join(_printed(sigma))}"]
        try:
            self._daemon.sensing.observe(self._feeder, " ".join(words).encode())
        except Garbled as cause:
            raise ValueError(f"the measurement of {peer!r}: {cause}") from None

    async def offset(self, *, tol: float = math.inf, timeout: float | None = None) -> Offset:  # noqa: ASYNC109
        """Wait until a tracking node is anchored with its sigma under `tol`, or until a solve of
        stored measurements has converged. Raises Unavailable, with what is lacking."""
        run, clock = self._running(), asyncio.get_running_loop().time
        deadline = math.inf if timeout is None else clock() + timeout
        while True:
            if run.done():
                run.result()
            found = self._tracked(tol) if self._daemon.sensing else self._solved(run.done())
            if isinstance(found, Offset):
                return found
            if run.done() or clock() >= deadline:
                raise Unavailable("; ".join([found, *self._daemon.problems()]))
            await asyncio.wait([run], timeout=_POLL_SECONDS)

    def reading(self) -> dict[str, Any]:
        """A tracking node's present reading, as `syncmesh_agent.client.read` gives it."""
        self._running()
        if self._daemon.sensing is None:
            raise Unavailable("only a node with a 'sensing' section has readings")
        return self._daemon.sensing.reading()

    def _running(self) -> asyncio.Task[NodeReport]:
        if self._run is None or self._left:
            raise RuntimeError("use the agent inside its `async with` block")
        return self._run

    def _on_report(self, report: NodeReport) -> None:
        self._narrate(report)
        if report.final:
            self._degraded = report.degraded

    def _tracked(self, tol: float) -> Offset | str:
        reading = self.reading()
        if lacking := shortfall(reading, tol, "tol"):
            return lacking
        value, sigma = tuple(reading["offset"]), tuple(reading["sigma"])
        return Offset(value, sigma, reading["root"], self._degraded, reading["emulated"])

    def _solved(self, ended: bool) -> Offset | str:
        """A node that does not stay must first pass the verdict on to its neighbours."""
        report, config = self._daemon.agent.report(), self._daemon.config
        if report.state != "converged" or not report.offset or not (ended or config.setup.stay):
            return describe(report)
        return Offset(report.offset, None, report.root, report.degraded, config.emulated)


def _printed(value: float | Iterable[float]) -> list[str]:
    """In full, since the last digit printed is taken for the instrument's resolution."""
    parts = value if isinstance(value, Iterable) else [value]
    return [f"{float(part):.16e}" for part in parts]
