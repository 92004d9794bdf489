"""The `sim` backend: a whole network in this process, in virtual time."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

from syncmesh.backends.live import sensing_plan as sensing
from syncmesh.backends.live.logbook import READ_INTERVAL, Logbook
from syncmesh.backends.plan import Outcome, Plan
from syncmesh.backends.setups import node_setups
from syncmesh.backends.sim.virtual_network import Simulator
from syncmesh.backends.sim.virtual_sensing import EPOCH
from syncmesh.memory import no_collections
from syncmesh.network.model import Network
from syncmesh_agent.config.sensing_section import parse_sensing
from syncmesh_agent.protocol.epoch import Epoch
from syncmesh_agent.solver.setup import NodeTiming, Settings

Ending = Literal["settled", "timeout", "interrupted"]

_STEPS_PER_LOOK = 25
_SECONDS_PER_SLICE = 0.1
_LAST_SOLVE_PATIENCE = 120.0
# All simulated nodes start at once, so one that does not answer soon is dead.
_TIMING = NodeTiming(join_timeout=5.0)


async def run(plan: Plan) -> Outcome:
    began = time.perf_counter()
    plan, simulator = build(plan)
    started = time.perf_counter()
    ended: Ending = "settled"
    with _each_bug_once(), Logbook(plan.network, simulator.truths(), plan.live.history) as logbook:
        duration = plan.live.duration
        steps = _solve(simulator) if duration is None else track(simulator, duration, logbook)
        while _advance(steps, min(plan.deadline, time.monotonic() + _SECONDS_PER_SLICE)):
            if time.monotonic() >= plan.deadline:
                ended = "timeout"
                break
            plan.on_progress(simulator.progress(duration))
            await asyncio.sleep(0)
            if plan.interrupt.is_set():
                ended = "interrupted"
                break
    return replace(_outcome(simulator, ended, began, started), tracking=logbook.summary())


def simulate(network: Network, settings: Settings, seed: int = 0) -> Outcome:
    """Run stored measurements to the end, with no event loop and no time limit."""
    began = time.perf_counter()
    simulator = Simulator(network, node_setups(network, settings, timing=_TIMING), seed)
    started = time.perf_counter()
    steps = _solve(simulator)
    with _each_bug_once():
        while _advance(steps, time.monotonic() + _SECONDS_PER_SLICE):
            pass
    return _outcome(simulator, "settled", began, started)


def build(plan: Plan) -> tuple[Plan, Simulator]:
    """The plan with its defaults, and its nodes, started."""
    plan, sections = sensing.prepare(plan, simulated_from=EPOCH)
    setups = sensing.live_setups(plan, sections, _TIMING)
    configs = {node: parse_sensing(section) for node, section in sections.items()}
    return plan, Simulator(
        plan.network, setups, plan.seed, configs, lambda: time.monotonic() < plan.deadline
    )


def track(simulator: Simulator, duration: float, logbook: Logbook) -> Iterator[None]:
    """Let the nodes measure, and read them once a second. Then solve with all they have."""
    simulator.on_start = logbook.on_start
    for number in range(1, int(duration / READ_INTERVAL) + 1):
        # Off the whole second, where events tend to fall.
        yield from _run_until(simulator, (number - 0.01) * READ_INTERVAL)
        for node in simulator.nodes:
            logbook.add(simulator.now, simulator.sensing[node].reading())
    yield from _run_until(simulator, duration)
    simulator.end_repeats()
    while (calm := simulator.timeline.calm_from()) > simulator.now:
        yield from _run_until(simulator, min(calm, simulator.timeline.next_at))
    simulator.hold()
    give_up = simulator.now + _LAST_SOLVE_PATIENCE
    while True:
        yield from _run_until(simulator, simulator.now + 0.05)
        sensors = (simulator.sensing[node].sensor for node in simulator.nodes)
        last = simulator.now > give_up or not any(sensor.pending for sensor in sensors)
        if last and simulator.watch.settled(simulator.now):
            return


@contextmanager
def _each_bug_once() -> Iterator[None]:
    """All nodes share one log here, and meet a bug in a method together."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        bug, known = repr(record.exc_info and record.exc_info[1]), len(seen)
        seen.add(bug)
        return len(seen) > known

    log = logging.getLogger(Epoch.__module__)
    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


@no_collections()
def _advance(steps: Iterator[None], until: float) -> bool:
    """False once the run is over."""
    return time.monotonic() >= until or any(time.monotonic() >= until for _ in steps)


def _solve(simulator: Simulator) -> Iterator[None]:
    while not simulator.run(_STEPS_PER_LOOK):
        yield


def _run_until(simulator: Simulator, end: float) -> Iterator[None]:
    while not simulator.run_until(end, _STEPS_PER_LOOK):
        yield


def _outcome(simulator: Simulator, ended: Ending, began: float, started: float) -> Outcome:
    simulator.refresh(simulator.nodes)
    reports, lost = simulator.watch.standing(settled=ended == "settled")
    return Outcome(
        ended=ended,
        reports=reports,
        lost=lost,
        startup_s=started - began,
        solve_s=time.perf_counter() - started,
        simulated_s=simulator.now,
        sensing={n: one.status() for n, one in simulator.sensing.items() if n in reports},
    )
