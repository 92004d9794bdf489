"""Neighbours through an MQTT broker: one topic per link and direction, QoS 0, nothing retained."""

import asyncio
import logging
import random
from collections import deque
from collections.abc import Collection
from contextlib import AsyncExitStack, suppress
from typing import Self

import aiomqtt

from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.base import BACKLOG, Handlers, Transport, TransportError
from syncmesh_agent.transport.login import read_login
from syncmesh_agent.transport.mqtt_session import Refusal, Session, explain
from syncmesh_agent.transport.topics import link_topic

# After a broker restart, all must be back well before the first to return misses the others.
_FIRST_RETRY = 0.05
_LAST_RETRY = 0.5
_LEAST_QUEUE = 1000
# Together well under the protocol's patience, or a mute broker would pass for dead neighbours.
_QUIET = 0.3
_LEAST_ECHO_WAIT = 0.5

_log = logging.getLogger(__name__)


class MqttTransport(Transport):
    def __init__(
        self,
        config: MqttConfig,
        *,
        network: str,
        node: str,
        peers: Collection[str],
        handlers: Handlers,
    ) -> None:
        self._config = config
        self._login = read_login(config)
        self._handlers = handlers
        self._senders = {link_topic(network, peer, node): peer for peer in peers}
        self._topics = {peer: link_topic(network, node, peer) for peer in peers}
        self._waiting: dict[str, deque[bytes]] = {}
        self._session: Session | None = None
        self._closed = False
        self._online = True
        self._own_topic = link_topic(network, node, node)
        self._unanswered = False
        self._listening: asyncio.Task[None] | None = None
        self._echo_wait = _LEAST_ECHO_WAIT
        self.endpoint = self._login.url

    async def __aenter__(self) -> Self:
        session = await self._connect(self._config.connect_timeout, starting=True)
        self._session = session
        self._keeper = asyncio.create_task(self._stay_connected(session))
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._closed = True
        self._keeper.cancel()
        await asyncio.wait([self._keeper])
        await self._disconnect()

    def connect(self, peer: str, endpoint: str) -> None:
        """Nothing to do: a neighbour's topic does not depend on where it runs."""

    def send(self, peer: str, data: bytes) -> None:
        topic = self._topics[peer]
        if self._session is None:
            waiting = self._waiting.setdefault(peer, deque(maxlen=BACKLOG))
            if len(waiting) == BACKLOG:
                self._handlers.on_drop("queue_full")
            waiting.append(data)
            return
        if not self._session.send(topic, data):
            self._handlers.on_drop("queue_full")
        if self._listening is None:
            self._listening = asyncio.create_task(self._expect_an_answer(self._session))

    def _receive(self, message: aiomqtt.Message) -> None:
        if self._closed:
            return
        self._unanswered = False
        peer = self._senders.get(message.topic.value)
        if peer is None:
            self._handlers.on_drop("non_neighbour")
        elif message.retain:
            self._handlers.on_drop("stale")
        else:
            self._handlers.on_message(peer, bytes(message.payload))

    async def _expect_an_answer(self, session: Session) -> None:
        """If nothing follows what we sent, find out whether it is the broker that is silent."""
        loop = asyncio.get_running_loop()
        self._unanswered = True
        await asyncio.sleep(_QUIET)
        if self._unanswered:
            asked = loop.time()
            alarm = loop.call_later(self._echo_wait, self._set_online, False)
            try:
                await session.echo(self._own_topic)
            except aiomqtt.MqttError:
                return
            finally:
                alarm.cancel()
            self._echo_wait = max(_LEAST_ECHO_WAIT, 2 * (loop.time() - asked))
            self._set_online(True)
        self._listening = None

    def _set_online(self, online: bool) -> None:
        if online != self._online:
            self._online = online
            _log.warning("the broker at %s is %s", self.endpoint, "back" if online else "away")
            asyncio.get_running_loop().call_soon(self._handlers.on_online, online)

    async def _stay_connected(self, session: Session) -> None:
        while True:
            with suppress(aiomqtt.MqttError):
                await session.closed()
            await self._disconnect()
            self._set_online(False)
            await asyncio.sleep(_FIRST_RETRY)
            try:
                session = await self._connect(self._config.outage_timeout, starting=False)
            except TransportError as error:
                asyncio.get_running_loop().call_soon(self._handlers.on_error, error)
                return
            self._session = session
            waiting, self._waiting = self._waiting, {}
            for peer, messages in waiting.items():
                for data in messages:
                    self.send(peer, data)
            self._set_online(True)

    async def _disconnect(self) -> None:
        session, self._session = self._session, None
        if self._listening is not None:
            self._listening.cancel()
            self._listening = None
        if session is not None:
            await session.__aexit__()

    async def _connect(self, patience: float, *, starting: bool) -> Session:
        """Keep trying. A refusal ends that only at the start: a restarting broker may mend it."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + patience
        pause = _FIRST_RETRY
        while True:
            try:
                return await self._open_session()
            except TransportError as error:
                if starting and isinstance(error, Refusal):
                    raise TransportError(f"the broker at {self.endpoint}: {error}") from None
                if clock() >= deadline:
                    what = "cannot be reached" if starting else f"has been away for {patience:g} s"
                    raise TransportError(f"the broker at {self.endpoint} {what}: {error}") from None
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LAST_RETRY)

    async def _open_session(self) -> Session:
        queue = max(_LEAST_QUEUE, BACKLOG * len(self._topics))
        timeout = self._config.connect_timeout
        session = Session(self._login, self._receive, timeout=timeout, queue=queue)
        try:
            async with AsyncExitStack() as stack:
                await stack.enter_async_context(session)
                for topic in await session.listen_to(list(self._senders)):
                    raise Refusal(f"it does not let {self._login.who} read the topic {topic}")
                stack.pop_all()
        except aiomqtt.MqttError as error:
            raise explain(error, self._login) from None
        return session
