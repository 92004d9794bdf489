"""Whole boards on virtual links in virtual time. It runs under MicroPython and CPython alike.

Their ticks wrap as a real board's do, both for the first time 5 s after each boot.
"""

from syncmesh_micro.board import Board
from syncmesh_micro.ticks import TickClock

PERIOD = 1 << 30


class Chance:
    def __init__(self, seed):
        self.state = seed + 1

    def below(self, limit):
        self.state = (self.state * 6364136223846793005 + 1442695040888963407) % (1 << 64)
        return (self.state >> 20) % limit


class VirtualBoard:
    """A board, its ticks and its carrier. Its endpoints are its neighbours' ids."""

    def __init__(self, world, config, ppm):
        self.world, self.config, self.ppm = world, config, ppm
        self.inbox, self.asleep, self.sent = [], False, 0

    def boot(self):
        self.board, self.booted, self.inbox = None, self.world.now, []
        self.clock = TickClock(self, self.world.chance.below(10**6) * 10**9)
        self.board = Board(self.config, self, self.clock.read, self)

    def elapsed_us(self):
        return (self.world.now - self.booted) * (10**6 + self.ppm) // 10**6

    def ticks_us(self):
        return (self.elapsed_us() - 5_000_000) % PERIOD

    def ticks_ms(self):
        return (self.elapsed_us() // 1000 - 5000) % PERIOD

    def ticks_add(self, ticks, delta):
        return (ticks + delta) % PERIOD

    def ticks_diff(self, later, earlier):
        return (later - earlier + PERIOD // 2) % PERIOD - PERIOD // 2

    def send(self, endpoint, datagram):
        assert len(datagram) <= 250
        self.sent += len(datagram)
        self.world.carry(self.config["id"], endpoint, datagram)

    def receive(self, timeout_ms):
        return self.inbox.pop(0) if self.inbox else None

    def due(self):
        own_us = self.board.exchange.deadline * 1000
        return self.booted + own_us * 10**6 // (10**6 + self.ppm) + 2


class VirtualBoards:
    """Times are in microseconds, and loss in percent."""

    def __init__(self, configs, seed=0, loss=0, delay=300, jitter=200):
        self.now, self.chance = 0, Chance(seed)
        self.loss, self.delay, self.jitter = loss, delay, jitter
        self.extra = {}
        """More delay by (sender, receiver), or None for a cut."""
        self.flying = []
        self.nodes = {}
        for config in configs:
            self.nodes[config["id"]] = VirtualBoard(self, config, self.chance.below(101) - 50)
        for node in self.nodes.values():
            node.boot()

    def carry(self, sender, receiver, datagram):
        extra = self.extra.get((sender, receiver), 0)
        if extra is not None and self.chance.below(100) >= self.loss:
            late = self.delay + extra + self.chance.below(self.jitter + 1)
            self.flying.append((self.now + late, receiver, datagram))
            self.flying.sort()

    def run(self, seconds, until=None):
        """True as soon as `until` holds."""
        end = self.now + int(seconds * 1000) * 1000
        dues = {name: node.due() for name, node in self.nodes.items() if not node.asleep}
        while not (until and until()):
            name = min(dues, key=dues.get)
            arriving = self.flying and self.flying[0][0] <= dues[name]
            when = self.flying[0][0] if arriving else dues[name]
            self.now = max(self.now, min(when, end))
            if when > end:
                return False
            if arriving:
                _, name, datagram = self.flying.pop(0)
                if name not in dues:
                    continue
                self.nodes[name].inbox.append(datagram)
            node = self.nodes[name]
            node.board.poll(0)
            dues[name] = max(node.due(), self.now + 1)
        return True

    def settled(self):
        awake = [node.board for node in self.nodes.values() if not node.asleep]
        return all(board.state() not in ("joining", "solving") for board in awake)

    def clock_errors(self, reference):
        """By node: its error, sigma and bound in nanoseconds, or None without the time."""
        true = self.nodes[reference].board.network_time()[0]
        errors = {}
        for name, node in self.nodes.items():
            reading = None if node.asleep else node.board.network_time()
            errors[name] = reading and (reading[0] - true, reading[1], reading[2])
        return errors
