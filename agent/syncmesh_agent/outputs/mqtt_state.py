"""A node's state as retained JSON, on a connection of its own with a last will."""

import asyncio
import json
import math
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import NoReturn

import aiomqtt

from syncmesh_agent.background import in_background
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import at
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.control import Message, report_from_json
from syncmesh_agent.outputs.home_assistant import discovery_messages
from syncmesh_agent.outputs.state_topics import StateTopics
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.transport.login import Login, read_login
from syncmesh_agent.transport.mqtt_session import Session, explain, new_identifier

STATE_MESSAGE_FORMAT = 1

_SUBJECT = "publish"
_LOOK_SECONDS = 0.5
_FIRST_RETRY, _LAST_RETRY = 0.25, 8.0
_LAST_CHANCE = 2.0
_QUEUE = 256
_NEWS = ("state", "anchored", "root", "problems", "missing", "emulated")
"""A change in these is published at once."""


@dataclass(frozen=True, slots=True)
class Publication:
    login: Login
    timeout: float
    topics: StateTopics
    interval: float
    space: str
    discovery: Mapping[str, bytes]

    @classmethod
    def of(cls, config: NodeConfig) -> "Publication":
        """Raises ConfigError."""
        publish, links = config.publish, config.transport
        assert publish
        broker = publish.broker or links
        assert isinstance(broker, MqttConfig)
        # The login in the environment is the links' broker's, if they have one.
        foreign = isinstance(links, MqttConfig) and links.url != broker.url
        with at("publish.broker"):
            login = read_login(broker, environment=not foreign)
        topics = StateTopics.of(publish, config.network, config.setup.id)
        discovery = discovery_messages(config, topics) if publish.home_assistant else {}
        space = config.setup.space.name
        return cls(login, broker.connect_timeout, topics, publish.interval, space, discovery)


@asynccontextmanager
async def publishing(
    publication: Publication, ask: Callable[[Message], Message], journal: Journal
) -> AsyncIterator[None]:
    """`ask` takes control requests. A broker's absence is noted in the journal, and no more."""
    tried = asyncio.Event()
    async with in_background(_stay_connected(publication, ask, journal, tried)):
        yield
        # A small solve can end before the first connection is made.
        with suppress(TimeoutError):
            await asyncio.wait_for(tried.wait(), _LAST_CHANCE)


def _state(reply: Message, space: str) -> Message:
    """A tracking node's reading; or, with stored measurements, the verdict of the last solve."""
    about = {key: reply[key] for key in ("version", "emulated", "problems")}
    if reply["sensing"]:
        return {**reply["sensing"], **about}
    report = report_from_json(reply["report"])
    return {
        "format": STATE_MESSAGE_FORMAT,
        "id": report.id,
        "space": space,
        "state": report.state,
        # Whoever reads only this key must not take a passing estimate for the answer.
        "offset": report.offset if report.state == "converged" else None,
        "error_bound": report.error_bound,
        "root": report.root,
        "degraded": report.degraded,
        "missing": report.missing,
        "epoch": report.epoch,
        "system_ns": time.time_ns(),
        **about,
    }


async def _stay_connected(
    publication: Publication,
    ask: Callable[[Message], Message],
    journal: Journal,
    tried: asyncio.Event,
) -> NoReturn:
    login, availability, pause = publication.login, publication.topics.availability, _FIRST_RETRY
    will = aiomqtt.Will(availability, b"offline", retain=True)
    # One for all connections, so that a dead one's will is published before the next begins.
    identifier = new_identifier()
    try:
        while True:
            session = Session(
                login, timeout=publication.timeout, queue=_QUEUE, will=will, identifier=identifier
            )
            try:
                async with session:
                    journal.mended(_SUBJECT)
                    tried.set()
                    pause = _FIRST_RETRY
                    try:
                        async with in_background(_publish(session, publication, ask)):
                            with suppress(aiomqtt.MqttError):
                                await session.closed()
                    finally:
                        # The last state may be younger than the last look.
                        _send_state(
                            session, publication, _state(ask({"do": "report"}), publication.space)
                        )
                        # A broker drops the will of a client that says goodbye.
                        session.send(availability, b"offline", retain=True)
                cause = "the connection was lost"
            except aiomqtt.MqttError as error:
                cause = str(explain(error, login))
            journal.problem(_SUBJECT, "publish_failures", f"the broker at {login.url}: {cause}")
            tried.set()
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LAST_RETRY)
    finally:
        journal.problems.pop(_SUBJECT, None)


def _send_state(session: Session, publication: Publication, state: Message) -> None:
    # JSON has no infinity.
    finite = json.loads(json.dumps(state), parse_constant=lambda _: None)
    session.send(publication.topics.state, json.dumps(finite).encode(), retain=True)


async def _publish(
    session: Session, publication: Publication, ask: Callable[[Message], Message]
) -> NoReturn:
    topics, told, due = publication.topics, None, -math.inf
    for topic, payload in publication.discovery.items():
        session.send(topic, payload, retain=True)
    while True:
        state = _state(ask({"do": "report"}), publication.space)
        news = [state.get(key) for key in (*_NEWS, "epoch" if "missing" in state else "id")]
        if news != told or time.monotonic() >= due:
            told, due = news, time.monotonic() + publication.interval
            _send_state(session, publication, state)
            # Each time, since the will of this node's last process may have come late.
            session.send(topics.availability, b"online", retain=True)
        await asyncio.sleep(min(_LOOK_SECONDS, due - time.monotonic()))
