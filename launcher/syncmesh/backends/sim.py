"""The `sim` backend: a whole network in this process, in virtual time."""

import asyncio
import time
from typing import Literal

from syncmesh.backends.plan import Outcome, Plan
from syncmesh.backends.setups import node_setups
from syncmesh.backends.simulator import Simulator
from syncmesh.network.model import Network
from syncmesh_agent.protocol.setup import Settings, Timing

_STEPS_PER_SLICE = 5_000
# All simulated nodes start at once, so one that does not answer soon is dead.
_TIMING = Timing(join_timeout=5.0)


async def run(plan: Plan) -> Outcome:
    began = time.perf_counter()
    simulator = _build(plan.network, plan.settings, plan.seed)
    started = time.perf_counter()
    ended: Literal["settled", "timeout", "interrupted"] = "settled"
    while not simulator.run(_STEPS_PER_SLICE):
        _refresh(simulator, [n for n, r in simulator.watch.reports.items() if r.root in (n, None)])
        plan.on_progress(simulator.watch.progress())
        await asyncio.sleep(0)
        if plan.interrupt.is_set():
            ended = "interrupted"
            break
        if plan.timeout is not None and time.perf_counter() - began >= plan.timeout:
            ended = "timeout"
            break
    return _outcome(simulator, ended, began, started)


def simulate(network: Network, settings: Settings, seed: int = 0) -> Outcome:
    """Run to the end, with no event loop and no time limit."""
    began = time.perf_counter()
    simulator = _build(network, settings, seed)
    started = time.perf_counter()
    while not simulator.run(_STEPS_PER_SLICE):
        pass
    return _outcome(simulator, "settled", began, started)


def _build(network: Network, settings: Settings, seed: int) -> Simulator:
    return Simulator(network, node_setups(network, settings, timing=_TIMING), seed)


def _refresh(simulator: Simulator, nodes: list[str]) -> None:
    for node in nodes:
        simulator.watch.on_report(simulator.nodes[node].report(), simulator.now)


def _outcome(
    simulator: Simulator,
    ended: Literal["settled", "timeout", "interrupted"],
    began: float,
    started: float,
) -> Outcome:
    _refresh(simulator, list(simulator.nodes))
    return Outcome(
        ended=ended,
        reports=simulator.watch.reports,
        lost=simulator.watch.lost,
        startup_s=started - began,
        solve_s=time.perf_counter() - started,
        simulated_s=simulator.now,
    )
