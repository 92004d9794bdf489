"""ZeroMQ sockets on asyncio, with safe options and CURVE. The control channel uses them too."""

import asyncio
from collections.abc import Callable, Container
from typing import Self

import zmq
from zmq import zmq_poll
from zmq.utils import z85

from syncmesh_agent.config.transport_section import KeyPair
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportError

Socket = zmq.Socket[bytes]

# Plain integers: arithmetic on pyzmq's enums costs more than the system call beside it.
NOBLOCK = int(zmq.NOBLOCK)
_EVENTS = int(zmq.EVENTS)
_POLLIN = int(zmq.POLLIN)
_POLLOUT = int(zmq.POLLOUT)

_BATCH = 64
_MAX_SOCKETS = 16384
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"

_DEFAULTS = {
    zmq.LINGER: 250,
    zmq.RECONNECT_IVL: 50,
    zmq.RECONNECT_IVL_MAX: 1000,
    zmq.BACKLOG: 1024,
    # Left alone, TCP backs off for minutes in a partition and is slow to notice that it healed.
    zmq.CONNECT_TIMEOUT: 4000,
    zmq.TCP_MAXRT: 10_000,
    # Frees the connections of peers that lost power.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 60,
    zmq.TCP_KEEPALIVE_INTVL: 10,
}


class Reader:
    """Calls `receive`, which takes one message without blocking, whenever one is waiting.

    The socket's descriptor is edge-triggered, and sending on the same socket can swallow the edge:
    call `poke` after any send that is not made from inside `receive`.
    """

    def __init__(self, socket: Socket, receive: Callable[[], None]) -> None:
        self._interest = [(socket, _POLLIN)]
        self._receive = receive
        self._descriptor = socket.fileno()
        self._loop = asyncio.get_running_loop()
        self._poked: asyncio.Handle | None = None
        self._closed = False
        self._loop.add_reader(self._descriptor, self._drain)
        self.poke()

    def poke(self) -> None:
        if self._poked is None:
            self._poked = self._loop.call_soon(self._resume)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._loop.remove_reader(self._descriptor)

    def _resume(self) -> None:
        self._poked = None
        self._drain()

    def _drain(self) -> None:
        # Reading the EVENTS option would build an enum for each message.
        interest, receive = self._interest, self._receive
        try:
            for _ in range(_BATCH):
                if self._closed or not zmq_poll(interest, 0):
                    return
                receive()
        except Exception:
            self.poke()
            raise
        # Timers and other sockets get their turn in a flood.
        self.poke()


class Sockets:
    """One ZeroMQ context, and so one pair of threads, with all that was opened in it.

    Make it after any fork. Closing it waits a moment for unsent messages.
    """

    def __init__(self) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, _MAX_SOCKETS)
        self._readers: dict[Socket, Reader] = {}
        self._guests: dict[bytes, tuple[Container[str], Callable[[], None]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for reader in self._readers.values():
            reader.close()
        self._context.destroy()

    def open(self, kind: int, *, max_bytes: int, queue: int = 1000) -> Socket:
        """`max_bytes` caps a received frame, and `queue` the messages held per connection."""
        try:
            socket = self._context.socket(kind)
        except zmq.ZMQError as error:
            raise TransportError(f"cannot open a socket: {error.strerror}") from None
        limits = {zmq.MAXMSGSIZE: max_bytes, zmq.SNDHWM: queue, zmq.RCVHWM: queue}
        for option, value in (_DEFAULTS | limits).items():
            socket.set(option, value)
        return socket

    def read(self, socket: Socket, receive: Callable[[], None]) -> Reader:
        reader = self._readers[socket] = Reader(socket, receive)
        return reader

    def close(self, socket: Socket) -> None:
        if reader := self._readers.pop(socket, None):
            reader.close()
        socket.close()

    def secure_server(
        self,
        socket: Socket,
        keys: KeyPair,
        guests: Container[str],
        on_refusal: Callable[[], None] = lambda: None,
    ) -> None:
        """Before `bind`: admit only the public keys in `guests`.

        `guests` may change later. `key_of` tells which key sent a frame.
        """
        if not self._guests:
            gate = self.open(zmq.REP, max_bytes=-1, queue=0)
            gate.bind(_ZAP_ENDPOINT)
            self.read(gate, lambda: self._admit(gate))
        domain = b"%d" % len(self._guests)
        self._guests[domain] = guests, on_refusal
        socket.zap_domain = domain
        socket.curve_secretkey = keys.secret.encode()
        socket.curve_server = True

    def _admit(self, gate: Socket) -> None:
        """Answer one request of ZeroMQ's authentication protocol (RFC 27)."""
        version, request, domain, _, _, mechanism, *credentials = gate.recv_multipart(NOBLOCK)
        guests, on_refusal = self._guests[domain]
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if key.decode() in guests:
            gate.send_multipart([version, request, b"200", b"OK", key, b""])
        else:
            gate.send_multipart([version, request, b"400", b"unknown key", b"", b""])
            on_refusal()


def secure_client(socket: Socket, keys: KeyPair, server_key: str) -> None:
    """Before `connect`: prove our key, and talk only to the holder of `server_key`."""
    socket.curve_secretkey = keys.secret.encode()
    socket.curve_publickey = keys.public.encode()
    socket.curve_serverkey = server_key.encode()


def key_of(frame: zmq.Frame) -> str:
    """The public key that sent a frame, received with `copy=False` on a secure server."""
    return str(frame.get("User-Id"))


def is_writable(socket: Socket) -> bool:
    return bool(socket.get(_EVENTS) & _POLLOUT)  # type: ignore[operator]


def bind(socket: Socket, endpoint: str) -> str:
    """Listen, and return the endpoint with its real port. Call `check_exposure` first."""
    numeric = _attach(socket, socket.bind, Address.parse(endpoint), "listen on")
    return str(numeric._replace(port=Address.parse(socket.get_string(zmq.LAST_ENDPOINT)).port))


def connect(socket: Socket, endpoint: str | Address) -> None:
    """Connect now and after every break. A host name is looked up once, and that blocks."""
    wanted = Address.parse(endpoint) if isinstance(endpoint, str) else endpoint
    _attach(socket, socket.connect, wanted, "connect to")


def _attach(socket: Socket, action: Callable[[str], object], wanted: Address, verb: str) -> Address:
    numeric = wanted.resolve()[0]
    socket.set(zmq.IPV6, numeric.is_ipv6)
    try:
        action(str(numeric))
    except zmq.ZMQError as error:
        raise TransportError(f"cannot {verb} {wanted}: {zmq.strerror(error.errno or 0)}") from None
    return numeric
