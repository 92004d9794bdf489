"""The two kinds of agent in a network with boards: the Linux node, and the interpreted board."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

from syncmesh_agent.boards.abilities import obstacle
from syncmesh_agent.boards.board_time import BoardTime
from syncmesh_agent.boards.cores import BoardCore, InProcessCore
from syncmesh_agent.boards.interpreter import InterpretedCore, Interpreter
from syncmesh_agent.boards.to_integers import board_config
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.control import Message
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.runtime import Agent
from syncmesh_agent.transport.base import Handlers, Transport

if TYPE_CHECKING:
    from syncmesh_agent.transport.sockets import Sockets


def create_board_agent(
    config: NodeConfig,
    on_report: Callable[[NodeReport], None],
    sensing: object,
    control: Callable[[Message], Message],
) -> Agent:
    """Raises ConfigError."""
    if why := obstacle(config.setup, config.sensing):
        raise ConfigError(why)
    if not isinstance(sensing, BoardTime | None):
        raise ConfigError("this change needs a restart", "settings.protocol")
    kind = _InterpretedAgent if config.setup.runtime == "micropython" else _AgentAmongBoards
    return kind(config, on_report, sensing, control)


class _AgentAmongBoards(Agent):
    def __init__(
        self,
        config: NodeConfig,
        on_report: Callable[[NodeReport], None],
        sensing: BoardTime | None,
        control: Callable[[Message], Message],
    ) -> None:
        self._time, self._clock = sensing, sensing.clock if sensing else None
        super().__init__(config, on_report, sensing=sensing, control=control)

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        if self._time and isinstance(self._node, BoardCore):
            self._time.core = self._node
        return self

    def _create_node(self) -> BoardCore:
        config, life = self._config, int.from_bytes(os.urandom(8))
        clock = self._clock.now if self._clock else None
        return InProcessCore(config.setup, board_config(config), life, clock)


class _InterpretedAgent(_AgentAmongBoards):
    async def __aenter__(self) -> Self:
        await super().__aenter__()
        self.pid = self._interpreter.pid
        return self

    def handle(self, request: Mapping[str, Any]) -> Message:
        reply = super().handle(request)
        # Its last status must not pass for a living node's.
        if self._interpreter.death:
            raise self._interpreter.death
        if request.get("do") in ("cut", "restore"):
            self._interpreter.set_cut(request["peer"], self.is_cut(request["peer"]))
        return reply

    def _create_node(self) -> BoardCore:
        self._interpreter = Interpreter(self._config, self._clock)
        return InterpretedCore(self._config, self._interpreter)

    def _create_transport(self, handlers: Handlers, sockets: "Sockets | None") -> Transport:
        self._interpreter.handlers = handlers
        return self._interpreter
