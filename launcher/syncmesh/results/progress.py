"""Progress on standard error: one live line on a terminal, and occasional plain lines elsewhere."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from syncmesh.backends.plan import Progress
from syncmesh.results.terminal import note, printable

_FIRST_PAUSE = 2.0
_LONGEST_PAUSE = 60.0


@contextmanager
def show_progress() -> Iterator[Callable[[Progress], None]]:
    if sys.stderr.isatty():
        from rich.console import Console

        console = Console(stderr=True)
        if console.is_interactive:
            from rich import progress as bars

            columns = (
                bars.SpinnerColumn(),
                bars.TextColumn("{task.description}", markup=False),
                bars.TimeElapsedColumn(),
            )
            # No refresh thread: the launcher forks its agents, and backends report often enough.
            with bars.Progress(
                *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
            ) as live:
                line = live.add_task("starting")
                describe = Describer()
                yield lambda now: live.update(line, description=describe(now), refresh=True)
            return
    yield PlainLines()


class PlainLines:
    """A line at each change of phase, loss of a node or stall, and others at growing intervals."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._describe = Describer()
        self._stage: tuple[str, int, bool] | None = None
        self._pause = _FIRST_PAUSE
        self._due = 0.0
        self._stall_told = -math.inf

    def __call__(self, progress: Progress) -> None:
        now, stage = self._clock(), (progress.phase, progress.lost, bool(progress.stall))
        if self._stage and stage[2] != self._stage[2] and now < self._stall_told + _FIRST_PAUSE:
            return
        if stage[2] and not (self._stage and self._stage[2]):
            self._stall_told = now
        if stage == self._stage:
            if now < self._due:
                return
            self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
        self._stage, self._due = stage, now + self._pause
        note(self._describe(progress))


class Describer:
    """Puts one run's progress in words."""

    def __init__(self) -> None:
        self._live = False

    def __call__(self, progress: Progress) -> str:
        share = f"{progress.ready:,} of {progress.nodes:,}"
        if progress.phase == "starting":
            return f"starting: {share} agents up"
        if progress.phase == "computing":
            return printable(progress.task or "computing")
        if progress.phase == "tracking":
            self._live = True
            ahead = progress.elapsed <= progress.duration < math.inf
            end = f" of {progress.duration:,g}" if ahead else ""
            parts = [f"measuring: {progress.elapsed:,.0f}{end} s"]
        elif self._live:
            # Live nodes finish a solve every second or so, and none knows that it was the last.
            parts = ["finishing: solving with the last measurements"]
        else:
            error = [] if progress.error is None else [f"error {progress.error:.2g}"]
            parts = [f"solving: round {progress.rounds:,}", *error, f"{share} nodes have an answer"]
        if progress.lost:
            parts.append(f"{progress.lost:,} lost")
        return ", ".join(parts) + (f"; {printable(progress.stall)}" if progress.stall else "")
