"""Real protocol cores and sensors, joined in virtual time."""

import heapq
import itertools
import math
import random

from syncmesh_agent.config.sensing_section import Emulation, SensingConfig
from syncmesh_agent.protocol.actions import Publish, Send
from syncmesh_agent.protocol.node import Node
from syncmesh_agent.sensing.channel import Stamp
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.sensing.sensor import Sensor
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Space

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
                live=True,
                **shared,
            )
            emulated = dict.fromkeys(peers, sigma) if sigma else {}
            sensing = SensingConfig(emulated_links=emulated, **options)
            self.nodes[node] = VirtualAgent(self, setup, sensing, hidden[node])
        for agent in self.nodes.values():
            agent.reboot()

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
        self.hidden = Oscillator.of(emulation, setup.space)
        self.epochs = self.fixes = 0

    def reboot(self):
        self.core = Node(self.setup, self.mesh.chance.getrandbits(63))
        state = None if self.setup.space.timed else lambda: self.hidden.state(self.mesh.time)
        self.sensor = Sensor(self.config, self.setup, self, hidden_state=state)
        self.sensor.prober.port = 1
        self._armed = math.inf
        self.wake(0)
        self._perform(self.core.start(self.mesh.time))

    def now(self):
        time = self.mesh.time
        lead = self.hidden.state(time)[0] if self.setup.space.timed else 0.0
        return EPOCH * 10**9 + round(time * 1e9) + round(lead * 1e9)

    def send_note(self, peer, body, insist=False):
        self._perform(self.core.send_note(peer, body, insist=insist))

    def measure(self, rows, held):
        self._perform(self.core.on_measurements(rows, held, self.mesh.time))

    def vouch(self, peer, seconds):
        self.core.vouch(peer, seconds, self.mesh.time)

    def wake(self, seconds):
        self._alarm = alarm = object()
        self.mesh.after(seconds + 1e-4, lambda: self._alarm is alarm and self.sensor.tick())

    def on_fix(self):
        self.fixes += 1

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
            else:
                self.epochs += isinstance(action, Publish) and action.report.state == "converged"
                self.sensor.on_action(action)
        if self.core.deadline < self._armed:
            self._armed = max(self.core.deadline, mesh.time)
            mesh.after(self._armed - mesh.time + 1e-9, self._on_timer)
