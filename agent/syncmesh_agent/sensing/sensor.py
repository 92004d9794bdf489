"""All of a node's sensing that needs no I/O: measurements go to the core, and answers come back."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from syncmesh_agent.estimation.space import Measurement
from syncmesh_agent.protocol.report import NodeReport
from syncmesh_agent.protocol.setup import NodeSetup
from syncmesh_agent.sensing.config import SensingConfig
from syncmesh_agent.sensing.fit import Line
from syncmesh_agent.sensing.instruments import STATE, Instruments
from syncmesh_agent.sensing.journal import Journal
from syncmesh_agent.sensing.probe import Prober, Wire
from syncmesh_agent.sensing.series import wrapped
from syncmesh_agent.sensing.tracker import Tracker
from syncmesh_agent.transport.faults import LinkFaults

READING_FORMAT = 1
_SHORTEST_TURN = 0.01

Rows = dict[str, list[Measurement]]


class World(Wire, Protocol):
    def measure(self, rows: Mapping[str, Sequence[Measurement]], local_time: float) -> None: ...


class Sensor:
    def __init__(
        self,
        config: SensingConfig,
        setup: NodeSetup,
        world: World,
        *,
        faults: Mapping[str, LinkFaults] | None = None,
        hidden_state: Callable[[], Sequence[float]] | None = None,
    ) -> None:
        self._config, self._setup, self._world = config, setup, world
        everyone = tuple(setup.links) if setup.space.clock else ()
        self.probed = everyone if config.probe is None else config.probe
        self.journal = Journal()
        self.prober = Prober(setup.id, self.probed, config, world, self.journal, faults or {})
        self.instruments = Instruments(setup, config, self.journal, hidden_state)
        self.tracker = Tracker(setup, config.window, config.stability)
        self._turns = max(1, min(len(self.probed), int(config.interval / _SHORTEST_TURN)))
        self._ticks = 0
        self.pause = config.interval / self._turns
        """The mean time between calls of `tick`."""
        self._held = False
        self.stamps: str | None = None
        # A clock's rows carry their drift and keep; other rows are values at one moment.
        slow = setup.timing.epoch_interval / 2 if setup.space.clock else 0.0
        self._period = max(config.interval, slow)
        self._handed: tuple[float, Rows] = (-math.inf, {})
        self._pace = [0.0] * setup.space.measured
        self._void_until = -math.inf
        self._doubted: NodeReport | None = None
        self._epoch: int | None = None
        self._solving: tuple[float, Rows] | None = None
        self._solved: tuple[float, Rows] = (0.0, {})

    def tick(self) -> None:
        if self._held:
            return
        turn = self._ticks % self._turns
        self._ticks += 1
        self.prober.tick(turn, self._turns)
        if turn:
            return
        self.stamps = self.prober.stamps()
        now = self._now()
        for peer, note in self.instruments.tick(now):
            self._world.send_note(peer, note)
        if now - self._handed[0] >= self._period - self._config.interval / 2:
            rows = self._rows(now)
            changed = any(rows.values()) or any(self._handed[1].values())
            self._handed = (now, rows)
            # Even with nothing new, a root needs the time, to date its answers.
            self._world.measure(rows if changed else {}, now)

    def hold(self) -> None:
        """Measure no more, so that the network settles. There will be no later answer to await."""
        self._held, self.tracker.wary = True, False
        if self._doubted and not self._solving:
            self.tracker.on_answer(self._doubted, self._solved[0], self._now(), self._pace)

    def on_note(self, peer: str, body: bytes) -> None:
        if body[:1] == STATE:
            self.instruments.on_note(peer, body, self._now())
        else:
            self.prober.on_note(peer, body)

    def on_report(self, report: NodeReport) -> bool:
        """True if the report gave a new fix."""
        if report.epoch != self._epoch:
            handed, rows = self._handed
            latest = handed + self._period if math.isfinite(handed) else math.inf
            self._epoch, self._solving = report.epoch, (min(self._now(), latest), rows)
        if not report.final or not self._solving:
            return False
        self._solved, self._solving = self._solving, None
        time, self._doubted = self._solved[0], None
        if time < self._void_until:
            return False
        if not self.tracker.on_answer(report, time, self._now(), self._pace):
            self._doubted = report
        return self._doubted is None

    def on_step(self, ns: int) -> None:
        """This node's own clock jumped. What was stamped before, or is being solved, is void."""
        self.journal.event("clock_steps", f"this node's clock stepped by {ns / 1e9:+.6g} s")
        self.prober.restart()
        self.instruments.restart()
        self.tracker.on_step(ns / 1e9)
        self._handed, self._solving = (-math.inf, self._handed[1]), None
        self._doubted = None
        # Neighbours give their old rows to the core until they have heard of the new keys.
        self._void_until = self._now() + 8 * self._config.interval + 2 * self._period

    def reading(self, ns: int) -> dict[str, Any]:
        """The node's offset when its clock reads `ns`. docs/clocks.md lists the keys."""
        estimate = self.tracker.at(ns / 1e9)
        return {
            "format": READING_FORMAT,
            "id": self._setup.id,
            "space": self._setup.space.name,
            "state": estimate.state if estimate else "waiting",
            "offset": estimate and list(estimate.offset),
            "sigma": estimate and list(estimate.sigma),
            "rate": estimate and list(estimate.rate),
            "age": estimate and estimate.age,
            "root": estimate and estimate.root,
            "epoch": estimate and estimate.epoch,
            "finished": self._held and not self._pending(),
            "stamps": self.stamps,
            "problems": [f"{what}: {text}" for what, text in self.journal.problems.items()],
            "counters": dict(self.journal.counters),
        }

    def last_solve(self) -> dict[str, Any]:
        """What this node gave to the last finished solve, when it held, and if there is newer."""
        time, rows = self._solved
        return {
            "time": time,
            "pending": self._pending(),
            "rows": [
                [peer, list(row.value), list(row.weight), row.time]
                for peer, link in rows.items()
                for row in link
            ],
        }

    def _pending(self) -> bool:
        rows = self._handed[1]
        return rows is not self._solved[1] and any(rows.values())

    def _now(self) -> float:
        return self._world.now() / 1e9

    def _rows(self, now: float) -> Rows:
        probed = self.prober.estimates()
        rows = {peer: line.clock_rows() if line else [] for peer, line in probed.items()}
        self._pace = [0.0] * len(self._pace)
        for peer, lines in self.instruments.estimates(now).items():
            link = rows.setdefault(peer, [])
            if lines and self._setup.space.clock:
                link += lines[0].clock_rows()
            elif lines:
                link.append(self._present(lines, self.instruments.shared_variance(peer), now))
                fastest = zip(self._pace, lines, strict=True)
                self._pace = [max(pace, abs(line.slope)) for pace, line in fastest]
        return rows

    def _present(self, lines: list[Line], shared: Sequence[float], now: float) -> Measurement:
        """A row for an epoch that may start at any time before the next row."""
        time, size = now + self._period / 2, len(lines)
        weight = [0.0] * size**2
        for at, line in enumerate(lines):
            timing = (line.slope * self._period) ** 2 / 12
            weight[at * (size + 1)] = 1 / (line.variance_at(time) + timing + shared[at])
        values = wrapped(self._setup.space, [line.at(time) for line in lines])
        return Measurement(values, tuple(weight))
