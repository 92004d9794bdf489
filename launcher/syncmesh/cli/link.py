"""`syncmesh link`."""

from typing import Literal

from syncmesh.errors import InputError
from syncmesh.options import DEFAULT_RUN_DIR, RunDir
from syncmesh.results.terminal import fail, say


def link(
    a: str, b: str, state: Literal["down", "up"], /, *, run_dir: RunDir = DEFAULT_RUN_DIR
) -> int:
    """Cut or restore a link of a running network. A cut lasts until both its ends restart.

    Exit status: 0 both ends did it; 3 one did; 1 neither answered.

    Parameters
    ----------
    a
        The node at one end.
    b
        The node at the other.
    state
        down drops all that they send each other, and up restores the link.
    """
    import asyncio

    from syncmesh.backends.attach import Attachment
    from syncmesh.backends.live.links import neighbours_of
    from syncmesh.backends.manifest import read_manifest
    from syncmesh.network.wording import quote, suggestion
    from syncmesh.results.figures import names

    manifest = read_manifest(run_dir)
    neighbours = neighbours_of(manifest.network)
    for node in (a, b):
        if node not in neighbours:
            raise InputError(f"{run_dir} has no node {quote(node)}{suggestion(node, neighbours)}")
    if b not in neighbours[a]:
        raise InputError(
            f"there is no link between {quote(a)} and {quote(b)}: "
            f"{quote(a)} is linked to {names(sorted(neighbours[a])) or 'no node'}"
        )
    do = "cut" if state == "down" else "restore"
    with Attachment(manifest) as attachment:
        requests = {a: {"do": do, "peer": b}, b: {"do": do, "peer": a}}
        answers = asyncio.run(attachment.ask_each(requests))
    for node, why in answers.absent.items():
        fail(f"{quote(node)} did not {do} its end: {why}")
    if not answers.absent:
        say(f"The link between {quote(a)} and {quote(b)} is {state}.")
    return 0 if not answers.absent else 3 if answers.replies else 1
