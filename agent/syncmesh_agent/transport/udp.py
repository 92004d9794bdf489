"""Neighbours over UDP, on one socket. `datagram` has the format.

A datagram's tag names its sender. Whatever its source, answers go to the configured address.
"""

import asyncio
import logging
import math
import mmap
import socket
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

from syncmesh_agent.config.transport_section import Peer, UdpConfig
from syncmesh_agent.transport.address import Address, check_exposure, dialable
from syncmesh_agent.transport.base import TAG_BYTES, Handlers, Transport, TransportError
from syncmesh_agent.transport.datagram import DatagramLink
from syncmesh_agent.transport.keys import link_key_bytes

_GREETINGS_KEPT = 64
_LARGEST_DATAGRAM = 1 << 16
_LEAST_BUFFER = 1 << 20
_BUFFER_PER_PEER = 4096
_HELLO_GAP = 0.02
_FIRST_SEARCH = 1.0
_LAST_SEARCH = 16.0

_SocketAddress = tuple[str, int] | tuple[str, int, int, int]

_log = logging.getLogger(__name__)


class _Route:
    """The way to one neighbour.

    Messages always go to the last address that answered. While nothing comes from there, a name is
    looked up now and then, and all its addresses are greeted: the first to answer takes over.
    """

    link: DatagramLink

    def __init__(self, listener: socket.socket, handlers: Handlers) -> None:
        self.named = False
        self._listener = self._socket = listener
        self._spare: socket.socket | None = None
        """For an address of the other IP version."""
        self._on_drop = handlers.on_drop
        self._loop = asyncio.get_running_loop()
        self._address: Address | None = None
        self._target: _SocketAddress | None = None
        self._candidates: list[Address] = []
        self._greeted: dict[int, Address] = {}
        self._lookup: asyncio.Task[None] | None = None
        self._hello_at = self._search_at = -math.inf
        self._patience = _FIRST_SEARCH
        self._complaint = ""

    def move(self, address: Address) -> None:
        self.close()
        self._address, self.named = address, not address.is_numeric
        self._target, self._greeted = None, {}
        self._candidates = [] if self.named else [address]
        self._hello_at = self._search_at = -math.inf
        self._patience = _FIRST_SEARCH
        if not self.named:
            self._choose(address)
        self.tend()

    def emit(self, datagram: bytes) -> None:
        if self._target:
            try:
                self._socket.sendto(datagram, self._target)
            except OSError as error:
                self._on_failure(error)

    def tend(self) -> None:
        """Before a message is sent, if the link is not synced or has a name. No timer is needed."""
        now = self._loop.time()
        if self.named and self._search_at == math.inf:
            self._search_at = now + self._patience
        elif self.named and self._address and now >= self._search_at and not self._lookup:
            self._lookup = self._loop.create_task(self._search(self._address))
        if not self.link.synced and now >= self._hello_at:
            self._greet()

    def on_heard(self, source: _SocketAddress) -> None:
        if self._target and source[0] == self._target[0]:
            self._search_at, self._patience = math.inf, _FIRST_SEARCH

    def on_sync(self, number: int) -> None:
        if address := self._greeted.get(number):
            self._greeted = {}
            self._choose(address)

    def close(self) -> None:
        if self._lookup:
            self._lookup.cancel()
        if self._spare:
            self._spare.close()
        self._lookup = self._spare = self._target = None

    async def _search(self, name: Address) -> None:
        try:
            self._candidates = await asyncio.to_thread(name.resolve)
        except TransportError as error:
            self._complain(str(error))
        if self._candidates and not self._target:
            self._choose(self._candidates[0])
        self._greet()
        self._search_at = self._loop.time() + self._patience
        self._patience = min(2 * self._patience, _LAST_SEARCH)
        self._lookup = None

    def _greet(self) -> None:
        self._hello_at = self._loop.time() + _HELLO_GAP
        # On a slow link, the answer to one greeting comes after several more.
        self._greeted = dict(list(self._greeted.items())[-_GREETINGS_KEPT:])
        for address in self._candidates:
            number, hello = self.link.hello()
            self._greeted[number] = address
            try:
                outlet, target = self._way_to(address)
                outlet.sendto(hello, target)
            except OSError as error:
                if len(self._candidates) == 1:
                    self._on_failure(error)

    def _choose(self, address: Address) -> None:
        with suppress(OSError):  # Greeting it names the cause.
            self._socket, self._target = self._way_to(address)

    def _way_to(self, address: Address) -> tuple[socket.socket, _SocketAddress]:
        family, target = _socket_address(address)
        if family == self._listener.family:
            return self._listener, target
        if self._listener.getsockname()[0] == "::":
            return self._listener, (f"::ffff:{address.host}", address.port)
        if self._spare is None:
            self._spare = socket.socket(family, socket.SOCK_DGRAM)
            self._spare.setblocking(False)
            self._spare.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)  # It is never read.
        return self._spare, target

    def _on_failure(self, error: OSError) -> None:
        if isinstance(error, BlockingIOError):
            self._on_drop("queue_full")
        elif self._address:
            self._on_drop("unreachable")
            self._complain(f"cannot send to {self._address.url('udp')}: {error.strerror}")

    def _complain(self, text: str) -> None:
        if text != self._complaint:
            self._complaint = text
            _log.warning("%s; still trying", text)


