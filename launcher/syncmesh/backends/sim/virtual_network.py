"""The real protocol core of every node in one process, in virtual time. A seed fixes the run."""

import heapq
import itertools
import math
import random
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from syncmesh.backends.plan import Progress
from syncmesh.backends.sim.virtual_sensing import SimulatedSensing
from syncmesh.backends.timeline import Timeline
from syncmesh.backends.watch import Watch
from syncmesh.network.model import Event, Network
from syncmesh_agent.config.sensing_section import Emulation, SensingConfig
from syncmesh_agent.protocol.actions import Action, Finished, Publish, Send
from syncmesh_agent.protocol.node import Node
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.solver.setup import NodeSetup

# Every message takes this long, before any emulated delay.
LATENCY = 0.001

# Senders and messages by receiver. Visiting each receiver once keeps its state in the CPU's cache.
_Batch = dict[str, list[tuple[str, bytes]]]


class Simulator:
    def __init__(
        self,
        network: Network,
        setups: Mapping[str, NodeSetup],
        seed: int,
        sensing: Mapping[str, SensingConfig] | None = None,
        in_time: Callable[[], bool] = lambda: True,
    ) -> None:
        """Starting many nodes takes a while, and goes on only while `in_time`."""
        self.now = 0.0
        self.chance = random.Random(seed)
        self.watch = Watch(network)
        self.timeline = Timeline(network.events)
        self.nodes: dict[str, Node] = {}
        """Those that are running and awake."""
        self.sensing: dict[str, SimulatedSensing] = {}
        self.on_send: Callable[[str, str, bytes], None] | None = None
        """Sees each message's sender, receiver and bytes."""
        self.on_start: Callable[[str, float], None] = lambda node, now: None
        self._setups, self._configs = setups, sensing or {}
        self._hidden = {
            node: Oscillator.of(config.emulation, network.space)
            for node, config in self._configs.items()
            if config.emulation
        }
        self._faults = {pair: faults for pair, faults in network.link_faults.items() if faults}
        self._sleepers: dict[str, Node] = {}
        # Messages with the plain latency arrive in the order sent, and so need no heap.
        self._in_order: deque[tuple[float, _Batch]] = deque()
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._ticket = itertools.count()
        self._alarms: dict[str, float] = {}
        for node in itertools.takewhile(lambda node: in_time(), setups):
            self._boot(node)
        self._await_event()

    def run(self, most_steps: int) -> bool:
        """Take at most this many steps. True once the run has settled."""
        for _ in range(most_steps):
            # While messages are on their way the run is rarely over, and asking takes time.
            now = self.now if self._agenda else math.inf
            if not self._in_order and self.watch.settled(now):
                return True
            self.step()
        return self.watch.settled(self.now)

    def run_until(self, end: float, most_steps: int = 2**62) -> bool:
        """Take at most this many steps. True once it is that time."""
        in_order, agenda = self._in_order, self._agenda
        for _ in range(most_steps):
            if not ((in_order and in_order[0][0] <= end) or (agenda and agenda[0][0] <= end)):
                self.now = max(self.now, end)
                return True
            self.step()
        return False

    def step(self) -> None:
        """Deliver one node's next messages, or fire the next timer or event."""
        in_order, agenda = self._in_order, self._agenda
        if in_order and (not agenda or in_order[0][0] <= agenda[0][0]):
            self.now, batch = in_order[0]
            receiver, messages = batch.popitem()
            if not batch:
                in_order.popleft()
            self.deliver(receiver, messages)
        elif agenda:
            self.now, _, task = heapq.heappop(agenda)
            task()
        else:
            raise RuntimeError("the simulated agents are deadlocked")

    def at(self, when: float, task: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (max(when, self.now), next(self._ticket), task))

    def refresh(self, nodes: Iterable[str]) -> None:
        """Nodes publish changes of state only, so ask these how far they have got."""
        for node in list(nodes):
            self.watch.on_report(self.nodes[node].report(), self.now)

    def progress(self, duration: float | None) -> Progress:
        if duration is not None and self.now < duration:
            return self.watch.tracking(self.now, duration)
        # Only unfinished nodes, so that when this is called has no effect on when the run ends.
        reports, everyone = self.watch.reports, self.watch.stall.looms(self.now)
        self.refresh(
            node
            for node in self.nodes
            if (everyone if node not in reports else not reports[node].final)
            and (everyone or reports[node].root in (node, None))
        )
        return self.watch.progress(self.now)

    def truths(self) -> dict[str, Oscillator]:
        """A simulated clock that is not emulated is simply right."""
        clocks = (node for node in self._configs if self._setups[node].space.timed)
        return {node: Oscillator(Emulation()) for node in clocks} | self._hidden

    def end_repeats(self) -> None:
        self.timeline.end_repeats(self.now)
        self._await_event()

    def hold(self) -> None:
        for node, core in self.nodes.items():
            self.sensing[node].sensor.hold()
            self.act(node, core.close(self.now))

    def listener(self, sender: str, receiver: str) -> SimulatedSensing | None:
        """Who gets a datagram now."""
        reachable = receiver in self.nodes and (sender, receiver) not in self.watch.severed
        return self.sensing[receiver] if reachable else None

    def _boot(self, node: str) -> None:
        setup = self._setups[node]
        self.nodes[node] = core = Node(setup, self.chance.getrandbits(63))
        self._alarms[node] = math.inf
        if config := self._configs.get(node):
            faults = {p: self._faults[node, p] for p in setup.links if (node, p) in self._faults}
            hidden = self._hidden.get(node)
            self.sensing[node] = SimulatedSensing(self, core, setup, config, hidden, faults)
            self.sensing[node].wake(0.0)
        self.act(node, core.start(self.now))

    def act(self, node: str, actions: list[Action]) -> None:
        core = self.nodes[node]
        plain = not (self._faults or self.watch.severed or self.on_send)
        batch = None
        for action in actions:
            if type(action) is Send:
                peer, data = action
                if plain:
                    batch = batch or self._next_batch()
                    batch[peer].append((node, data))
                else:
                    self._send_with_faults(node, peer, data)
                continue
            if type(action) is Publish:
                self.watch.on_report(action.report, self.now)
            if type(action) is Finished:
                del self.nodes[node]
            elif node in self.sensing:
                self.sensing[node].sensor.on_action(action)
        if core.deadline < self._alarms[node]:
            self._alarms[node] = core.deadline
            self.at(core.deadline, partial(self._wake, node, core.deadline))

    def _send_with_faults(self, sender: str, receiver: str, data: bytes) -> None:
        if self.on_send:
            self.on_send(sender, receiver, data)
        if (sender, receiver) in self.watch.severed:
            return
        faults = self._faults.get((sender, receiver))
        for delay in faults.delays(self.chance) if faults else (0.0,):
            if delay:
                self.at(
                    self.now + LATENCY + delay, partial(self.deliver, receiver, [(sender, data)])
                )
            else:
                self._next_batch()[receiver].append((sender, data))

    def _next_batch(self) -> _Batch:
        arrival = self.now + LATENCY
        if not self._in_order or self._in_order[-1][0] != arrival:
            self._in_order.append((arrival, defaultdict(list)))
        return self._in_order[-1][1]

    def deliver(self, receiver: str, messages: Iterable[tuple[str, bytes]]) -> None:
        """Hand a node these senders' messages now."""
        if core := self.nodes.get(receiver):
            actions = []
            for sender, data in messages:
                actions += core.on_message(sender, data, self.now)
            self.act(receiver, actions)

    def _wake(self, node: str, alarm: float) -> None:
        if node in self.nodes and self._alarms[node] == alarm:
            self._alarms[node] = math.inf
            self.act(node, self.nodes[node].on_timer(self.now))

    def _await_event(self) -> None:
        if self.timeline.next_at < math.inf:
            self.at(self.timeline.next_at, self._take_events)

    def _take_events(self) -> None:
        if self.timeline.next_at <= self.now:
            self._apply(self.timeline.take())
            self._await_event()

    def _apply(self, event: Event) -> None:
        self.watch.on_event(event, self.now)
        node = event.node
        if event.action == "wake" and node in self._sleepers:
            self._rouse(node)
        elif event.action == "sleep" and node in self.nodes:
            self._sleepers[node] = self.nodes[node]
            self._stop(node, "asleep")
        elif event.action in ("kill", "restart"):
            self._sleepers.pop(node, None)
            self._stop(node, f"killed at {event.at:g} s by the topology")
        if event.action == "restart":
            self.watch.on_restart(node, self.now)
            self._boot(node)
            self.on_start(node, self.now)

    def _stop(self, node: str, why: str) -> None:
        self.nodes.pop(node, None)
        if node in self.sensing:
            self.sensing[node].running = False
        self.watch.on_lost(node, why, self.now)

    def _rouse(self, node: str) -> None:
        self.nodes[node] = core = self._sleepers.pop(node)
        self._alarms[node] = math.inf
        self.watch.on_report(core.report(), self.now)
        self.on_start(node, self.now)
        if node in self.sensing:
            self.sensing[node].running = True
            self.sensing[node].wake(0.0)
        self.act(node, core.on_timer(self.now))
