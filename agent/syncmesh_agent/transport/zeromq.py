"""Neighbours over ZeroMQ: one PULL socket to listen, and one PUSH socket per neighbour.

A message is a single frame: the link's tag, then the payload.
"""

import asyncio
import logging
import resource
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

import zmq

from syncmesh_agent.config.transport_section import Peer, ZmqConfig
from syncmesh_agent.transport.address import Address, check_exposure, dialable
from syncmesh_agent.transport.base import (
    BACKLOG,
    MAX_PAYLOAD_BYTES,
    TAG_BYTES,
    Handlers,
    Transport,
    TransportConfigError,
    TransportError,
    link_tag,
)
from syncmesh_agent.transport.direct_loop import yield_in_a_crowd
from syncmesh_agent.transport.keys import check_key
from syncmesh_agent.transport.sockets import (
    NOBLOCK,
    Socket,
    Sockets,
    bind,
    connect,
    is_writable,
    key_of,
    secure_client,
)

_QUEUE = 128
_FIRST_REDIAL = 2.0
_LAST_REDIAL = 16.0
_DESCRIPTORS_PER_PEER = 3
_SPARE_DESCRIPTORS = 64

_log = logging.getLogger(__name__)


# Without pyzmq's Python wrapper, which only adds draft options.
_send, _recv = zmq.backend.Socket.send, zmq.backend.Socket.recv


class _Outlet:
    """The way to one neighbour.

    ZeroMQ mends a broken connection by itself, but gives up for good after a failed handshake, and
    would look names up in the thread that serves every link. So while messages cannot leave, the
    outlet keeps the newest, and now and then starts afresh. It dials the last good address at once,
    and a name's other addresses as soon as they are known. The first to answer is kept.
    """

    def __init__(
        self, tag: bytes, open_socket: Callable[[], Socket], on_drop: Callable[[str], None]
    ) -> None:
        self.tag = tag
        self.ready: Socket | None = None
        """The socket, while nothing is waiting for it."""
        self._open_socket = open_socket
        self._on_drop = on_drop
        self._loop = asyncio.get_running_loop()
        self._sockets: dict[Address, Socket] = {}
        self._address: Address | None = None
        self._last_good: Address | None = None
        self._lookup: asyncio.Task[None] | None = None
        self._waiting: deque[bytes] = deque(maxlen=BACKLOG)
        self._warned = False
        self._patience = _FIRST_REDIAL
        self._redial_at = 0.0

    def move(self, address: Address) -> None:
        self.close(linger=0)
        self._address = address
        self._last_good = address if address.is_numeric else None
        self._warned = False
        self._patience = _FIRST_REDIAL
        self._dial(address)

    def hold(self, frame: bytes) -> None:
        if len(self._waiting) == BACKLOG:
            self._on_drop("queue_full")
        self._waiting.append(frame)
        if self.ready is not None and self._last_good:
            self._patience = _FIRST_REDIAL
            self._redial_at = self._loop.time() + self._patience
            self._watch(self._last_good)
        elif self._address and self._loop.time() >= self._redial_at:
            for address in list(self._sockets):
                self._flush(address)
            if self._waiting:
                self._patience = min(2 * self._patience, _LAST_REDIAL)
                self._hang_up(linger=0)
                self._dial(self._address)

    def close(self, linger: int | None = None) -> None:
        self._stop_looking()
        self._hang_up(linger)

    def _stop_looking(self) -> None:
        if self._lookup:
            self._lookup.cancel()
            self._lookup = None

    def _hang_up(self, linger: int | None, keep: Address | None = None) -> None:
        self.ready = None
        for address in self._sockets.keys() - {keep}:
            socket = self._sockets.pop(address)
            self._loop.remove_reader(socket.fileno())
            socket.close(linger)

    def _dial(self, address: Address) -> None:
        self._redial_at = self._loop.time() + self._patience
        if not (address.is_numeric or self._lookup):
            self._lookup = self._loop.create_task(self._look_up(address))
        if self._last_good:
            self._connect(self._last_good)

    async def _look_up(self, name: Address) -> None:
        found = []
        try:
            found = await asyncio.to_thread(name.resolve)
        except TransportError as error:
            _log.log(logging.DEBUG if self._warned else logging.WARNING, "%s; still trying", error)
            self._warned = True
        self._lookup = None
        self._redial_at = self._loop.time() + self._patience
        for address in found:
            if self.ready is None and address not in self._sockets:
                self._connect(address)

    def _connect(self, address: Address) -> None:
        try:
            self._sockets[address] = self._open_socket()
            connect(self._sockets[address], address)
        except TransportError as error:
            _log.warning("%s; still trying", error)
        else:
            self._watch(address)

    def _watch(self, address: Address) -> None:
        self.ready = None
        self._loop.add_reader(self._sockets[address].fileno(), self._flush, address)
        self._flush(address)

    def _flush(self, address: Address) -> None:
        socket = self._sockets.get(address)
        if socket is None or not is_writable(socket):
            return
        self._last_good = address
        self._stop_looking()
        self._hang_up(linger=0, keep=address)
        while self._waiting:
            with suppress(zmq.Again):
                socket.send(self._waiting[0], NOBLOCK)
                self._waiting.popleft()
            if not is_writable(socket):
                return
        self._loop.remove_reader(socket.fileno())
        self.ready = socket


