"""A node's sensing in the simulator: the real `Sensor`, in a world of virtual time."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

from syncmesh_agent.config.section import to_mapping
from syncmesh_agent.config.sensing_section import SensingConfig
from syncmesh_agent.protocol.actions import Action
from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.protocol.node import Node
from syncmesh_agent.sensing.channel import Stamp
from syncmesh_agent.sensing.clock import LEAST_STEP_NS
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.sensing.sensor import Sensor
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.transport.link_faults import LinkFaults

EPOCH = 1_800_000_000
"""The Unix time at which every simulation starts."""
# From one kernel's stamp to the other's, about as on loopback: a floor, and a mean wait above it.
_WIRE_NS, _WIRE_WAIT_NS = 250, 50
# A burst's packets leave this far apart.
_SPACING_NS = 5_000


class Stage(Protocol):
    """What the simulator does for a node."""

    now: float
    chance: random.Random

    def at(self, when: float, task: Callable[[], None]) -> None: ...

    def act(self, node: str, actions: list[Action]) -> None: ...

    def listener(self, sender: str, receiver: str) -> "SimulatedSensing | None": ...


class SimulatedSensing:
    """Lasts as long as the process that it stands for."""

    def __init__(
        self,
        stage: Stage,
        core: Node,
        setup: NodeSetup,
        config: SensingConfig,
        hidden: Oscillator | None,
        faults: Mapping[str, LinkFaults],
    ) -> None:
        self.running = True
        self._stage, self._core, self._id, self._config = stage, core, setup.id, config
        self._hidden = hidden if setup.space.timed else None
        self._read_at, self._reading = math.nan, 0
        self._alarm = math.inf
        self._outbox: dict[str, list[bytes]] = {}
        state = (lambda: hidden.state_after(stage.now)) if hidden else None
        seed = stage.chance.getrandbits(32)
        self.sensor = Sensor(config, setup, self, faults=faults, hidden_state=state, seed=seed)
        self.sensor.prober.port = 1
        for step in config.emulation.steps if self._hidden and config.emulation else ():
            if step.at > stage.now and abs(step.size) * 1e9 > LEAST_STEP_NS:
                stage.at(step.at, partial(self._notice_step, round(step.size * 1e9)))

    def reading(self) -> dict[str, Any]:
        system_ns = EPOCH * 10**9 + round(self._stage.now * 1e9)
        return {**self.sensor.reading(self.now()), "system_ns": system_ns}

    def status(self) -> dict[str, Any]:
        emulation = to_mapping(self._config.emulation)
        return {**self.reading(), **self.sensor.record(), "emulation": emulation, "boot": ""}

    # The sensor's world.

    def now(self) -> int:
        time = self._stage.now
        if time != self._read_at:
            lead = self._hidden.state_after(time)[0] if self._hidden else 0.0
            self._read_at = time
            self._reading = EPOCH * 10**9 + round(time * 1e9) + round(lead * 1e9)
        return self._reading

    def send_note(self, peer: str, body: bytes, *, insist: bool = False) -> None:
        self._stage.act(self._id, self._core.send_note(peer, body, insist=insist))

    def send_datagram(self, peer: str, port: int, packet: bytes) -> None:
        if not self._outbox:
            self._stage.at(self._stage.now, self._flush)
        self._outbox.setdefault(peer, []).append(packet)

    def measure(self, rows: Mapping[str, Sequence[Measurement]], held: Held) -> None:
        self._stage.act(self._id, self._core.on_measurements(rows, held, self._stage.now))

    def vouch(self, peer: str, seconds: float) -> None:
        self._core.vouch(peer, seconds, self._stage.now)

    def wake(self, seconds: float) -> None:
        # A drifting clock may need a little longer than was asked.
        self._alarm = when = self._stage.now + seconds + 1e-4
        self._stage.at(when, partial(self._tick, when))

    def on_fix(self) -> None:
        """The simulator reads when it wants to."""

    def _tick(self, alarm: float) -> None:
        if self.running and alarm == self._alarm:
            self.sensor.tick()

    def _notice_step(self, ns: int) -> None:
        # A sleeper sees the jump too, on waking.
        self.sensor.on_step(ns)

    def _flush(self) -> None:
        """Datagrams take microseconds, so they are delivered at once, with later stamps."""
        outbox, self._outbox, wait = self._outbox, {}, self._stage.chance.expovariate
        for peer, packets in outbox.items():
            listener = self._stage.listener(self._id, peer)
            for place, packet in enumerate(packets):
                self.sensor.prober.on_sent(packet, self.now() + place * _SPACING_NS)
                if listener:
                    flight = place * _SPACING_NS + _WIRE_NS + round(wait(1 / _WIRE_WAIT_NS))
                    stamp = Stamp(listener.now() + flight, kernel=True)
                    listener.sensor.prober.on_datagram(packet, stamp)
