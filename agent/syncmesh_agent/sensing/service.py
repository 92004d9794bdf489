"""Joins a `Sensor` to the real clock, sockets, devices and files."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from syncmesh_agent.config.section import ConfigError, to_mapping
from syncmesh_agent.config.sensing_section import (
    Device,
    SensingConfig,
    check_fit,
)
from syncmesh_agent.outputs import servers as outputs
from syncmesh_agent.protocol.actions import Action
from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.sensing.channel import Stamp
from syncmesh_agent.sensing.clock import Clock, boot_id
from syncmesh_agent.sensing.devices import DeviceLink
from syncmesh_agent.sensing.disk import Writer, line_appender
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.sensing.host import SensingHost
from syncmesh_agent.sensing.line_protocol import correction_line
from syncmesh_agent.sensing.sensor import Sensor
from syncmesh_agent.sensing.stamped_socket import StampedSocket
from syncmesh_agent.sensing.state import StateFile
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.tracking.fix import Saved
from syncmesh_agent.tracking.tracker import UNKNOWN
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportError
from syncmesh_agent.transport.link_faults import LinkFaults

_SAVE_SECONDS = 10.0
_STREAM_SECONDS = 1.5
_LOOKUP_SECONDS = 5.0

_log = logging.getLogger("syncmesh_agent.sensing")


class Sensing:
    """Enter it before the core starts, keep `run` going, and pass on the core's actions."""

    def __init__(
        self,
        config: SensingConfig,
        setup: NodeSetup,
        host: SensingHost,
        *,
        folder: Path,
        listen_host: str | None,
        faults: Mapping[str, LinkFaults] | None = None,
    ) -> None:
        check_fit(config, setup)
        self._config, self._setup, self._host = config, setup, host
        self._folder, self._listen_host = folder, listen_host
        hidden = Oscillator(config.emulation, setup.space.measured) if config.emulation else None
        name = config.clock or ("free" if config.chrony else "system")
        self._clock = Clock(name, hidden if setup.space.clock else None)
        state = (lambda: hidden.state_at(time.time_ns())) if hidden else None
        self.sensor = Sensor(config, setup, self, faults=faults, hidden_state=state)
        self._journal = self.sensor.journal
        self._devices = [
            DeviceLink(device, folder, partial(self._on_line, device), self._journal)
            for device in config.sources
        ]
        self._udp: StampedSocket | None = None
        self._addresses: dict[str, str] = {}
        self._stream: Writer | None = None
        self._state: tuple[StateFile, Writer] | None = None
        self._streamed = self._saved = -math.inf
        self._said_user_stamps = False
        self._timer: asyncio.TimerHandle | None = None
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def __aenter__(self) -> Self:
        config, folder = self._config, self._folder
        async with contextlib.AsyncExitStack() as stack:
            enter = stack.enter_async_context
            if config.socket:
                await enter(outputs.query_socket(folder / config.socket, self.reading))
            if config.metrics_port is not None:
                port = await enter(outputs.metrics_server(config.metrics_port, self.reading))
                _log.info("metrics at http://127.0.0.1:%d/metrics", port)
            if config.stream:
                append = line_appender(None if config.stream == "-" else folder / config.stream)
                self._stream = await enter(Writer("the stream", append, self._journal))
            if config.state_file:
                file = StateFile(folder / config.state_file, self._setup, self._clock)
                if saved := file.load():
                    self.sensor.resume(saved)
                if file.was_reference:
                    self.sensor.tracker.candidacy.resume_office()
                self._state = file, await enter(Writer(str(file.path), file.write, self._journal))
                stack.callback(self._save)
            if self.sensor.probed and self._listen_host:
                self._open_udp(self._listen_host, stack)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._failure.cancel()
        if self._timer:
            self._timer.cancel()
        await self._stack.aclose()

    async def run(self) -> None:
        """Ends only by being cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for device in self._devices:
                tasks.create_task(device.run())
            if self._udp:
                tasks.create_task(self._look_up_neighbours(self._udp))
            self.wake(0.0)
            await self._failure

    def on_action(self, action: Action) -> None:
        self._notice_step()
        self.sensor.on_action(action)

    def reading(self) -> dict[str, Any]:
        self._notice_step()
        system_ns = time.time_ns()
        reading = {
            **self.sensor.reading(self._clock.from_system(system_ns)),
            "system_ns": system_ns,
        }
        if self._setup.space.clock:
            rate = reading["rate"]
            reading["clock"] = self._clock.name
            reading["network_rate"] = rate and self._clock.rate() * (1 - rate[0])
        return reading

    def status(self) -> dict[str, Any]:
        """The reading, and what a launcher needs to assess the last solve."""
        return {
            **self.reading(),
            **self.sensor.record(),
            "emulation": to_mapping(self._config.emulation),
            "boot": boot_id(),
        }

    # The sensor's world.

    def now(self) -> int:
        return self._clock.now()

    def send_note(self, peer: str, body: bytes, *, insist: bool = False) -> None:
        self._host.send_note(peer, body, insist=insist)

    def send_datagram(self, peer: str, port: int, packet: bytes) -> None:
        address = self._addresses.get(peer)
        if self._udp and address and not self._host.is_cut(peer):
            self._udp.send(packet, address, port)

    def measure(self, rows: Mapping[str, Sequence[Measurement]], held: Held) -> None:
        self._host.measure(rows, held)

    def vouch(self, peer: str, seconds: float) -> None:
        self._host.vouch(peer, seconds)

    def wake(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        if not self._failure.done():
            self._timer = asyncio.get_running_loop().call_later(seconds, self._tick)

    def on_fix(self) -> None:
        reading = self.reading()
        self._write_stream(reading)
        for device in self._devices:
            device.correct(correction_line(reading))
        if self._config.chrony and reading["state"] == "tracking" and reading["sigma"][0] < UNKNOWN:
            outputs.feed_chrony(self._folder / self._config.chrony, reading, self._journal)
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save()

    def _tick(self) -> None:
        try:
            self._notice_step()
            self._read_udp()
            self.sensor.tick()
            self._read_udp()
            if not self._said_user_stamps and self.sensor.tracker.fix:
                self._said_user_stamps = self.sensor.stamps == "user"
                if self._said_user_stamps:
                    _log.warning("probes have user-space time stamps, far coarser than a kernel's")
            if self._stream and time.monotonic() - self._streamed > _STREAM_SECONDS:
                self._write_stream(self.reading())
        except Exception as error:  # The loop would only log it, and the node would fall silent.
            self._failure.set_exception(error)

    def _notice_step(self) -> None:
        if step := self._clock.stepped():
            self.sensor.on_step(step)

    def _on_line(self, device: Device, line: bytes) -> None:
        self.sensor.instruments.on_line(device, line, self._clock.now() / 1e9)

    def _write_stream(self, reading: dict[str, Any]) -> None:
        if self._stream:
            self._streamed = time.monotonic()
            self._stream.put(outputs.json_line(reading))

    def _save(self) -> None:
        if self._state and (fix := self.sensor.tracker.fix):
            file, writer = self._state
            self._saved = time.monotonic()
            lead = self.sensor.steady.lead(self._clock.now() / 1e9)
            writer.put(file.encode(Saved(fix, self.sensor.epoch, lead)))

    def _open_udp(self, host: str, stack: contextlib.AsyncExitStack) -> None:
        port = self._config.probe_port
        try:
            self._udp = udp = StampedSocket(Address(host, port).resolve()[0].host, port)
        except (OSError, TransportError) as error:
            raise ConfigError(f"sensing.probe_port: cannot use {host}:{port}: {error}") from None
        stack.enter_context(udp.socket)
        loop = asyncio.get_running_loop()
        loop.add_reader(udp.socket, self._read_udp)
        stack.callback(loop.remove_reader, udp.socket)
        self.sensor.prober.port = udp.port

    def _read_udp(self) -> None:
        if not self._udp:
            return
        self._notice_step()
        prober, clock = self.sensor.prober, self._clock
        for packet, ns in self._udp.departures():
            if ns:
                prober.on_sent(packet, clock.from_system(ns))
        for packet, ns in self._udp.arrivals():
            stamp = Stamp(clock.from_system(ns), True) if ns else Stamp(clock.now(), False)
            prober.on_datagram(packet, stamp)

    async def _look_up_neighbours(self, udp: StampedSocket) -> None:
        """Again and again, since endpoints may be given late and names may move."""
        while True:
            for peer in self.sensor.probed:
                if host := self._host.peer_host(peer):
                    found = [Address(host, 0)]
                    if not found[0].is_numeric:
                        try:
                            found = await asyncio.to_thread(found[0].resolve)
                        except TransportError:
                            continue
                    if way := udp.way_to([address.host for address in found]):
                        self._addresses[peer] = way
            complete = len(self._addresses) == len(self.sensor.probed)
            await asyncio.sleep(_LOOKUP_SECONDS if complete else 0.25)
