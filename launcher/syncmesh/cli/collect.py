"""`syncmesh collect`."""
# ruff: noqa: B008 (the defaults are frozen)

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from syncmesh.analysis.analysis_options import CheckOptions
from syncmesh.cli.groups import OUTPUT
from syncmesh.cli.output import Outputs
from syncmesh.options import DEFAULT_RUN_DIR, RunDir
from syncmesh.results.terminal import fail

if TYPE_CHECKING:
    from syncmesh.backends.manifest import Manifest
    from syncmesh.operations.poll import Poll

_TRIES = 15
_PAUSE = 0.3


def collect(
    *,
    run_dir: RunDir = DEFAULT_RUN_DIR,
    outputs: Annotated[Outputs, OUTPUT] = Outputs(),
    checks: Annotated[CheckOptions, OUTPUT] = CheckOptions(),
) -> int:
    """Fetch the result of a running network, and leave it running.

    The result and the exit status are those of `run`.
    """
    import asyncio

    from syncmesh.backends.manifest import MANIFEST_NAME, read_manifest
    from syncmesh.results.assemble import result_of_run
    from syncmesh.results.figures import names

    outputs.check(run_dir / MANIFEST_NAME)
    manifest = read_manifest(run_dir)
    outputs.check_space(manifest.network.space)
    checks.instant(manifest.network)
    poll = asyncio.run(_fetch(manifest))
    outcome, network = poll.outcome(), manifest.network
    if poll.unvouched:
        doubt = (
            f"the agents of {names(poll.unvouched)} are too old to say whether they have the last "
            "update, so the answer is verified against it"
        )
        checks = replace(checks, verify=True)
        network = replace(network, warnings=(*network.warnings, doubt))
    if outcome.error:
        fail(outcome.error)
    result = result_of_run(
        network,
        manifest.settings,
        outcome,
        backend=manifest.backend,
        transport=manifest.transport,
        checks=checks,
    )
    return outputs.deliver(result)


async def _fetch(manifest: "Manifest") -> "Poll":
    """Agents are not asked at one instant, so a live network can be caught in mid-solve."""
    import asyncio

    from syncmesh.backends.attach import Attachment
    from syncmesh.operations.poll import Poll

    with Attachment(manifest) as attachment:
        for _ in range(_TRIES):
            poll = Poll.of(manifest.network, await attachment.ask_all("result"))
            if (poll.settled and not poll.behind) or poll.outdated or not poll.reports:
                break
            await asyncio.sleep(_PAUSE)
    return poll
