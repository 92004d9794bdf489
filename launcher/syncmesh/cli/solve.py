"""`syncmesh solve`."""
# ruff: noqa: B008 (the defaults are frozen)

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from syncmesh.analysis.analysis_options import SolveOptions
from syncmesh.cli.groups import METHOD, OUTPUT, SOURCE
from syncmesh.cli.output import Outputs
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import note

if TYPE_CHECKING:
    from syncmesh.backends.plan import Progress

_FIRST_PAUSE = 3.0
_LONGEST_PAUSE = 30.0


def solve(
    source: str,
    /,
    *,
    outputs: Annotated[Outputs, OUTPUT] = Outputs(),
    options: Annotated[SolveOptions, METHOD] = SolveOptions(),
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Compute the maximum-likelihood offsets centrally, with no agents.

    The result has the same form as that of `run`.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    """
    outputs.check(source, reading.fix_file, options.covariance)
    with outputs.even_if_interrupted(options.method, "central"):
        from syncmesh.inputs.load import load_network
        from syncmesh.results.assemble import result_of_solve

        with _commentary() as on_progress:
            network = load_network(source, reading)
            outputs.check_space(network.space)
            result = result_of_solve(network, options, on_progress)
        return outputs.deliver(result)


@contextmanager
def _commentary() -> Iterator[Callable[["Progress"], None]]:
    """Say what a long solve is doing. One factorisation can take minutes, so a thread does it."""
    task, began, done = "reading the source", time.monotonic(), threading.Event()

    def on_progress(progress: "Progress") -> None:
        nonlocal task
        task = progress.task or task

    def narrate() -> None:
        pause = _FIRST_PAUSE
        while not done.wait(pause):
            note(f"{task} ({time.monotonic() - began:,.0f} s)")
            pause = min(1.3 * pause, _LONGEST_PAUSE)

    narrator = threading.Thread(target=narrate, daemon=True)
    narrator.start()
    try:
        yield on_progress
    finally:
        done.set()
        narrator.join()
