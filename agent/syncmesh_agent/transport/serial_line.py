"""Neighbours at the end of a serial cable, beside those of the node's own transport.

A cable carries the datagrams of UDP in SLIP frames. Their tags let several links share one.
"""

import asyncio
import logging
import math
import os
import termios
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

import serial

from syncmesh_agent.config.transport_section import SERIAL_DATAGRAM, Peer
from syncmesh_agent.transport import slip
from syncmesh_agent.transport.address import SerialAddress
from syncmesh_agent.transport.base import (
    MAX_PAYLOAD_BYTES,
    TAG_BYTES,
    Handlers,
    Transport,
    TransportConfigError,
)
from syncmesh_agent.transport.datagram import DatagramLink
from syncmesh_agent.transport.keys import link_key_bytes

_CHUNK = 4096
_REOPEN_GAP = 0.5
_HELLO_GAP = 0.05
_LINGER, _LINGER_CHECKS = 0.25, 25
_BITS_PER_BYTE = 10
_QUEUE_SECONDS = 0.5
_LEAST_QUEUE = 512
_MOST_UNSENT = 8 * MAX_PAYLOAD_BYTES
"""The largest message fits, in the smallest datagrams and with every byte escaped."""

_log = logging.getLogger(__name__)


class _Cable:
    """One port. While it is missing or unplugged, sending tries now and then to open it."""

    def __init__(self, address: SerialAddress, handlers: Handlers) -> None:
        self.address = address
        self.links: dict[bytes, DatagramLink] = {}
        self._handlers = handlers
        self._loop = asyncio.get_running_loop()
        self._port: serial.Serial | None = None
        self._deframer = slip.Deframer(lambda: handlers.on_drop("line_noise"))
        self._unsent = bytearray()
        self._queue = max(_LEAST_QUEUE, _QUEUE_SECONDS * address.baud / _BITS_PER_BYTE)
        self._reopen_at = -math.inf
        self._complaint = ""

    @property
    def backlog(self) -> int:
        """The bytes that have not left yet, here and in the kernel."""
        with suppress(OSError):
            if self._port:
                return len(self._unsent) + self._port.out_waiting
        return 0

    def is_congested(self) -> bool:
        """A message that waited longer would be repeated before it had left."""
        return self.backlog > self._queue

    def emit(self, datagram: bytes) -> None:
        if self._port is None and self._loop.time() >= self._reopen_at:
            self._open()
        if self._port is None:
            self._handlers.on_drop("unreachable")
        elif len(self._unsent) > _MOST_UNSENT:
            self._handlers.on_drop("queue_full")
        else:
            self._unsent += slip.frame(datagram)
            self._write(self._port.fileno())

    def close(self, reopen_at: float = math.inf) -> None:
        if self._port:
            self._loop.remove_reader(self._port.fileno())
            self._loop.remove_writer(self._port.fileno())
            # Closing would block for half a minute on a board that has stopped reading.
            with suppress(OSError, termios.error):
                if self._port.out_waiting:
                    self._port.reset_output_buffer()
            self._port.close()
        self._port, self._reopen_at = None, reopen_at
        self._unsent.clear()

    def _open(self) -> None:
        try:
            self._port = serial.Serial(self.address.device, self.address.baud, exclusive=True)
        except (OSError, ValueError) as error:
            self._on_failure(getattr(error, "strerror", None) or str(error))
            return
        self._loop.add_reader(self._port.fileno(), self._read, self._port.fileno())
        if self._complaint:
            self._complaint = ""
            _log.info("the serial port %s is open", self.address.device)

    def _read(self, descriptor: int) -> None:
        try:
            chunk = os.read(descriptor, _CHUNK)
        except BlockingIOError:
            return
        except OSError:
            chunk = b""
        if not chunk:
            self._on_failure("it was unplugged")
        for datagram in self._deframer.feed(chunk):
            link = self.links.get(datagram[:TAG_BYTES])
            if link is None:
                self._handlers.on_drop("non_neighbour")
            elif (message := link.receive(datagram)) is not None:
                self._handlers.on_message(link.peer, message)

    def _write(self, descriptor: int) -> None:
        try:
            with suppress(BlockingIOError):
                del self._unsent[: os.write(descriptor, self._unsent)]
        except OSError:
            self._on_failure("it was unplugged")
            return
        if self._unsent:
            self._loop.add_writer(descriptor, self._write, descriptor)
        else:
            self._loop.remove_writer(descriptor)

    def _on_failure(self, cause: str) -> None:
        self.close(reopen_at=self._loop.time() + _REOPEN_GAP)
        if cause != self._complaint:
            self._complaint = cause
            _log.warning("the serial port %s: %s; still trying", self.address.device, cause)


class WithSerialLinks(Transport):
    """`peers` are the neighbours on cables, and `others` reaches the rest."""

    def __init__(
        self,
        others: Transport,
        *,
        network: str,
        node: str,
        peers: Mapping[str, Peer],
        handlers: Handlers,
    ) -> None:
        self._others = others
        self._loop = asyncio.get_running_loop()
        self._cables: dict[str, _Cable] = {}
        self._links: dict[str, tuple[DatagramLink, _Cable]] = {}
        self._hello_at = dict.fromkeys(peers, -math.inf)
        for name, peer in peers.items():
            address = SerialAddress.parse(peer.endpoint or "")
            cable = self._cables.setdefault(address.device, _Cable(address, handlers))
            if cable.address != address:
                raise TransportConfigError(
                    f"neighbour {name!r} has {address.device} at {address.baud} baud, "
                    f"and another has it at {cable.address.baud}"
                )
            link = DatagramLink(
                network=network,
                node=node,
                peer=name,
                key=link_key_bytes(peer, name),
                max_datagram=peer.max_datagram or SERIAL_DATAGRAM,
                emit=cable.emit,
                on_drop=handlers.on_drop,
            )
            cable.links[link.tag] = link
            self._links[name] = link, cable
        self._on_drop = handlers.on_drop

    async def __aenter__(self) -> Self:
        await self._others.__aenter__()
        self.endpoint = self._others.endpoint
        for link, cable in self._links.values():
            self._greet(link, cable)
        return self

    async def __aexit__(self, *exception: object) -> None:
        try:
            await self._others.__aexit__(*exception)
            await self._linger()
        finally:
            for cable in self._cables.values():
                cable.close()

    def connect(self, peer: str, endpoint: str) -> None:
        if peer not in self._links:
            self._others.connect(peer, endpoint)
        elif SerialAddress.parse(endpoint) != self._links[peer][1].address:
            raise TransportConfigError(f"neighbour {peer!r} cannot change its cable while in use")

    def send(self, peer: str, data: bytes) -> None:
        if peer not in self._links:
            self._others.send(peer, data)
            return
        link, cable = self._links[peer]
        if cable.is_congested():
            self._on_drop("queue_full")
            return
        if not link.synced and self._loop.time() >= self._hello_at[peer]:
            self._greet(link, cable)
        link.send(data)

    async def _linger(self) -> None:
        """The kernel does not announce that a line has fallen idle."""
        for _ in range(_LINGER_CHECKS):
            if not any(cable.backlog for cable in self._cables.values()):
                return
            await asyncio.sleep(_LINGER / _LINGER_CHECKS)

    def _greet(self, link: DatagramLink, cable: _Cable) -> None:
        self._hello_at[link.peer] = self._loop.time() + _HELLO_GAP
        cable.emit(link.hello()[1])
