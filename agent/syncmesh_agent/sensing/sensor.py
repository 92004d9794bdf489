"""All of a node's sensing that needs no I/O. The agent and the simulator drive the same object.

Link estimates go two ways: into the flow of adverts, which gives this node its offset, and to the
protocol core, whose solves polish that flow.
"""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from syncmesh_agent.config.sensing_section import SensingConfig, emulates
from syncmesh_agent.protocol.actions import Action, Met, NoteReceived, Publish
from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.sensing.flat_chart import Chart
from syncmesh_agent.sensing.handover import Handover, Rows, held_offset
from syncmesh_agent.sensing.instruments import STATE, Instruments
from syncmesh_agent.sensing.probe import Prober, Wire
from syncmesh_agent.sensing.step_watch import StepWatch
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.tracking.advert import ADVERT
from syncmesh_agent.tracking.course import Difference, combined
from syncmesh_agent.tracking.fix import Fix, Grade, Saved
from syncmesh_agent.tracking.flow import Flow
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.tracking.steady import SteadyTime
from syncmesh_agent.tracking.tracker import Tracker
from syncmesh_agent.transport.link_faults import LinkFaults

READING_FORMAT = 1


class World(Wire, Protocol):
    def measure(self, rows: Mapping[str, Sequence[Measurement]], held: Held) -> None:
        """Carry out `Node.on_measurements`."""

    def wake(self, seconds: float) -> None:
        """Call `tick` in so many seconds, in place of any call that is planned."""

    def on_fix(self) -> None:
        """There is a newer offset to pass on."""


