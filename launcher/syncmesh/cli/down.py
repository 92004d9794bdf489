"""`syncmesh down`."""

from pathlib import Path

from syncmesh.results.terminal import fail, say


def down(*, run_dir: Path | None = None) -> int:
    """Stop a running network. Its logs stay; `collect` its result first.

    Exit status: 0 all agents have stopped; 1 some could not be reached.

    Parameters
    ----------
    run_dir
        The run or deployment folder. Default: ./syncmesh-run.
    """
    import asyncio

    from syncmesh.backends.attach import Attachment
    from syncmesh.backends.launch.run_folder import forget_network, has_ended
    from syncmesh.backends.manifest import DEFAULT_RUN_DIR, read_manifest
    from syncmesh.results.figures import count, names

    folder = run_dir or DEFAULT_RUN_DIR
    if has_ended(folder):
        say(f"The run in {folder} has already ended.")
        return 0
    manifest = read_manifest(folder)
    with Attachment(manifest) as attachment:
        answers = asyncio.run(attachment.stop())
    say(f"Stopped {count(len(manifest.contacts) - len(answers.absent), 'agent')}.")
    if answers.absent:
        fail(f"no answer from {names(sorted(answers.absent))}: already down, or out of reach")
        return 1
    if not manifest.is_deployment:
        forget_network(folder)
    return 0
