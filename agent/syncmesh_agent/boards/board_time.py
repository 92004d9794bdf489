"""A tracking node's readings and outputs, in a network with boards."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from syncmesh_micro.bracket import PICO, Band
from syncmesh_micro.schemas import BoardStatus

from syncmesh_agent.boards.cores import BoardCore
from syncmesh_agent.boards.from_integers import ClockAnswer, drift_of, drift_sigma_of
from syncmesh_agent.boards.to_integers import id_of
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError, to_mapping
from syncmesh_agent.config.sensing_section import Device
from syncmesh_agent.outputs.outlets import Outlets
from syncmesh_agent.protocol.actions import Action
from syncmesh_agent.sensing.clock import Clock, boot_id
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.sensing.sensor import READING_FORMAT
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.tracking.steady import SteadyTime

_OUTPUT_SECONDS = 1.0
# The report that a hold brings needs a moment to reach the launcher.
_PENDING_SECONDS = 0.2


class BoardTime:
    """It stands where `Sensing` does, and likewise serves the time across a reload."""

    clock: Clock
    core: BoardCore | None = None

    def __init__(self, node: NodeConfig, journal: Journal) -> None:
        self._node, self._journal = node, journal
        self._outlets = Outlets(self.reading, journal)
        self._steady = SteadyTime()
        self._served: Band | None = None
        self._inherited: BoardStatus | None = None
        """What the last core knew, until the present one has the time."""
        self._timebase: object = None
        self._held_at: float | None = None

    async def __aenter__(self) -> Self:
        try:
            await self.configure(self._node)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._outlets.aclose()

    async def configure(self, node: NodeConfig) -> None:
        config = node.sensing
        assert config
        await self._outlets.configure(node)
        name = config.clock or ("free" if config.chrony else "system")
        if (name, config.emulation) != self._timebase:
            self.clock = Clock(name, Oscillator(config.emulation) if config.emulation else None)
            self._timebase, self._inherited = (name, config.emulation), None
        self._node, self._emulation = node, config.emulation

    @contextmanager
    def attached(self, host: object, listen_host: str | None) -> Iterator[None]:
        try:
            yield
        finally:
            status, self.core = self._status(), None
            if status and status["state"] != "waiting":
                self._inherited = {**status, "state": "holdover", "answer": status["answer"][:7]}

    async def run(self) -> None:
        """Ends only by being cancelled."""
        while True:
            self._outlets.on_fix(self.reading())
            await asyncio.sleep(_OUTPUT_SECONDS)

    def on_action(self, action: Action) -> None:
        """The core's reports hold nothing that its status does not."""

    def hold(self) -> None:
        """Probing goes on, since there is no last solve for it to disturb."""
        self._held_at = self._held_at or time.monotonic()

    def observe(self, device: Device, line: bytes) -> None:
        raise ConfigError("a network with MicroPython nodes takes no measurement but its probes")

    def reading(self) -> dict[str, Any]:
        return self._reading(self._status())

    def status(self) -> dict[str, Any]:
        """The reading, and the links' estimates as a launcher assesses them."""
        status, setup = self._status(), self._node.setup
        leads = ClockAnswer.of(status, setup).leads if status else {}
        held_for = time.monotonic() - (self._held_at or 0.0)
        solve = {
            "time": self.clock.now() / 1e9,
            "pending": held_for < _PENDING_SECONDS,
            "rows": [row for peer in leads if setup.id < peer for row in _rows(peer, leads[peer])],
        }
        return {
            **self._reading(status),
            "solve": solve,
            **self._journal.record(),
            "emulation": to_mapping(self._emulation),
            "boot": boot_id(),
        }

    def _status(self) -> BoardStatus | None:
        if step := self.clock.stepped():
            self._journal.event("clock_steps", f"this node's clock stepped by {step / 1e9:+.6g} s")
            self._steady.on_step(step / 1e9)
            self._inherited = self._served = None
            if self.core:
                self.core.forget_time()
        status = self.core.status() if self.core else None
        if status and status["state"] != "waiting":
            self._inherited = None
        return self._inherited or status

    def _reading(self, status: BoardStatus | None) -> dict[str, Any]:
        system_ns, setup = time.time_ns(), self._node.setup
        ns = self.clock.from_system(system_ns)
        reading: dict[str, Any] = {
            "format": READING_FORMAT,
            "id": setup.id,
            "space": setup.space.name,
            "state": "waiting",
            **dict.fromkeys(("offset", "sigma", "bound", "dispute", "rate", "age", "root")),
            **dict.fromkeys(("epoch", "network_ns", "network_rate", "steady_ns")),
            "anchored": False,
            "finished": self._held_at is not None,
            "stamps": "user",
            "emulated": self._node.emulated,
            "problems": [f"{what}: {text}" for what, text in self._journal.problems.items()],
            "counters": {**(status["counters"] if status else {}), **self._journal.counters},
            "system_ns": system_ns,
            "clock": self.clock.name,
        }
        answer = status and ClockAnswer.of(status, setup)
        if not (status and answer and answer.offset):
            return reading
        band = answer.offset.at(ns)
        if self._served:
            self._steady.on_jump((self._served.at(ns).value - band.value) / 1e9, ns / 1e9)
        self._served = band
        return reading | {
            "state": status["state"],
            "offset": [band.value / 1e9, drift_of(band)],
            "sigma": [band.sigma / 1e9, drift_sigma_of(band)],
            "bound": band.bound / 1e9,
            "anchored": not status["root"][0] and status["state"] == "tracking",
            "rate": [band.rate / PICO, 0.0],
            "age": answer.age + max(0, ns - answer.offset.time) / 1e9,
            "root": id_of(status["root"]),
            "epoch": status["epoch"],
            "network_ns": ns - band.value,
            "network_rate": self.clock.rate() * (1 - band.rate / PICO),
            "steady_ns": self._steady.read(ns - band.value, ns / 1e9),
        }


def _rows(peer: str, lead: Band) -> Iterator[tuple[str, list[float], list[float], float]]:
    """Two measurements that say as much of the offset and the drift as the band does."""
    sigma = lead.sigma / 1e9
    reach = round(lead.sigma / drift_sigma_of(lead))
    for ns in (lead.time - reach, lead.time + reach):
        yield peer, [lead.at(ns).value / 1e9], [0.5 / sigma**2], ns / 1e9
