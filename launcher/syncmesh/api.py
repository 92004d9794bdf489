"""The Python API. Keywords are the command line's options, with underscores."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import fields
from functools import partial
from typing import Any, TypeVar

from syncmesh.errors import InputError
from syncmesh.inputs.load import load_network
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.network.model import Network
from syncmesh.network.wording import suggestion
from syncmesh.options import (
    COVARIANCE_NEEDS_SOLVE,
    CheckOptions,
    LaunchOptions,
    MethodOptions,
    SolveOptions,
    TrackingOptions,
)
from syncmesh.planning import Source, carry_out, conclude_run, make_plan
from syncmesh.results.result import Result

Value = TypeVar("Value")


def load(source: Source, **options: Any) -> Network:
    """Read a file, a generator such as `"ring:16"` or a NetworkX graph, to run or solve later."""
    (reading,) = _sort(options, SourceOptions)
    return load_network(source, reading)


def solve(source: Source, **options: Any) -> Result:
    """The central solution, as `syncmesh solve` gives it."""
    from syncmesh.results.assemble import result_of_solve

    reading, solving = _sort(options, SourceOptions, SolveOptions)
    return result_of_solve(load_network(source, reading), solving)


async def run_async(source: Source, **options: Any) -> Result:
    """Start one agent per node and wait for their answer, as `syncmesh run` does.

    Not converging is a `Result.status`, not an error. Cancelling the task ends the agents.
    """
    if "covariance" in options:
        raise InputError(COVARIANCE_NEEDS_SOLVE)
    reading, method, launch, tracking, checks = _sort(
        options, SourceOptions, MethodOptions, LaunchOptions, TrackingOptions, CheckOptions
    )
    plan = await asyncio.to_thread(make_plan, source, reading, method, launch, tracking)
    outcome = await carry_out(plan, launch.backend)
    return await asyncio.to_thread(conclude_run, plan, outcome, launch.backend, checks)


def run(source: Source, **options: Any) -> Result:
    """`run_async` as an ordinary call. It also works inside an event loop, as in a notebook."""
    start = partial(run_async, source, **options)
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


def _sort(options: dict[str, Any], *kinds: type) -> list[Any]:
    """One object of each kind, from the keywords that name its fields."""
    from pydantic import TypeAdapter, ValidationError

    types: dict[str, Any] = {field.name: field.type for kind in kinds for field in fields(kind)}
    checked = {}
    for name, value in options.items():
        if name not in types:
            raise InputError(f"unknown option {name!r}{suggestion(name, types)}")
        if name in SourceOptions.__dataclass_fields__:  # The reader checks its own.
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
