"""The control channel: how an operator asks a node for its state, cuts a link, or stops it.

A request is one JSON object, `{"control": 1, "do": ...}`, and so is its reply. The channel is
always encrypted and admits known keys only, even on loopback, where other users could reach it.
"""

import asyncio
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import zmq

from syncmesh_agent.config.node_file import ControlConfig
from syncmesh_agent.config.transport_section import KeyPair
from syncmesh_agent.control import Message, RequestError, encode
from syncmesh_agent.transport.base import TransportError
from syncmesh_agent.transport.sockets import NOBLOCK, Sockets, bind, connect, secure_client

CONTROL_VERSION = 1

_MAX_REQUEST_BYTES = 1 << 12
_MAX_REPLY_BYTES = 1 << 24
_QUEUE = 16


def serve_control(
    sockets: Sockets,
    config: ControlConfig,
    handle: Callable[[Message], Message],
    on_refusal: Callable[[], None],
) -> str:
    """Answer requests until `sockets` closes, and return the endpoint."""
    socket = sockets.open(zmq.ROUTER, max_bytes=_MAX_REQUEST_BYTES, queue=_QUEUE)
    # The node's own key is for its health check.
    guests = {*config.operator_keys, config.keys.public}
    sockets.secure_server(socket, config.keys, guests, on_refusal)
    endpoint = bind(socket, config.listen)

    def receive() -> None:
        sender, *_, body = socket.recv_multipart(NOBLOCK)
        try:
            reply = handle(_read_request(body))
        except RequestError as error:
            reply = {"error": str(error)}
        socket.send_multipart([sender, encode(reply)], NOBLOCK)

    sockets.read(socket, receive)
    return endpoint


def _read_request(body: bytes) -> Message:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise RequestError("a request is a JSON object")
    if request.get("control") != CONTROL_VERSION:
        raise RequestError(f"this agent speaks control version {CONTROL_VERSION} only")
    return request


async def ask(
    sockets: Sockets,
    endpoint: str,
    request: Mapping[str, Any],
    *,
    keys: KeyPair,
    node_key: str,
    patience: float,
) -> Message:
    """One request on a connection of its own. Raises TransportError without a good reply."""
    socket = sockets.open(zmq.DEALER, max_bytes=_MAX_REPLY_BYTES, queue=_QUEUE)
    socket.linger = 0
    replies: asyncio.Queue[bytes] = asyncio.Queue()
    try:
        secure_client(socket, keys, node_key)
        connect(socket, endpoint)
        # A refused handshake can take the connection's queue away before the send.
        with suppress(zmq.Again):
            socket.send(encode({"control": CONTROL_VERSION, **request}), NOBLOCK)
        sockets.read(socket, lambda: replies.put_nowait(socket.recv(NOBLOCK)))
        reply: Message = json.loads(await asyncio.wait_for(replies.get(), patience))
    except TimeoutError:
        raise TransportError(f"no answer from {endpoint}") from None
    finally:
        sockets.close(socket)
    if "error" in reply:
        raise TransportError(f"{endpoint} refused: {reply['error']}")
    return reply
