"""One running node: drives the protocol core with real sockets and a real clock."""

import asyncio
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, AsyncExitStack
from time import monotonic
from typing import TYPE_CHECKING, Any, Protocol, Self

from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.control import Message, RequestError, report_to_json
from syncmesh_agent.protocol.actions import Action, Finished, Publish, Send
from syncmesh_agent.protocol.core import Core
from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.protocol.node import Node
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.transport.address import address_in, is_serial
from syncmesh_agent.transport.base import BACKLOG, Handlers, Transport
from syncmesh_agent.transport.factory import create_transport
from syncmesh_agent.transport.faulty import FaultyLinks
from syncmesh_agent.transport.keys import link_key_bytes

if TYPE_CHECKING:
    from syncmesh_agent.transport.sockets import Sockets


class LiveMeasuring(Protocol):
    """What an agent asks of `Sensing`, or of whatever stands in for it."""

    def attached(self, host: "Agent", listen_host: str | None) -> AbstractContextManager[None]: ...

    async def run(self) -> None: ...

    def on_action(self, action: Action) -> None: ...

    def hold(self) -> None: ...

    def reading(self) -> Message: ...

    def status(self) -> Message: ...


class Agent:
    """Entering binds the ports, `start` greets the neighbours, and `wait` returns at the end."""

    endpoint: str
    control_endpoint: str | None = None

    def __init__(
        self,
        config: NodeConfig,
        on_report: Callable[[NodeReport], None],
        *,
        sensing: LiveMeasuring | None = None,
        control: Callable[[Message], Message] | None = None,
    ) -> None:
        """`sensing` is open already. `control` answers the control channel in place of `handle`."""
        self.pid = os.getpid()
        self._config = config
        self._on_report = on_report
        self._loop = asyncio.get_running_loop()
        self._node = self._create_node()
        self._endpoints = {name: peer.endpoint for name, peer in config.peers.items()}
        self._early: deque[tuple[str, bytes]] = deque(maxlen=BACKLOG * len(config.peers))
        self._running = False
        self._online = True
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf
        self._ended = asyncio.Event()
        self._error: BaseException | None = None
        self._sensing = sensing
        self._control = control or self.handle
        self._last_answer: NodeReport | None = None
        self.finished = False
        """Whether the protocol ended by itself, rather than being stopped."""

    async def __aenter__(self) -> Self:
        config = self._config
        handlers = Handlers(
            on_message=self._on_message,
            on_online=self._on_online,
            on_drop=self._node.count,
            on_error=self.fail,
        )
        async with AsyncExitStack() as stack:
            sockets = self._share_sockets(stack)
            self._transport = await stack.enter_async_context(
                self._create_transport(handlers, sockets)
            )
            self.endpoint = self._transport.endpoint
            self._links = stack.enter_context(
                FaultyLinks(self._transport.send, config.faults, f"{config.seed} {config.setup.id}")
            )
            self._attach_sensing(stack)
            self._serve_control(sockets)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._running = False
        if self._timer:
            self._timer.cancel()
        await self._stack.aclose()

    def connect(self, endpoints: Mapping[str, str]) -> None:
        """Say where neighbours listen, or where they have moved to."""
        self._endpoints.update(endpoints)
        for peer, endpoint in endpoints.items():
            self._transport.connect(peer, endpoint)

    def start(self) -> None:
        if self._sensing:
            task = self._loop.create_task(self._sensing.run())
            task.add_done_callback(self._on_sensing_ended)
            self._stack.push_async_callback(_cancel, task)
        self._running = True
        self._perform(self._node.start(monotonic()))
        if not self._online:
            self._on_online(False)
        while self._early:
            self._on_message(*self._early.popleft())

    def stop(self) -> None:
        self._ended.set()

    def fail(self, error: BaseException) -> None:
        self._error = self._error or error
        self._ended.set()

    async def wait(self) -> NodeReport:
        """The last report, once the node has finished or been stopped. Raises what it failed on."""
        await self._ended.wait()
        if self._error:
            raise self._error
        if self.finished:
            await self._links.drain()
        return self._result()

    def report(self) -> NodeReport:
        return self._node.report()

    def handle(self, request: Mapping[str, Any]) -> Message:
        """Carry out one control request. Raises RequestError."""
        match request.get("do"):
            case "ping":
                return {}
            case "report":
                reading = self._sensing.reading() if self._sensing else None
                return self._describe(self._node.report(), reading)
            case "result":
                status = self._sensing.status() if self._sensing else None
                return self._describe(self._result(), status)
            case "cut":
                self._links.cut(self._neighbour(request))
            case "restore":
                self._links.restore(self._neighbour(request))
            case "hold":
                if self._sensing:
                    self._sensing.hold()
                    self._perform(self._node.close(monotonic()))
            case "stop":
                self.stop()
            case other:
                raise RequestError(f"unknown request {other!r}")
        return {}

    # The next six are what sensing asks of its host.

    def send_note(self, peer: str, body: bytes, *, insist: bool = False) -> None:
        if self._running:
            self._perform(self._node.send_note(peer, body, insist=insist))

    def measure(self, rows: Mapping[str, Sequence[Measurement]], held: Held) -> None:
        if self._running:
            self._perform(self._node.on_measurements(rows, held, monotonic()))

    def vouch(self, peer: str, seconds: float) -> None:
        self._node.vouch(peer, seconds, monotonic())

    def is_cut(self, peer: str) -> bool:
        return self._links.is_cut(peer)

    def peer_host(self, peer: str) -> str | None:
        endpoint = self._endpoints[peer]
        if isinstance(self._config.transport, MqttConfig) or not endpoint or is_serial(endpoint):
            return None
        return address_in(endpoint).host

    def link_secret(self, peer: str) -> bytes:
        return link_key_bytes(self._config.peers[peer], peer) or b""

    def _create_node(self) -> Core:
        return Node(self._config.setup, int.from_bytes(os.urandom(8)) >> 1)

    def _create_transport(self, handlers: Handlers, sockets: "Sockets | None") -> Transport:
        config = self._config
        return create_transport(
            config.transport,
            network=config.network,
            node=config.setup.id,
            peers=config.peers,
            handlers=handlers,
            sockets=sockets,
        )

    def _share_sockets(self, stack: AsyncExitStack) -> "Sockets | None":
        """One context for links and control. Without control, only its own links load ZeroMQ."""
        if self._config.control is None:
            return None
        from syncmesh_agent.transport.sockets import Sockets

        return stack.enter_context(Sockets())

    def _serve_control(self, sockets: "Sockets | None") -> None:
        if sockets and self._config.control:
            from syncmesh_agent.control_socket import serve_control

            self.control_endpoint = serve_control(
                sockets, self._config.control, self._control, lambda: self._node.count("wrong_key")
            )

    def _attach_sensing(self, stack: AsyncExitStack) -> None:
        if self._sensing:
            direct = not isinstance(self._config.transport, MqttConfig)
            listen_host = address_in(self.endpoint).host if direct else None
            stack.enter_context(self._sensing.attached(self, listen_host))

    def _on_sensing_ended(self, task: asyncio.Task[Any]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)

    def _on_message(self, peer: str, data: bytes) -> None:
        if not self._running:
            self._early.append((peer, data))
            return
        actions = self._node.on_message(peer, data, monotonic())
        if actions or self._node.deadline < self._timer_due:
            self._perform(actions)

    def _on_online(self, online: bool) -> None:
        self._online = online
        if self._running:
            self._perform(self._node.on_transport(online, monotonic()))

    def _on_timer(self) -> None:
        self._timer_due = math.inf
        self._perform(self._node.on_timer(monotonic()))

    def _perform(self, actions: Iterable[Action]) -> None:
        send = self._links.send
        for action in actions:
            if type(action) is Send:
                send(action[0], action[1])
            elif isinstance(action, Publish):
                self._publish(action.report)
            elif isinstance(action, Finished):
                self.finished = True
                self.stop()
            elif self._sensing:
                self._sensing.on_action(action)
        # A timer that fires early is harmless, and much cheaper than moving it for every message.
        due = self._node.deadline
        if due < self._timer_due:
            if self._timer:
                self._timer.cancel()
            self._timer_due = due
            self._timer = self._loop.call_at(due, self._on_timer)

    def _publish(self, report: NodeReport) -> None:
        if self._sensing:
            if report.final:
                self._last_answer = report
            self._sensing.on_action(Publish(report))
        self._on_report(report)

    def _result(self) -> NodeReport:
        """A tracking node is often in mid-solve, and then its answer is the last one it had."""
        report = self._node.report()
        return report if report.final else self._last_answer or report

    def _describe(self, report: NodeReport, sensing: Mapping[str, Any] | None) -> Message:
        return {"pid": self.pid, "report": report_to_json(report), "sensing": sensing}

    def _neighbour(self, request: Mapping[str, Any]) -> str:
        peer = request.get("peer")
        if not isinstance(peer, str) or peer not in self._endpoints:
            raise RequestError(f"{peer!r} is not a neighbour")
        return peer


async def _cancel(task: asyncio.Task[Any]) -> None:
    task.cancel()
    await asyncio.wait([task])
