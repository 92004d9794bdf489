"""`syncmesh down`."""

from syncmesh.options import DEFAULT_RUN_DIR, RunDir
from syncmesh.results.terminal import fail, say


def down(*, run_dir: RunDir = DEFAULT_RUN_DIR) -> int:
    """Stop a running network. Its logs stay; `collect` its result first.

    Exit status: 0 no agent runs any more; 1 some could not be reached.
    """
    import asyncio

    from syncmesh.backends.attach import Attachment
    from syncmesh.backends.launch.run_folder import forget_network, has_ended
    from syncmesh.backends.manifest import read_manifest
    from syncmesh.results.figures import count, names

    if has_ended(run_dir):
        say(f"The run in {run_dir} has already ended.")
        return 0
    manifest = read_manifest(run_dir)
    with Attachment(manifest) as attachment:
        answers = asyncio.run(attachment.stop())
    stopped = count(len(manifest.contacts) - len(answers.absent), "agent")
    idle = f" Not running: {names(sorted(answers.down))}." if answers.down else ""
    say(f"Stopped {stopped}.{idle}")
    if silent := sorted(answers.absent.keys() - answers.down - set(manifest.boards)):
        fail(f"no answer from {names(silent)}: run this again when their hosts are within reach")
        return 1
    if not manifest.is_deployment:
        forget_network(run_dir)
    return 0
