"""`syncmesh wait`."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from syncmesh.errors import InputError, LaunchError
from syncmesh.options import DEFAULT_RUN_DIR, RunDir
from syncmesh.results.terminal import say, warn

if TYPE_CHECKING:
    from syncmesh.backends.manifest import Manifest
    from syncmesh.operations.poll import Poll

_POLL_INTERVAL = 0.25


def wait(
    *,
    run_dir: RunDir = DEFAULT_RUN_DIR,
    tol: float | None = None,
    timeout: float = 60.0,
    everyone: Annotated[bool, Parameter(name="--all", negative=())] = False,
) -> int:
    """Block until a running network has converged, or a live one is tracking.

    Exit status: 0 it has; 3 it has, but nodes or links were lost; 1 the time ran out, or it ended
    without converging.

    Parameters
    ----------
    tol
        For a live network, the largest sigma to accept, in the offset's unit (seconds for clocks).
        Otherwise the largest error bound, in standard deviations.
    timeout
        Seconds to wait; inf for ever.
    everyone
        Also wait for nodes that are missing or cut off, as after installing or restarting one.
        Lost links alone are then a warning, and the status is never 3.
    """
    import asyncio

    from syncmesh.backends.live.announcement import announced
    from syncmesh.backends.manifest import read_manifest

    for flag, value in (("--tol", tol), ("--timeout", timeout)):
        if value is not None and not value > 0:
            raise InputError(f"{flag} must be above 0, got {value:g}")
    poll = asyncio.run(_wait(read_manifest(run_dir), tol, timeout, everyone))
    if poll.state == "not_converged":
        raise LaunchError(f"{poll.summary()}; see `syncmesh status`")
    if not _within(poll, tol):
        remedy = "a longer --duration" if poll.sensing else "that --tol and --stop certified"
        raise LaunchError(
            f"{poll.summary()}. The agents have stopped short of --tol {tol:g}: "
            f"start them with {remedy}"
        )
    if words := announced(poll.network):
        warn(words)
    say(poll.summary_with_names())
    if everyone and poll.degraded:
        warn("some links are not in use: see `syncmesh status`")
    return 3 if poll.degraded and not everyone else 0


async def _wait(manifest: "Manifest", tol: float | None, seconds: float, everyone: bool) -> "Poll":
    import asyncio

    from syncmesh.backends.attach import Attachment
    from syncmesh.operations.poll import Poll

    last_seen = "not every agent has answered"
    with Attachment(manifest) as attachment, suppress(TimeoutError):
        async with asyncio.timeout(seconds if seconds < math.inf else None):
            async for answers in attachment.poll("report", _POLL_INTERVAL):
                poll = Poll.of(manifest.network, answers)
                last_seen = poll.summary_with_names()
                if everyone and poll.stragglers and poll.state != "not_converged":
                    continue
                if poll.finished or (poll.tracking and _within(poll, tol)):
                    return poll
    raise LaunchError(f"timed out after {seconds:g} s: {last_seen}")


def _within(poll: "Poll", tol: float | None) -> bool:
    return tol is None or (poll.error is not None and poll.error <= tol)
