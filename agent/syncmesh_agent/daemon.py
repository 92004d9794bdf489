"""A node for as long as its process runs: an `Agent`, and all that outlasts a reload.

A reload closes the agent and opens another, which the neighbours take for a quick restart. The
clock, the estimates and the outputs belong to `Sensing`, which stays and serves the time meanwhile.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from syncmesh_agent import __version__
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.control import Message, RequestError
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.runtime import Agent
from syncmesh_agent.slot import Slot
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.transport.base import TransportError

if TYPE_CHECKING:
    from syncmesh_agent.boards.board_time import BoardTime
    from syncmesh_agent.sensing.service import Sensing

_EMULATED = "the data are EMULATED: these offsets say nothing about real clocks or sensors"
_RELOAD, _LINKS = "reload", "links"
_OPENING_ERRORS = ConfigError, TransportError, OSError, ImportError
_RETRY_SECONDS = 1.0

_log = logging.getLogger(__name__)


class Daemon:
    """Enter it, `start` it, and `wait` for its end. Reloads are carried out while it waits."""

    agent: Agent

    def __init__(
        self,
        config: NodeConfig,
        on_report: Callable[[NodeReport], None],
        reread: Callable[[], NodeConfig] | None = None,
    ) -> None:
        self.config = config
        """The one in force."""
        self.journal = Journal()
        self.sensing: Sensing | BoardTime | None = None
        self.cut: set[str] = set()
        """The links that an operator has cut."""
        self.reread = reread
        """Gives the configuration for a reload."""
        self._pass_on = on_report
        self._agent_stack = AsyncExitStack()
        self._publisher: Slot[None] = Slot()
        self._next: NodeConfig | None = None
        self._open = self._has_joined = False
        self._ended = asyncio.Event()
        self._error: BaseException | None = None

    async def __aenter__(self) -> Self:
        if self.config.emulated:
            _log.warning(_EMULATED)
        async with AsyncExitStack() as stack:
            if self.config.sensing:
                self.sensing = await stack.enter_async_context(self._create_sensing())
            stack.push_async_callback(self._close_agent)
            stack.push_async_callback(self._publisher.empty)
            await self._open_agent(self.config)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._stack.aclose()

    def announce(self) -> None:
        _log.info("node %s is up at %s", self.config.setup.id, self.agent.endpoint)

    def start(self) -> None:
        self.agent.start()

    def stop(self) -> None:
        self._ended.set()
        if self._open:
            self.agent.stop()

    def fail(self, error: BaseException) -> None:
        self._error = self._error or error
        self.stop()

    async def wait(self) -> NodeReport:
        """The last report, once the node has finished or been stopped. Raises what it failed on."""
        while True:
            if self._next or self._ended.is_set():
                self.agent.stop()
            report = await self.agent.wait()
            if self._error:
                raise self._error
            if self._ended.is_set() or not self._next:
                return report
            config, self._next = self._next, None
            await self._replace_agent(config)

    def reload(self) -> str | None:
        """Read the configuration again. Returns why it is refused, if that is plain at once."""
        try:
            if self.reread is None:
                raise ConfigError("this agent was not started from a file, and cannot reload")
            config = self.reread()
            _check_same_node(self.config, config)
        except (ConfigError, ImportError) as error:
            return self._refuse(error)
        # A broker's password and certificates are read only when connecting.
        brokered = isinstance(config.transport, MqttConfig) or config.publish
        if config == self.config and self._open and not (brokered or self._next):
            self.journal.problems.pop(_RELOAD, None)
            _log.info("reload: nothing has changed")
            return None
        self._next = config
        if self._open:
            self.agent.stop()
        return None

    def handle(self, request: Mapping[str, Any]) -> Message:
        """Carry out one control request. Raises RequestError."""
        action = request.get("do")
        if action == "reload":
            if refusal := self.reload():
                raise RequestError(refusal)
            return {}
        reply = self.agent.handle(request)
        if action == "stop":
            self.stop()
        elif action in ("cut", "restore"):
            (self.cut.add if action == "cut" else self.cut.discard)(request["peer"])
        elif action in ("report", "result"):
            reply["version"] = __version__
            reply["config"] = list(self.config.fingerprint)
            reply["emulated"] = self.config.emulated
            reply["problems"] = self.problems()
        return reply

    def problems(self) -> list[str]:
        return [f"{what}: {text}" for what, text in self.journal.problems.items()]

    def _on_report(self, report: NodeReport) -> None:
        for peer in report.neighbours if self.journal.problems else ():
            self.journal.mended(neighbour_subject(peer))
        self._pass_on(report)

    def _create_sensing(self) -> "Sensing | BoardTime":
        if self.config.setup.settings.protocol == "micro":
            from syncmesh_agent.boards.board_time import BoardTime

            return BoardTime(self.config, self.journal)
        from syncmesh_agent.sensing.service import Sensing

        return Sensing(self.config, self.journal)

    def _create_agent(self, config: NodeConfig) -> Agent:
        if config.setup.settings.protocol == "micro" or config.setup.runtime != "python":
            from syncmesh_agent.boards.board_agents import create_board_agent

            return create_board_agent(config, self._on_report, self.sensing, self.handle)
        return Agent(config, self._on_report, sensing=self.sensing, control=self.handle)

    async def _open_agent(self, config: NodeConfig) -> None:
        self.agent = await self._agent_stack.enter_async_context(self._create_agent(config))
        if config.publish:
            from syncmesh_agent.outputs.mqtt_state import Publication, publishing

            publication = Publication.of(config)
            await self._publisher.fill(publishing, publication, self.handle, self.journal)
        else:
            await self._publisher.empty()
        self._open = True

    async def _close_agent(self) -> None:
        self._open = False
        await self._agent_stack.aclose()

    async def _replace_agent(self, config: NodeConfig) -> None:
        former = self.config
        # Before the work, during which a later file may be refused.
        self.journal.problems.pop(_RELOAD, None)
        try:
            await self._run_with(config)
        except _OPENING_ERRORS as error:
            self._refuse(error)
            await self._go_back()
            return
        gained, lost = config.peers.keys() - former.peers, former.peers.keys() - config.peers
        changes = [f"with {peer}" for peer in sorted(gained)]
        changes += [f"without {peer}" for peer in sorted(lost)]
        _log.info("%s", ", ".join(["reloaded", *changes]))
        if config.emulated and not former.emulated:
            _log.warning(_EMULATED)

    async def _go_back(self) -> None:
        """The broker may be away just now, and to give up would lose the time."""
        while not (self._ended.is_set() or self._next):
            try:
                await self._run_with(self.config)
                return
            except _OPENING_ERRORS as error:
                self.journal.problem(_LINKS, "reopen_failures", f"{error}; trying again")
            with suppress(TimeoutError):
                await asyncio.wait_for(self._ended.wait(), _RETRY_SECONDS)

    async def _run_with(self, config: NodeConfig) -> None:
        self._has_joined = self._has_joined or self.agent.report().state != "joining"
        await self._close_agent()
        if self.sensing:
            await self.sensing.configure(config)
        await self._open_agent(_rejoining(config) if self._has_joined else config)
        self.config = config
        self.journal.mended(_LINKS)
        self.cut &= config.peers.keys()
        for peer in self.cut:
            self.agent.handle({"do": "cut", "peer": peer})
        self.agent.start()

    def _refuse(self, error: Exception) -> str:
        refusal = f"refused, so the old configuration stays: {error}"
        self.journal.problems[_RELOAD] = refusal
        _log.error("%s: %s", _RELOAD, refusal)
        return refusal


def neighbour_subject(peer: str) -> str:
    """Of the problem that a neighbour may not know this node. It ends once their link is in use."""
    return f"neighbour {peer!r}"


def _rejoining(config: NodeConfig) -> NodeConfig:
    """The long wait is for a network's first start. Now a dead neighbour would cost the answer."""
    timing = config.setup.timing
    timing = replace(timing, join_timeout=min(timing.join_timeout, timing.patience))
    return replace(config, setup=replace(config.setup, timing=timing))


def _check_same_node(old: NodeConfig, new: NodeConfig) -> None:
    kept = {
        "id": new.setup.id == old.setup.id,
        "space": new.setup.space == old.setup.space,
        "runtime": new.setup.runtime == old.setup.runtime,
        "settings.protocol": new.setup.settings.protocol == old.setup.settings.protocol,
        "sensing": (new.sensing is None) == (old.sensing is None),
    }
    for key, same in kept.items():
        if not same:
            raise ConfigError("this change needs a restart", key)
