"""Real protocol cores and sensors, joined in virtual time."""

import heapq
import itertools
import math
import random

from syncmesh_agent.estimation.space import Space
from syncmesh_agent.protocol.actions import NoteReceived, Publish, Send
from syncmesh_agent.protocol.node import Node
from syncmesh_agent.protocol.setup import NodeSetup
from syncmesh_agent.sensing.channel import Stamp
from syncmesh_agent.sensing.config import Emulation, SensingConfig
from syncmesh_agent.sensing.emulation import Oscillator
from syncmesh_agent.sensing.sensor import Sensor

EPOCH = 1_800_000_000
CLOCK = Space.parse("clock")
SQUARE = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("a", "c")]


def quiet_wire(chance):
    return 20e-6 + chance.expovariate(1 / 1e-6)


def hidden_clocks(links, seed, *, spread=1.0, wander=0.0):
    chance = random.Random(seed)
    return {
        node: Emulation(
            offset=(chance.uniform(-spread, spread),),
            drift=(chance.uniform(-50e-6, 50e-6),),
            wander=wander,
            seed=chance.randrange(2**32),
        )
        for node in dict.fromkeys(itertools.chain(*links))
    }


class Mesh:
    """Virtual time starts at 0. The first node named is the reference."""

    def __init__(self, links, hidden, *, space=CLOCK, seed=0, sigma=None, **options):
        """`options` are a NodeSetup's `timing` and `settings`, and a SensingConfig's fields."""
        shared = {key: options.pop(key) for key in ("timing", "settings") if key in options}
        self.time = 0.0
        self.chance = random.Random(seed)
        self.delay = quiet_wire
        self.udp = True
        self.message_seconds = 300e-6
        self.cut = set()
        """Nodes that nothing reaches or leaves."""
        self.tamper = lambda sender, receiver, packet: [packet]
        self._events, self._order = [], itertools.count()
        self.nodes = {}
        for priority, node in enumerate(hidden):
            peers = [a if b == node else b for a, b in links if node in (a, b)]
            setup = NodeSetup(
                id=node,
                links=dict.fromkeys(peers, ()),
                space=space,
                priority=priority,
                stay=True,
                **shared,
            )
            emulated = dict.fromkeys(peers, sigma) if sigma else {}
            sensing = SensingConfig(emulated_links=emulated, **options)
            self.nodes[node] = VirtualAgent(self, setup, sensing, hidden[node])
        for agent in self.nodes.values():
            agent.start()

    def after(self, seconds, action):
        heapq.heappush(self._events, (self.time + seconds, next(self._order), action))

    def run(self, seconds):
        end = self.time + seconds
        while self._events[0][0] <= end:
            self.time, _, action = heapq.heappop(self._events)
            action()
        self.time = end

    def carry(self, sender, receiver, seconds, deliver):
        if not self.cut & {sender, receiver}:
            self.after(seconds, deliver)

    def reading(self, node):
        agent = self.nodes[node]
        return agent.sensor.reading(agent.now())

    def truth(self, node, root):
        states = (self.nodes[one].hidden.state(self.time) for one in (node, root))
        return [ours - theirs for ours, theirs in zip(*states, strict=True)]

    def error(self, node, root="a"):
        return self.reading(node)["offset"][0] - self.truth(node, root)[0]


class VirtualAgent:
    def __init__(self, mesh, setup, config, emulation):
        self.mesh, self.id, self.setup, self.config = mesh, setup.id, setup, config
        self.hidden = Oscillator(emulation, setup.space.measured)
        self.epochs = 0
        self.reboot()

    def reboot(self):
        self.core = Node(self.setup, self.mesh.chance.getrandbits(63))
        state = None if self.setup.space.clock else lambda: self.hidden.state(self.mesh.time)
        self.sensor = Sensor(self.config, self.setup, self, hidden_state=state)
        self.sensor.prober.port = 1
        self._armed = math.inf

    def start(self):
        self._perform(self.core.start(self.mesh.time))
        self.mesh.after(self.mesh.chance.uniform(0, self.config.interval), self._tick)

    def now(self):
        time = self.mesh.time
        lead = self.hidden.state(time)[0] if self.setup.space.clock else 0.0
        return EPOCH * 10**9 + round(time * 1e9) + round(lead * 1e9)

    def send_note(self, peer, body):
        self._perform(self.core.send_note(peer, body))

    def measure(self, rows, local_time):
        self._perform(self.core.on_measurements(rows, local_time, self.mesh.time))

    def send_datagram(self, peer, port, packet):
        mesh, other = self.mesh, self.mesh.nodes[peer]
        self.sensor.prober.on_sent(b"headers" + packet, self.now())
        for sent in mesh.tamper(self.id, peer, packet) if mesh.udp else ():
            mesh.carry(
                self.id,
                peer,
                mesh.delay(mesh.chance),
                lambda sent=sent: other.sensor.prober.on_datagram(sent, Stamp(other.now(), True)),
            )

    def _tick(self):
        self.sensor.tick()
        self.mesh.after(self.sensor.pause * self.mesh.chance.uniform(0.8, 1.2), self._tick)

    def _on_timer(self):
        if self.mesh.time >= self._armed:
            self._armed = math.inf
            self._perform(self.core.on_timer(self.mesh.time))

    def _receive(self, sender, data):
        self._perform(self.core.on_message(sender, data, self.mesh.time))

    def _perform(self, actions):
        mesh = self.mesh
        for action in actions:
            if isinstance(action, Send):
                other = mesh.nodes[action.peer]
                seconds = mesh.message_seconds * mesh.chance.uniform(0.7, 1.3)
                mesh.carry(
                    self.id,
                    other.id,
                    seconds,
                    lambda other=other, data=action.data: other._receive(self.id, data),
                )
            elif isinstance(action, Publish):
                self.epochs += self.sensor.on_report(action.report)
            elif isinstance(action, NoteReceived):
                self.sensor.on_note(action.peer, action.body)
        if self.core.deadline < self._armed:
            self._armed = max(self.core.deadline, mesh.time)
            mesh.after(self._armed - mesh.time + 1e-9, self._on_timer)
