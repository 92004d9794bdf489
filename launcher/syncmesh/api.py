"""The Python API. Keywords are the command line's options, with underscores."""

import asyncio
import contextlib
import inspect
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from syncmesh.analysis.analysis_options import (
    COVARIANCE_NEEDS_SOLVE,
    AnalyzeOptions,
    CheckOptions,
    DesignOptions,
    SolveOptions,
    SweepOptions,
)
from syncmesh.backends.live.sensing_plan import is_live
from syncmesh.backends.plan import Progress
from syncmesh.errors import InputError
from syncmesh.inputs.load import Source, load_network
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.method_choice import method_name
from syncmesh.network.model import Network
from syncmesh.network.wording import suggestion
from syncmesh.options import LaunchOptions, MethodOptions, TrackingOptions
from syncmesh.planning import carry_out, conclude_run, make_plan
from syncmesh.results.result import Result

if TYPE_CHECKING:
    from syncmesh.analysis.design import Design
    from syncmesh.analysis.overview import Analysis
    from syncmesh.analysis.sweep import Sweep

Value = TypeVar("Value")
OnProgress = Callable[[Progress], object]

# These take more from Python than from a command line, and whatever reads them checks them.
_CHECKED_WHEN_READ = {
    *(field.name for field in fields(SourceOptions)),
    *("covariance", "at", "kappas", "estimators", "method_option"),
}


def load(source: Source, **options: Any) -> Network:
    """Read a source once, to pass to the other functions."""
    (reading,) = _sort(options, SourceOptions)
    return load_network(source, reading)


def solve(source: Source, *, progress: OnProgress | None = None, **options: Any) -> Result:
    """The central solution, as `syncmesh solve` gives it."""
    from syncmesh.results.assemble import result_of_solve

    reading, solving = _sort(options, SourceOptions, SolveOptions)
    tell = _callback(progress)
    tell(Progress(phase="computing", nodes=0, task="reading the source"))
    return result_of_solve(load_network(source, reading), solving, tell)


def analyze(source: Source, **options: Any) -> "Analysis":
    """How well a network determines its offsets, as `syncmesh analyze` shows it."""
    from syncmesh.analysis.overview import analysis_of

    reading, asked = _sort(options, SourceOptions, AnalyzeOptions)
    return analysis_of(load_network(source, reading), asked)


def design(source: Source, **options: Any) -> "Design":
    """The best links to add, as `syncmesh design` finds them."""
    from syncmesh.analysis.design import design_links

    reading, asked = _sort(options, SourceOptions, DesignOptions)
    return design_links(load_network(source, reading), asked)


def sweep(source: Source, **options: Any) -> "Sweep":
    """The estimators' error against noise, as `syncmesh sweep` measures it."""
    from syncmesh.analysis.sweep import sweep_of

    sigmas = options.pop("sigmas", None)  # Levels here, but a switch for `run` and `solve`.
    reading, asked = _sort(options, SourceOptions, SweepOptions)
    return sweep_of(load_network(source, reading), replace(asked, sigmas=sigmas), reading)


async def run_async(
    source: Source, *, progress: OnProgress | None = None, **options: Any
) -> Result:
    """Start one agent per node and wait for their answer, as `syncmesh run` does.

    Not converging is a `Result.status`, not an error. Cancelling the task ends the agents. So does
    an exception in `progress`, which is raised here once they have gone.
    """
    if "covariance" in options:
        raise InputError(COVARIANCE_NEEDS_SOLVE)
    if "method" in options:
        simulated = options.get("backend") == "sim"
        options["method"] = method_name(options["method"], simulated=simulated)
    by_round = isinstance(options.get("history"), bool) and options.pop("history")
    reading, method, launch, tracking, checks = _sort(
        options, SourceOptions, MethodOptions, LaunchOptions, TrackingOptions, CheckOptions
    )
    tell = _callback(progress)
    plan = await asyncio.to_thread(make_plan, source, reading, method, launch, tracking)
    if by_round and is_live(plan):
        raise InputError("history=True is for stored measurements: give a live run a file's path")
    plan = replace(plan, by_round=by_round or plan.by_round)
    checks.instant(plan.network)  # Refuses a bad one before the agents start.
    nodes, raised = len(plan.network.node_ids), list[Exception]()

    def on_progress(now: Progress) -> None:
        # A backend would take the caller's OSError or TimeoutError for one of its own.
        try:
            if not raised:
                tell(now)
        except Exception as error:
            raised.append(error)
            plan.interrupt.set()

    tell(Progress(phase="starting", nodes=nodes))
    outcome = await carry_out(replace(plan, on_progress=on_progress), launch.backend)
    if raised:
        raise raised[0]
    reports = outcome.reports.values()
    tell(
        Progress(
            phase="computing",
            task="assessing the answer",
            nodes=nodes,
            ready=sum(report.final for report in reports),
            lost=len(outcome.lost),
            rounds=max((report.rounds for report in reports), default=0),
        )
    )
    return await asyncio.to_thread(conclude_run, plan, outcome, launch.backend, checks)


def run(source: Source, *, progress: OnProgress | None = None, **options: Any) -> Result:
    """`run_async` as an ordinary call. It also works inside an event loop, as in a notebook."""
    start = partial(run_async, source, progress=progress, **options)
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        inside_loop = False
    else:
        inside_loop = True
    return _run_in_thread(start) if inside_loop else asyncio.run(start())


def _run_in_thread(start: Callable[[], Coroutine[Any, Any, Value]]) -> Value:
    running: Future[asyncio.Task[Value]] = Future()

    async def main() -> Value:
        task = asyncio.create_task(start())
        running.set_result(task)
        return await task

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(asyncio.run, main())
        try:
            return done.result()
        except KeyboardInterrupt:
            task = running.result()
            with contextlib.suppress(RuntimeError):  # The loop has just closed.
                task.get_loop().call_soon_threadsafe(task.cancel)
            raise


def _callback(progress: OnProgress | None) -> OnProgress:
    if progress is None:
        return lambda now: None
    if not callable(progress) or inspect.iscoroutinefunction(progress):
        raise InputError(f"progress={progress!r}: give a plain function that takes a Progress")
    return progress


def _sort(options: dict[str, Any], *kinds: type) -> list[Any]:
    """One object of each kind, from the keywords that name its fields."""
    from pydantic import TypeAdapter, ValidationError

    types: dict[str, Any] = {field.name: field.type for kind in kinds for field in fields(kind)}
    checked = {}
    for name, value in options.items():
        if name not in types:
            raise InputError(f"unknown option {name!r}{suggestion(name, types)}")
        if name in _CHECKED_WHEN_READ:
            checked[name] = value
            continue
        try:
            checked[name] = TypeAdapter(types[name]).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{name}={value!r}: {error.errors()[0]['msg']}") from None
    return [
        kind(**{field.name: checked[field.name] for field in fields(kind) if field.name in checked})
        for kind in kinds
    ]