class UdpTransport(Transport):
    def __init__(
        self,
        config: UdpConfig,
        *,
        network: str,
        node: str,
        peers: Mapping[str, Peer],
        handlers: Handlers,
    ) -> None:
        self._keys = {name: link_key_bytes(peer, name) for name, peer in peers.items()}
        keyless = [name for name, key in self._keys.items() if key is None]
        check_exposure(
            config.listen,
            keyed=not keyless,
            insecure=config.insecure,
            lack=f"the link to {keyless[0]!r} has no key" if keyless else "",
        )
        self._config, self._network, self._node, self._peers = config, network, node, peers
        self._handlers = handlers
        self._on_message = handlers.on_message
        self._routes: dict[str, _Route] = {}
        self._by_tag: dict[bytes, _Route] = {}
        self._any_named = False

    async def __aenter__(self) -> Self:
        buffer = max(_LEAST_BUFFER, _BUFFER_PER_PEER * len(self._peers))
        self._socket, address = _listen(Address.parse(self._config.listen, "udp"), buffer)
        self.endpoint = address.url("udp")
        self._loop = asyncio.get_running_loop()
        # Its slices are bytes, and only the pages that datagrams reach take memory.
        self._buffer = mmap.mmap(-1, _LARGEST_DATAGRAM, mmap.MAP_PRIVATE)
        self._loop.add_reader(self._socket, self._receive)
        try:
            for name, peer in self._peers.items():
                self._add_route(name, peer)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        for route in self._routes.values():
            route.close()
        self._loop.remove_reader(self._socket)
        self._socket.close()
        self._buffer.close()

    def connect(self, peer: str, endpoint: str) -> None:
        self._routes[peer].move(dialable(peer, endpoint, "udp"))
        self._any_named |= self._routes[peer].named

    def send(self, peer: str, data: bytes) -> None:
        route = self._routes[peer]
        link = route.link
        if route.named or not link.synced:
            route.tend()
        link.send(data)

    def _add_route(self, name: str, peer: Peer) -> None:
        route = _Route(self._socket, self._handlers)
        route.link = DatagramLink(
            network=self._network,
            node=self._node,
            peer=name,
            key=self._keys[name],
            max_datagram=peer.max_datagram or self._config.max_datagram,
            emit=route.emit,
            on_drop=self._handlers.on_drop,
            on_sync=route.on_sync,
        )
        self._routes[name] = self._by_tag[route.link.tag] = route
        if peer.endpoint is not None:
            self.connect(name, peer.endpoint)

    def _receive(self) -> None:
        """One datagram: the loop calls again if there are more, and timers get their turn."""
        buffer, on_message = self._buffer, self._on_message
        try:
            # Spelling out the source is dear, and only a neighbour with a name needs it.
            if self._any_named:
                size, source = self._socket.recvfrom_into(buffer)
            else:
                size = self._socket.recv_into(buffer)
        except OSError:
            return
        datagram = buffer[:size]
        route = self._by_tag.get(datagram[:TAG_BYTES])
        if route is None:
            self._handlers.on_drop("non_neighbour")
        elif (message := route.link.receive(datagram)) is not None:
            if route.named:
                route.on_heard(source)
            on_message(route.link.peer, message)


def _socket_address(numeric: Address) -> tuple[socket.AddressFamily, _SocketAddress]:
    if not numeric.is_ipv6:
        return socket.AF_INET, (numeric.host, numeric.port)
    # Only this reads the interface of a link-local address. It looks nothing up.
    found = socket.getaddrinfo(*numeric, socket.AF_INET6, flags=socket.AI_NUMERICHOST)[0][4]
    assert len(found) == 4
    return socket.AF_INET6, found


def _listen(wanted: Address, buffer: int) -> tuple[socket.socket, Address]:
    numeric, listener = wanted.resolve()[0], None
    try:
        family, address = _socket_address(numeric)
        listener = socket.socket(family, socket.SOCK_DGRAM)
        listener.setblocking(False)
        if numeric.is_ipv6:
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
        with suppress(OSError):  # Linux grants what it can, and other systems refuse.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        listener.bind(address)
    except OSError as error:
        if listener:
            listener.close()
        raise TransportError(f"cannot listen on {wanted.url('udp')}: {error.strerror}") from None
    return listener, numeric._replace(port=listener.getsockname()[1])