class ZmqTransport(Transport):
    def __init__(
        self,
        config: ZmqConfig,
        *,
        network: str,
        node: str,
        peers: Mapping[str, Peer],
        handlers: Handlers,
        sockets: Sockets | None = None,
    ) -> None:
        check_exposure(config.listen, keyed=config.keys is not None, insecure=config.insecure)
        self._config = config
        self._peers = peers
        self._keys = _public_keys(config, peers)
        self._on_message = handlers.on_message
        self._on_drop = handlers.on_drop
        self._shared_sockets = sockets
        self._senders = {link_tag(network, peer, node): peer for peer in peers}
        self._tags = {peer: link_tag(network, node, peer) for peer in peers}
        self._outlets: dict[str, _Outlet] = {}

    async def __aenter__(self) -> Self:
        _allow_descriptors(_DESCRIPTORS_PER_PEER * len(self._peers) + _SPARE_DESCRIPTORS)
        yield_in_a_crowd()
        with ExitStack() as stack:
            self._sockets = self._shared_sockets or stack.enter_context(Sockets())
            self._inlet = self._open(zmq.PULL)
            stack.callback(self._sockets.close, self._inlet)
            if keys := self._config.keys:
                guests = set(self._keys.values())
                self._sockets.secure_server(
                    self._inlet, keys, guests, lambda: self._on_drop("wrong_key")
                )
            self.endpoint = bind(self._inlet, self._config.listen)
            self._sockets.read(self._inlet, self._receive_keyed if keys else self._receive)
            for name, peer in self._peers.items():
                outlet = _Outlet(self._tags[name], partial(self._open_outlet, name), self._on_drop)
                self._outlets[name] = outlet
                stack.callback(outlet.close)
                if peer.endpoint is not None:
                    self.connect(name, peer.endpoint)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._stack.close()

    def connect(self, peer: str, endpoint: str) -> None:
        self._outlets[peer].move(dialable(peer, endpoint, "tcp"))

    def send(self, peer: str, data: bytes) -> None:
        outlet = self._outlets[peer]
        if outlet.ready is not None:
            try:
                _send(outlet.ready, outlet.tag + data, NOBLOCK)
                return
            except zmq.Again:
                pass
        outlet.hold(outlet.tag + data)

    def _open(self, kind: int) -> Socket:
        return self._sockets.open(kind, max_bytes=MAX_PAYLOAD_BYTES, queue=_QUEUE)

    def _open_outlet(self, peer: str) -> Socket:
        socket = self._open(zmq.PUSH)
        # A send then fails until the handshake is done, which is how the outlet knows.
        socket.set(zmq.IMMEDIATE, True)
        if self._config.keys:
            secure_client(socket, self._config.keys, self._keys[peer])
        return socket

    def _receive(self) -> None:
        frame, on_message = _recv(self._inlet, NOBLOCK), self._on_message
        peer = self._senders.get(frame[:TAG_BYTES])
        if peer is None:
            self._on_drop("non_neighbour")
        else:
            on_message(peer, frame[TAG_BYTES:])

    def _receive_keyed(self) -> None:
        frame = self._inlet.recv(NOBLOCK, copy=False)
        data = frame.bytes
        peer = self._senders.get(data[:TAG_BYTES])
        if peer is None:
            self._on_drop("non_neighbour")
        elif key_of(frame) != self._keys[peer]:
            self._on_drop("impostor")
        else:
            self._on_message(peer, data[TAG_BYTES:])


def _public_keys(config: ZmqConfig, peers: Mapping[str, Peer]) -> dict[str, str]:
    keys = {}
    for name, peer in peers.items():
        if config.keys and peer.public_key is None:
            raise TransportConfigError(f"this node has keys, so neighbour {name!r} needs one too")
        if peer.public_key is not None:
            if not config.keys:
                raise TransportConfigError(f"neighbour {name!r} has a key, but this node has none")
            keys[name] = check_key(peer.public_key, f"the public key of neighbour {name!r}")
    return keys


def _allow_descriptors(needed: int) -> None:
    """The usual soft limit of 1,024 open files is too few for a hub."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise TransportError(
            f"this node's links need {needed} open files and the limit is {hard}: "
            "raise it with `ulimit -n`, or use MQTT"
        )
    # Twice, since an old connection can outlast the start of its replacement.
    wanted = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
