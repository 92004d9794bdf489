"""What every transport offers: best-effort datagrams between neighbours."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from syncmesh_agent.protocol.wire import MAX_MESSAGE_BYTES

MAX_PAYLOAD_BYTES = 2 * MAX_MESSAGE_BYTES
"""Above the protocol's own limit, so that it can count an oversized message."""
BACKLOG = 16
"""Messages kept for a neighbour that cannot be reached."""
TAG_BYTES = 8


def link_tag(network: str, sender: str, receiver: str) -> bytes:
    """Names one direction of one link, so that whoever inherits a port ignores its old traffic."""
    names = (name.encode() for name in (network, sender, receiver))
    digest = hashlib.sha256(b"".join(len(name).to_bytes(2) + name for name in names))
    return digest.digest()[:TAG_BYTES]


class TransportError(Exception):
    """The network let us down: a port is taken, or a broker is away or refuses us."""


class TransportConfigError(TransportError, ValueError):
    """An address, key or credential is wrong as given, whatever the network does."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Handlers:
    """Called from the event loop. They may call `send`."""

    on_message: Callable[[str, bytes], None]
    """A neighbour's id, and its bytes."""
    on_online: Callable[[bool], None] = lambda online: None
    """The broker went away or came back. A transport is online when it has been entered."""
    on_drop: Callable[[str], None] = lambda cause: None
    """The name of a counter, such as `wrong_key` or `queue_full`. May come inside `send`."""
    on_error: Callable[[TransportError], None] = lambda error: None
    """The transport has given up for good."""


class Transport(ABC):
    """Entering binds or logs in, or raises `TransportError`. Leaving flushes for a moment."""

    endpoint: str
    """Once entered, where this node is reached: its address with the real port, or its broker."""

    @abstractmethod
    async def __aenter__(self) -> Self: ...

    @abstractmethod
    async def __aexit__(self, *exception: object) -> None: ...

    @abstractmethod
    def connect(self, peer: str, endpoint: str) -> None:
        """Say where a neighbour listens, or where it has moved to."""

    @abstractmethod
    def send(self, peer: str, data: bytes) -> None:
        """Never blocks. The newest few messages wait for a neighbour that is not yet reached."""
