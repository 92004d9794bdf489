"""Joins a `Sensor` to the real clock, sockets, devices and files."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from syncmesh_agent.background import in_background
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError, to_mapping
from syncmesh_agent.config.sensing_section import ClockName, Device, Emulation
from syncmesh_agent.outputs.disk import Writer, replace_file
from syncmesh_agent.outputs.outlets import Outlets
from syncmesh_agent.protocol.actions import Action
from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.sensing.channel import Stamp
from syncmesh_agent.sensing.clock import Clock, boot_id
from syncmesh_agent.sensing.devices import DeviceLink
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.sensing.host import SensingHost
from syncmesh_agent.sensing.line_protocol import correction_line
from syncmesh_agent.sensing.sensor import Sensor
from syncmesh_agent.sensing.stamped_socket import StampedSocket
from syncmesh_agent.sensing.state import StateFile
from syncmesh_agent.slot import Slot
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.tracking.fix import Saved
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportError

_SAVE_SECONDS = 10.0
_LOOKUP_SECONDS = 5.0

_log = logging.getLogger("syncmesh_agent.sensing")


class Sensing:
    """Enter it, attach it to a core, keep `run` going, and pass on the core's actions.

    It outlives a core: between two, as in a reload, it goes on serving the time.
    """

    sensor: Sensor
    _clock: Clock

    def __init__(self, node: NodeConfig, journal: Journal) -> None:
        self._journal = journal
        self._host: SensingHost | None = None
        self._outlets = Outlets(self.reading, self._journal)
        self._sources: Slot[None] = Slot()
        self._devices: list[DeviceLink] = []
        self._state_writer: Slot[Writer] = Slot()
        self._state: StateFile | None = None
        self._udp: StampedSocket | None = None
        self._addresses: dict[str, str] = {}
        self._saved = -math.inf
        self._said_user_stamps = False
        self._timer: asyncio.TimerHandle | None = None
        self._failure: asyncio.Future[None] | None = None
        self._node = node
        self._timebase: tuple[ClockName, Emulation | None] | None = None

    async def __aenter__(self) -> Self:
        try:
            await self.configure(self._node)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._sources.empty()
        self._save()
        await self._state_writer.empty()
        await self._outlets.aclose()

    async def configure(self, node: NodeConfig) -> None:
        """Call it while no core is attached. After a ConfigError, call it again or leave."""
        config, setup = node.sensing, node.setup
        assert config
        first = self._timebase is None
        timebase = config.clock or ("free" if config.chrony else "system"), config.emulation
        hidden = Oscillator.of(config.emulation, setup.space) if config.emulation else None
        same_clock = timebase == self._timebase
        clock = (
            self._clock if same_clock else Clock(timebase[0], hidden if setup.space.timed else None)
        )
        state = (
            StateFile(node.folder / config.state_file, setup, clock) if config.state_file else None
        )
        # Loading also refuses a file that must not be overwritten.
        saved = state.load() if state else None
        if not first:
            # What can fail comes first, so that a refused clock does not cost the time.
            await self._open(node, state)
        sensor = Sensor(
            config,
            setup,
            self,
            faults=node.faults,
            hidden_state=(lambda: hidden.state_at(time.time_ns())) if hidden else None,
            journal=self._journal,
            emulated=node.emulated,
        )
        self._node, self._config, self._timebase = node, config, timebase
        self._clock = clock
        if same_clock:
            sensor.take_over(self.sensor)
        elif not first:
            _log.warning("the node measures another clock now, so its offset starts afresh")
        elif state:
            if saved:
                sensor.resume(saved)
            if state.was_reference:
                sensor.tracker.candidacy.resume_office()
        self.sensor = sensor
        if first:
            await self._open(node, state)
        self._state = state

    @contextmanager
    def attached(self, host: SensingHost, listen_host: str | None) -> Iterator[None]:
        """`listen_host` is where probes come in, and None behind a broker."""
        with ExitStack() as stack:
            stack.callback(self._detach)
            if self.sensor.probed and listen_host:
                self._open_udp(listen_host, stack)
            self._host, self.sensor.prober.link_secret = host, host.link_secret
            yield

    async def run(self) -> None:
        """Ends only by being cancelled."""
        self._failure = asyncio.get_running_loop().create_future()
        async with asyncio.TaskGroup() as tasks:
            if self._udp and self._host:
                tasks.create_task(self._look_up_neighbours(self._udp, self._host))
            self.wake(0.0)
            await self._failure

    def on_action(self, action: Action) -> None:
        self._notice_step()
        self.sensor.on_action(action)

    def hold(self) -> None:
        self.sensor.hold()

    def observe(self, device: Device, line: bytes) -> None:
        """Take a line from the program that holds this agent. Raises Garbled."""
        self.sensor.instruments.observe(device, line, self._clock.now() / 1e9)

    def reading(self) -> dict[str, Any]:
        self._notice_step()
        system_ns = time.time_ns()
        reading = {
            **self.sensor.reading(self._clock.from_system(system_ns)),
            "system_ns": system_ns,
        }
        if self._node.setup.space.timed:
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
        if self._host:
            self._host.send_note(peer, body, insist=insist)

    def send_datagram(self, peer: str, port: int, packet: bytes) -> None:
        address = self._addresses.get(peer)
        if self._udp and address and self._host and not self._host.is_cut(peer):
            self._udp.send(packet, address, port)

    def measure(self, rows: Mapping[str, Sequence[Measurement]], held: Held) -> None:
        if self._host:
            self._host.measure(rows, held)

    def vouch(self, peer: str, seconds: float) -> None:
        if self._host:
            self._host.vouch(peer, seconds)

    def wake(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        if self._failure and not self._failure.done():
            self._timer = asyncio.get_running_loop().call_later(seconds, self._tick, self._failure)

    def on_fix(self) -> None:
        reading = self.reading()
        self._outlets.on_fix(reading)
        for device in self._devices:
            device.correct(correction_line(reading))
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save()

    def _tick(self, failure: asyncio.Future[None]) -> None:
        try:
            self._notice_step()
            self._read_udp()
            self.sensor.tick()
            self._read_udp()
            if not self._said_user_stamps and self.sensor.tracker.fix:
                self._said_user_stamps = self.sensor.stamps == "user"
                if self._said_user_stamps:
                    _log.warning("probes have user-space time stamps, far coarser than a kernel's")
            self._outlets.tick()
        except Exception as error:  # The loop would only log it, and the node would fall silent.
            if not failure.done():
                failure.set_exception(error)

    def _notice_step(self) -> None:
        if step := self._clock.stepped():
            self.sensor.on_step(step)

    def _on_line(self, device: Device, line: bytes) -> None:
        self.sensor.instruments.on_line(device, line, self._clock.now() / 1e9)

    def _detach(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._host = self._udp = self._failure = None
        self._addresses = {}

    async def _open(self, node: NodeConfig, state: StateFile | None) -> None:
        assert node.sensing
        await self._outlets.configure(node)
        await self._sources.fill(self._read_devices, node.sensing.sources, node.folder)
        if state:
            await self._state_writer.fill(self._write_state, state.path)
        else:
            await self._state_writer.empty()

    def _read_devices(
        self, sources: Sequence[Device], folder: Path
    ) -> AbstractAsyncContextManager[None]:
        self._devices = [
            DeviceLink(device, folder, partial(self._on_line, device), self._journal)
            for device in sources
        ]
        return in_background(*(device.run() for device in self._devices))

    def _write_state(self, path: Path) -> Writer:
        return Writer(str(path), partial(replace_file, path), self._journal)

    def _save(self) -> None:
        file, writer = self._state, self._state_writer.held
        if file and writer and (fix := self.sensor.tracker.fix):
            self._saved = time.monotonic()
            lead = self.sensor.steady.lead(self._clock.now() / 1e9)
            writer.put(file.encode(Saved(fix, self.sensor.epoch, lead)))

    def _open_udp(self, host: str, stack: ExitStack) -> None:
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

    async def _look_up_neighbours(self, udp: StampedSocket, core: SensingHost) -> None:
        """Again and again, since endpoints may be given late and names may move."""
        while True:
            for peer in self.sensor.probed:
                if host := core.peer_host(peer):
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
