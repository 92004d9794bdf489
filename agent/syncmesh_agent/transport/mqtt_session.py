"""One connection to an MQTT broker."""

import asyncio
import math
import secrets
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import MQTTMessage, MQTTMessageInfo

from syncmesh_agent.transport.login import Login

_KEEPALIVE = 5
_GOODBYE_TIMEOUT = 0.5


class HungUp(aiomqtt.MqttError):
    """The connection ended before the broker answered."""


class Session(aiomqtt.Client):
    """An aiomqtt client that sends and receives through plain calls, and is used once.

    aiomqtt's `publish` and `messages` cost a task and several turns of the loop per message, and
    queue without limit. So it logs in, subscribes and keeps the connection, and this class hands
    messages straight to and from the paho client inside it.
    """

    def __init__(
        self, login: Login, receive: Callable[[MQTTMessage], None], *, timeout: float, queue: int
    ) -> None:
        super().__init__(
            login.address.host,
            login.address.port,
            username=login.username,
            password=login.password,
            tls_context=login.tls,
            # Unguessable, since a broker throws out whoever already has the same one.
            identifier=f"syncmesh{secrets.token_hex(7)}",
            clean_session=True,
            keepalive=_KEEPALIVE,
            timeout=timeout,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._unsent: deque[MQTTMessageInfo] = deque()
        self._max_unsent = queue
        self._client.disable_logger()
        # Only `publish` needs it, and paho spends a third of a message's cost on its arguments.
        self._client.on_publish = None
        self._client.connect_timeout = min(timeout, _KEEPALIVE)
        # Deferred, because paho would report a bug in `receive` as a broken connection.
        self._client.on_message = lambda _, __, message: self._loop.call_soon(receive, message)  # type: ignore[assignment]

    async def __aenter__(self) -> Self:
        entering = asyncio.ensure_future(super().__aenter__())
        try:
            await asyncio.shield(entering)
        except BaseException:
            # aiomqtt connects in a thread, and leaves the socket open when it fails.
            entering.add_done_callback(self._hang_up)
            raise
        self._client.on_socket_register_write = lambda *_: self._loop.call_soon(self._write)  # type: ignore[assignment]
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.timeout = _GOODBYE_TIMEOUT
        try:
            with suppress(aiomqtt.MqttError):
                await super().__aexit__(None, None, None)
        finally:
            self._hang_up(self._disconnected)

    async def closed(self) -> None:
        """Wait for the connection to end, which raises `MqttError`."""
        await anext(self.messages)

    async def echo(self, unused_topic: str) -> None:
        """One round trip to the broker. paho tells nobody when its own pings are answered."""
        await self.unsubscribe(unused_topic, timeout=math.inf)

    def send(self, topic: str, payload: bytes) -> bool:
        """False if the connection is gone, or too far behind."""
        unsent = self._unsent
        while unsent and unsent[0].is_published():
            unsent.popleft()
        if len(unsent) >= self._max_unsent:
            return False
        receipt = self._client.publish(topic, payload)
        if receipt.rc:
            return False
        unsent.append(receipt)
        return True

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        """aiomqtt alone would sit out its time-out, waiting for an answer that cannot come."""
        super()._on_disconnect(*arguments, **named)
        answers: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for answer in answers:
            if not answer.done():
                answer.set_exception(HungUp())

    def _write(self) -> None:
        self._client.loop_write()
        connection = self._client.socket()
        if connection is not None and self._client.want_write():
            self._loop.add_writer(connection.fileno(), self._client.loop_write)

    def _hang_up(self, outcome: asyncio.Future[Any]) -> None:
        if outcome.done() and not outcome.cancelled():
            outcome.exception()  # Seen, so that asyncio does not log it.
        self._client._sock_close()
