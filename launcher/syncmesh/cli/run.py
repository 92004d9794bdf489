"""`syncmesh run`."""
# ruff: noqa: B008 (the defaults are frozen)

import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from syncmesh.analysis.analysis_options import COVARIANCE_NEEDS_SOLVE, CheckOptions
from syncmesh.cli.groups import LAUNCH, METHOD, OUTPUT, SOURCE, TRACKING
from syncmesh.cli.output import Outputs
from syncmesh.errors import InputError, LaunchError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.options import (
    LaunchOptions,
    MethodOptions,
    TrackingOptions,
)
from syncmesh.results.terminal import fail, note, say, warn

if TYPE_CHECKING:
    from syncmesh.backends.plan import Outcome, Plan


def run(
    source: str,
    /,
    *,
    outputs: Annotated[Outputs, OUTPUT] = Outputs(),
    checks: Annotated[CheckOptions, OUTPUT] = CheckOptions(),
    method_options: Annotated[MethodOptions, METHOD] = MethodOptions(),
    launch: Annotated[LaunchOptions, LAUNCH] = LaunchOptions(),
    detach: Annotated[bool, Parameter(group=LAUNCH.group, negative=())] = False,
    tracking: Annotated[TrackingOptions, TRACKING] = TrackingOptions(),
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
    covariance: Annotated[Path | None, Parameter(show=False)] = None,
) -> int:
    """Start one agent per node, show progress, print and save the offsets.

    Exit status: 0 converged; 1 not converged, or failed; 2 bad input; 3 converged, but nodes were
    lost; 130 interrupted.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator: ring:16, path:8, star:8, complete:5,
        tree:31, grid:10x10, geometric:100, regular:100. With no measurements, they are emulated.
    detach
        Leave the agents running; see `status`, `wait`, `collect` and `down`.
    """
    began = time.monotonic()
    if covariance:
        raise InputError(COVARIANCE_NEEDS_SOLVE)
    if detach:
        _check_detachable(launch, outputs, checks)
    outputs.check(source, reading.fix_file, launch.broker_password_file, launch.broker_ca_file)
    with outputs.even_if_interrupted(method_options.method, launch.backend):
        from syncmesh.planning import make_plan

        plan = make_plan(source, reading, method_options, launch, tracking)
        outputs.check_space(plan.network.space)
        checks.instant(plan.network)  # Refuses a bad --at before the agents start.
        return _run(replace(plan, detach=detach, made=began), launch.backend, checks, outputs)


def _run(plan: "Plan", backend: str, checks: CheckOptions, outputs: Outputs) -> int:
    from syncmesh.backends.live.announcement import announced
    from syncmesh.cli.signals import interrupting
    from syncmesh.planning import conclude_run

    for warning in plan.network.warnings:
        warn(warning)

    with interrupting(plan.interrupt) as runner:
        outcome = runner.run(_launch(plan, backend))
        if outcome.error:
            fail(outcome.error)
        if outcome.ended == "detached":
            _say_detached(outcome)
            return 0
        result = conclude_run(plan, outcome, backend, checks)
        # The announcement is repeated beside the answer, where it cannot have scrolled away.
        said = tuple(text for text in plan.network.warnings if text != announced(plan.network))
        return outputs.deliver(result, already_warned=said)


async def _launch(plan: "Plan", backend: str) -> "Outcome":
    from syncmesh.backends.plan import Outcome
    from syncmesh.planning import carry_out
    from syncmesh.results.progress import show_progress

    try:
        with show_progress() as on_progress:
            return await carry_out(replace(plan, on_progress=on_progress), backend)
    except LaunchError as error:
        # A script must not find an earlier run's answer in --out.
        return Outcome(ended="failed", reports={}, error=str(error))


def _check_detachable(launch: LaunchOptions, outputs: Outputs, checks: CheckOptions) -> None:
    if launch.backend == "sim":
        raise InputError("--detach needs real processes: leave out --backend sim")
    if outputs != Outputs() or checks != CheckOptions():
        raise InputError(
            "--detach returns before there is a result: give --out, --report, --verify, "
            "--sigmas, --rescale and --at to `syncmesh collect`"
        )


def _say_detached(outcome: "Outcome") -> None:
    say(f"The agents are running, with their files in {outcome.run_dir}.")
    for command in ("status", "wait", "collect", "down"):
        note(f"  syncmesh {command:7} --run-dir {shlex.quote(str(outcome.run_dir))}")
