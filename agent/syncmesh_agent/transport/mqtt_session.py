"""One connection to an MQTT broker, and why it failed."""

import asyncio
import logging
import math
import secrets
import socket
import ssl
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, Self, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from syncmesh_agent.transport.base import TransportError
from syncmesh_agent.transport.login import Login

_T = TypeVar("_T")

_KEEPALIVE = 5
_GOODBYE_TIMEOUT = 0.5
# AWS IoT hangs up on a request for more.
_TOPICS_PER_REQUEST = 8
# OpenSSL's X509_V_ERR_ codes for the checks of RFC 5280 that Python makes from 3.13 on.
_STRICT_CHECKS = range(80, 95)
_NO_AUTHORITY_KEY = 85
_QUIET_LOG = logging.Logger("mqtt", logging.CRITICAL)


class Refusal(TransportError):
    """The broker is there, and asking again will not help."""


class _HungUp(aiomqtt.MqttError):
    """The connection ended before the broker answered."""


def new_identifier() -> str:
    """Unguessable, since a broker throws out whoever already has the same one."""
    return f"syncmesh{secrets.token_hex(7)}"


class Session(aiomqtt.Client):
    """An aiomqtt client that sends and receives through plain calls, and is used once.

    aiomqtt's `publish` costs several turns of the loop per message, and it sits out its time-out
    when a broker hangs up. It has no option for either, so those go through the public interface
    of its paho client: `_client` is the only private member used.
    """

    def __init__(
        self,
        login: Login,
        receive: Callable[[aiomqtt.Message], None] = lambda message: None,
        *,
        timeout: float,
        queue: int,
        will: aiomqtt.Will | None = None,
        identifier: str | None = None,
    ) -> None:
        loop = self._event_loop = asyncio.get_running_loop()

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                # Deferred, because paho would report a bug in `receive` as a broken connection.
                loop.call_soon(receive, item)

        super().__init__(
            login.address.host,
            login.address.port,
            username=login.username,
            password=login.password,
            tls_context=login.tls,
            identifier=identifier or new_identifier(),
            will=will,
            clean_session=True,
            keepalive=_KEEPALIVE,
            timeout=timeout,
            queue_type=Inbox,
            logger=_QUIET_LOG,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._unsent: deque[MQTTMessageInfo] = deque()
        self._max_unsent = queue
        self._hung_up: asyncio.Future[None] = loop.create_future()
        paho = self._paho = self._client
        paho.disable_logger()
        # Only `publish` needs it, and paho spends a third of a message's cost on its arguments.
        paho.on_publish = None
        paho.connect_timeout = min(timeout, _KEEPALIVE)
        self._watch_for_hang_up()

    async def __aenter__(self) -> Self:
        entering = asyncio.ensure_future(super().__aenter__())
        try:
            await self._answered(asyncio.shield(entering))
        except BaseException:
            # aiomqtt connects in a thread, and leaves the socket open when it fails.
            entering.add_done_callback(self._hang_up)
            if self._hung_up.done():
                entering.cancel()
            raise
        self._paho.on_socket_register_write = lambda *_: self._event_loop.call_soon(self._write)  # type: ignore[assignment]
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.timeout = _GOODBYE_TIMEOUT
        try:
            with suppress(aiomqtt.MqttError):
                # A loss that nobody has waited for would be logged by asyncio.
                if self._hung_up.done():
                    await self.closed()
                await super().__aexit__(None, None, None)
        finally:
            self._hang_up()

    async def closed(self) -> None:
        """Wait for the connection to end, which raises `MqttError`."""
        await anext(self.messages)

    async def listen_to(self, topics: Sequence[str]) -> list[str]:
        """Subscribe, and return the topics that the broker has refused."""
        refused = []
        for first in range(0, len(topics), _TOPICS_PER_REQUEST):
            batch = topics[first : first + _TOPICS_PER_REQUEST]
            answers = await self._answered(self.subscribe([(topic, 0) for topic in batch]))
            for topic, answer in zip(batch, answers, strict=False):
                if isinstance(answer, ReasonCode) and answer.is_failure:
                    refused.append(topic)
        return refused

    async def echo(self, unused_topic: str) -> None:
        """One round trip to the broker. paho tells nobody when its own pings are answered."""
        await self.unsubscribe(unused_topic, timeout=math.inf)

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """False if the connection is gone, or too far behind."""
        unsent = self._unsent
        while unsent and unsent[0].is_published():
            unsent.popleft()
        if len(unsent) >= self._max_unsent:
            return False
        receipt = self._paho.publish(topic, payload, retain=retain)
        if receipt.rc:
            return False
        unsent.append(receipt)
        return True

    def _watch_for_hang_up(self) -> None:
        """A refused login also ends the connection, but aiomqtt has a better error for that."""
        paho, refused = self._paho, False
        on_connect: Any = paho.on_connect
        on_disconnect: Any = paho.on_disconnect

        def connected(*arguments: Any) -> None:
            nonlocal refused
            _client, _userdata, _flags, reason, _properties = arguments
            refused = reason.is_failure
            on_connect(*arguments)

        def disconnected(*arguments: Any) -> None:
            on_disconnect(*arguments)
            if not (refused or self._hung_up.done()):
                self._hung_up.set_result(None)

        paho.on_connect, paho.on_disconnect = connected, disconnected

    async def _answered(self, request: Awaitable[_T]) -> _T:
        answer = asyncio.ensure_future(request)
        either: list[asyncio.Future[Any]] = [answer, self._hung_up]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise _HungUp
            return answer.result()
        finally:
            answer.cancel()

    def _write(self) -> None:
        self._paho.loop_write()
        connection = self._paho.socket()
        if connection is not None and self._paho.want_write():
            self._event_loop.add_writer(connection.fileno(), self._paho.loop_write)

    def _hang_up(self, attempt: asyncio.Future[Any] | None = None) -> None:
        """paho closes its socket when it reads the end of it."""
        if attempt and not attempt.cancelled():
            attempt.exception()  # Seen, so that asyncio does not log it.
        if isinstance(connection := self._paho.socket(), socket.socket):
            self._paho.on_disconnect = None
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            while self._paho.socket() and not self._paho.loop_read():
                pass


def explain(error: aiomqtt.MqttError, login: Login) -> TransportError:
    cause = error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        advice = "check the host name and the CA file"
        if cause.verify_code in _STRICT_CHECKS:
            advice = (
                "from 3.13 on, Python demands extensions that the commands in Mosquitto's manual "
                "leave out. Make the CA's certificate again, with the same key and subject: "
                "`openssl req -new -x509 -key ca.key -out ca.crt -days 3650 "
                "-addext keyUsage=critical,keyCertSign,cRLSign`"
            )
        if cause.verify_code == _NO_AUTHORITY_KEY:
            advice += ", and sign the broker's with `authorityKeyIdentifier=keyid` in an -extfile"
        return Refusal(f"its certificate is not trusted ({cause.verify_message}); {advice}")
    if isinstance(error, MqttConnectError) and str(error.rc) != "Server unavailable":
        return Refusal(f"it refused {login.who} ({error.rc}); check the username and password")
    if isinstance(cause, TimeoutError):
        return TransportError("no answer")
    if isinstance(error, _HungUp) or isinstance(cause, ssl.SSLError | ConnectionResetError):
        how = "over TLS, and whether it wants a client certificate" if login.tls else "without TLS"
        return TransportError(f"it hung up; check that this port serves MQTT {how}")
    return TransportError(getattr(cause, "strerror", None) or str(error))
