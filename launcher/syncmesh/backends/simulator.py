"""The real protocol core of every node in one process, in virtual time. A seed fixes the run."""

import heapq
import itertools
import math
import random
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from syncmesh.backends.watch import Watch
from syncmesh.memory import no_collections
from syncmesh.network.model import Event, Network
from syncmesh_agent.protocol.actions import Action, Finished, Publish, Send
from syncmesh_agent.protocol.node import Node
from syncmesh_agent.protocol.setup import NodeSetup

# Every message takes this long, before any emulated delay.
LATENCY = 0.001

# Senders and messages by receiver. Visiting each receiver once keeps its state in the CPU's cache.
_Batch = dict[str, list[tuple[str, bytes]]]


class Simulator:
    def __init__(self, network: Network, setups: Mapping[str, NodeSetup], seed: int) -> None:
        self.now = 0.0
        self.watch = Watch(network)
        self.nodes: dict[str, Node] = {}
        self.on_send: Callable[[str, str, bytes], None] | None = None
        """Sees each message's sender, receiver and bytes."""
        self._setups = setups
        self._faults = {pair: faults for pair, faults in network.link_faults.items() if faults}
        self._chance = random.Random(seed)
        # Messages with the plain latency arrive in the order sent, and so need no heap.
        self._in_order: deque[tuple[float, _Batch]] = deque()
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._ticket = itertools.count()
        self._alarms: dict[str, float] = {}
        for node in setups:
            self._boot(node)
        for event in network.events:
            self._at(event.at, partial(self._apply, event))

    def run(self, most_steps: int) -> bool:
        """Take at most this many steps. True once the run has settled."""
        with no_collections():
            for _ in range(most_steps):
                # While messages are on their way the run is rarely over, and asking takes time.
                now = self.now if self._agenda else math.inf
                if not self._in_order and self.watch.settled(now):
                    return True
                self.step()
        return self.watch.settled(self.now)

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

    def _at(self, when: float, task: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (max(when, self.now), next(self._ticket), task))

    def _boot(self, node: str) -> None:
        self.nodes[node] = core = Node(self._setups[node], self._chance.getrandbits(63))
        self._alarms[node] = math.inf
        self._act(node, core.start(self.now))

    def _act(self, node: str, actions: list[Action]) -> None:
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
            elif type(action) is Publish:
                self.watch.on_report(action.report, self.now)
            elif type(action) is Finished:
                del self.nodes[node]
        if core.deadline < self._alarms[node]:
            self._alarms[node] = core.deadline
            self._at(core.deadline, partial(self._wake, node, core.deadline))

    def _send_with_faults(self, sender: str, receiver: str, data: bytes) -> None:
        if self.on_send:
            self.on_send(sender, receiver, data)
        if (sender, receiver) in self.watch.severed:
            return
        faults = self._faults.get((sender, receiver))
        for delay in faults.delays(self._chance) if faults else (0.0,):
            if delay:
                self._at(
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
            self._act(receiver, actions)

    def _wake(self, node: str, alarm: float) -> None:
        if node in self.nodes and self._alarms[node] == alarm:
            self._alarms[node] = math.inf
            self._act(node, self.nodes[node].on_timer(self.now))

    def _apply(self, event: Event) -> None:
        self.watch.on_event(event, self.now)
        if event.action == "kill":
            self.nodes.pop(event.node, None)
            self.watch.on_lost(event.node, f"killed at {event.at:g} s by the topology", self.now)
        elif event.action == "restart":
            self.watch.on_restart(event.node, self.now)
            self._boot(event.node)