class Sensor:
    def __init__(
        self,
        config: SensingConfig,
        setup: NodeSetup,
        world: World,
        *,
        faults: Mapping[str, LinkFaults] | None = None,
        hidden_state: Callable[[], Sequence[float]] | None = None,
        seed: int | str = "",
        journal: Journal | None = None,
        emulated: bool = False,
    ) -> None:
        self._config, self._setup, self._world = config, setup, world
        self._chance = random.Random(f"{setup.id} {seed}")
        everyone = tuple(setup.links) if setup.space.timed else ()
        self.probed = everyone if config.probe is None else config.probe
        self.journal = journal or Journal()
        self.prober = Prober(
            setup.id, self.probed, config, world, self.journal, faults or {}, self._chance
        )
        self.prober.on_advert = self.on_note
        self.instruments = Instruments(setup, config, self.journal, hidden_state)
        self._chart = Chart.of(setup)
        self._flow = Flow(
            self._chart.setup,
            self.journal,
            interval=config.interval,
            accuracy=config.accuracy,
            window=config.window,
            probation=config.probation,
            measured=self._measured,
            send=self.prober.send_advert,
            on_peer_step=self.prober.doubt,
        )
        self.tracker = self._flow.tracker
        self.steady = SteadyTime()
        self.stamps: str | None = None
        self.epoch = 0
        """Of the last solve."""
        self._emulated = emulated or emulates(config, setup)
        self._held = False
        self._next_chores = self._announced = self._born = -math.inf
        self._alarm = math.inf
        self._sensed: dict[str, Difference] = {}
        """The instruments' estimates, by neighbour."""
        self._handover = Handover()
        self._steps = StepWatch(self.journal)
        self._shown: Fix | None = None
        self._former: Tracker | None = None
        """From before a reload. It answers until this sensor's own time is as good."""

    def resume(self, saved: Saved) -> None:
        self.tracker.resume(saved.fix, saved.clock_set, self._now())
        self.epoch, self._shown = saved.epoch, self.tracker.fix
        self.steady.on_jump(-saved.steady_lead, self._now())

    def take_over(self, former: "Sensor") -> None:
        """Carry on from this node's sensor of before a reload, which read the same clock."""
        self.prober.take_over(former.prober)
        self.instruments.take_over(former.instruments)
        self.steady, self.epoch = former.steady, former.epoch
        was, setup, tracker = former._setup, self._setup, former._answering(self._now())
        promoted = was.priority and not setup.priority
        if not tracker.fix or promoted or was.fixed != setup.fixed:
            return
        self.tracker.resume(tracker.fix, 0.0, self._now())
        self._former, self._shown = tracker, tracker.fix
        if tracker.candidacy.cleared and was.priority == setup.priority:
            self.tracker.candidacy.resume_office()

    def tick(self) -> None:
        """Call it once to start, and then when the world is asked to."""
        now, self._alarm = self._now(), math.inf
        if not self._held:
            for peer, young in self.prober.tick():
                self._flow.ask(peer, now, again=young)
        if now >= self._next_chores:
            self._do_chores(now)
        if now >= self._flow.deadline:
            self._flow.on_timer(now)
        self._settle(now)

    def hold(self) -> None:
        """Measure no more, so that the network settles on one last solve."""
        self._held = True

    def on_action(self, action: Action) -> None:
        """Take what the protocol core has to tell."""
        if isinstance(action, NoteReceived):
            self.on_note(action.peer, action.body)
        elif isinstance(action, Publish):
            self._on_report(action.report)
        elif isinstance(action, Met):
            now = self._now()
            self.prober.on_met(action.peer, action.rated)
            self._flow.on_met(action.peer, now, speaks=action.rated and self._chart.flows)
            self._settle(now)

    def on_note(self, peer: str, body: bytes) -> None:
        now = self._now()
        if body[:1] == ADVERT:
            self._flow.on_advert(peer, body, now)
        elif body[:1] == STATE:
            self.instruments.on_note(peer, body, now)
        else:
            self.prober.on_note(peer, body)
        self._settle(now)

    def _on_report(self, report: NodeReport) -> None:
        now = self._now()
        if (time := self._handover.on_report(report, now, self._period)) is not None:
            self.epoch = report.epoch
            self._flow.on_solve(self._chart.flatten(report), time, now, last=self._held)
            self._settle(now)

    def on_step(self, ns: int) -> None:
        """This node's own clock jumped. What was stamped before, or is being solved, is void."""
        seconds, now = ns / 1e9, self._now()
        self._steps.on_step(seconds, now)
        self.prober.restart()
        self.instruments.restart()
        self._flow.on_step(seconds)
        self.steady.on_step(seconds)
        self._sensed, self._shown, self._former = {}, self.tracker.fix, None
        self._next_chores = self._announced = -math.inf
        self._born += seconds
        # Neighbours give their old rows to the core until they have heard of the new keys.
        self._handover.void(now + 8 * self._config.interval + 2 * self._period)
        self._alarm = math.inf
        self._settle(now)

    def reading(self, ns: int) -> dict[str, Any]:
        """The node's offset when its clock reads `ns`. docs/clocks.md lists the keys."""
        estimate = self._answering(ns / 1e9).at(ns / 1e9)
        estimate = estimate and self._chart.restore(estimate)
        reading = {
            "format": READING_FORMAT,
            "id": self._setup.id,
            "space": self._setup.space.name,
            "state": estimate.state if estimate else "waiting",
            "offset": estimate and list(estimate.offset),
            "sigma": estimate and list(estimate.sigma),
            "bound": estimate and estimate.bound,
            "anchored": bool(estimate and estimate.anchored),
            "dispute": estimate and estimate.dispute,
            "rate": estimate and list(estimate.rate),
            "age": estimate and estimate.age,
            "root": estimate and estimate.root,
            "epoch": estimate and self.epoch,
            "emulated": self._emulated,
            "finished": self._held and not self.pending,
            "stamps": self.stamps,
            "problems": [f"{what}: {text}" for what, text in self.journal.problems.items()],
            "counters": dict(self.journal.counters),
        }
        if self._setup.space.timed:
            network_ns = ns - round(estimate.offset[0] * 1e9) if estimate else None
            reading["network_ns"] = network_ns
            reading["steady_ns"] = network_ns and self.steady.read(network_ns, ns / 1e9)
        return reading

    def record(self) -> dict[str, Any]:
        """What this node gave to the last finished solve, and the last event of each kind."""
        return {"solve": self._handover.last_solve(), **self.journal.record()}

    @property
    def pending(self) -> bool:
        return self._handover.pending

    @property
    def _period(self) -> float:
        """A clock's rows carry their drift and keep; other rows are values at one moment."""
        return self._flow.period if self._setup.space.timed else self._config.interval

    def _now(self) -> float:
        return self._world.now() / 1e9

    def _answering(self, now: float) -> Tracker:
        """Links take a moment to come up again, and the news of before a reload is still fresh."""
        if self._former:
            old, new = self._former.at(now), self.tracker.at(now)
            if new and (new.anchored or not old or old.state != "tracking"):
                self._former = None
        return self._former or self.tracker

    def _settle(self, now: float) -> None:
        """Pass on a new fix, and set the alarm."""
        fix, shown = self.tracker.fix, self._shown
        if fix and fix is not shown:
            self._shown = fix
            if shown and self._setup.space.timed:
                before, after = (
                    one.courses[0].value + one.courses[0].rate * (now - one.time)
                    for one in (shown, fix)
                )
                # A time that was only provisional is not worth hours of slewing forward.
                if before < after or shown.lineage.grade != Grade.PROVISIONAL:
                    self.steady.on_jump(before - after, now)
            if now - self._announced > 0.9 * min(self._setup.timing.epoch_interval, 1.0):
                self._announced = now
                self._world.on_fix()
        if self._flow.pace.pause != self.prober.interval:
            self.prober.set_interval(self._flow.pace.pause)
        probing = math.inf if self._held else self.prober.deadline
        due = max(now, min(self._next_chores, self._flow.deadline, probing))
        if due < self._alarm:
            self._alarm = due
            self._world.wake(due - now)

    def _do_chores(self, now: float) -> None:
        if self._born == -math.inf:
            self._born = now
        probes_only = self.probed and not self._config.sources
        pause = self._period if probes_only else self._config.interval
        # A node that has just started, or woken, must not wait out a long interval.
        if now - self._next_chores > 2 * pause:
            self._born = now
        pause = min(pause, max(0.1, (now - self._born) / 4))
        # Uneven, so that no two nodes stay in each other's way.
        self._next_chores = now + pause * self._chance.uniform(0.8, 1.2)
        self._steps.look(now)
        if self._held:
            self._sensed = {}
            return
        self.stamps = self.prober.stamps()
        for peer, note in self.instruments.tick(now):
            self._world.send_note(peer, note)
        self._sensed = self.instruments.estimates(now)
        for peer in self._sensed:
            self._flow.ask(peer, now)
        if probes_only or now - self._handover.time >= min(pause, self._period) / 2:
            self._hand_over(now)

    def _measured(self, peer: str, now: float) -> Difference | None:
        probed, sensed = self.prober.estimate(peer, now), self._sensed.get(peer)
        # One sample says nothing of the rate, so it cannot be carried to another time.
        if not (sensed and sensed.courses[0].rate_variance):
            return probed
        return combined([probed, sensed], 0) if probed else sensed.at(now)

    def _hand_over(self, now: float) -> None:
        rows: Rows = {}
        for peer in self.probed:
            if link := self.prober.estimate(peer, now):
                rows[peer] = self._flow.probed_rows(peer, link)
        for peer, link in self._sensed.items():
            rows[peer] = rows.get(peer, []) + self.instruments.rows(peer, link, self._period)
        # Even with nothing new, a root needs the time, to date its answers.
        held = self._chart.restore_held(held_offset(self.tracker.fix, self._chart.setup.space, now))
        self._world.measure(self._handover.give(rows, now), held._replace(rest=self._flow.rest))
