"""Ctrl-C and its kin end a run in good order, so that what was found is still saved."""

import asyncio
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from syncmesh.platforms import ending_signals

# Signals often come in pairs. One that comes later than this means that the user wants out.
_GRACE_SECONDS = 3.0


@contextmanager
def interrupting(interrupt: asyncio.Event) -> Iterator[asyncio.Runner]:
    """An event loop whose `interrupt` is set by Ctrl-C, or another signal to end."""
    first: float | None = None

    def on_signal(number: int, frame: FrameType | None) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            loop.call_soon_threadsafe(interrupt.set)
        elif time.monotonic() - first > _GRACE_SECONDS:
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, *ending_signals()]
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        before = {number: signal.signal(number, on_signal) for number in numbers}
        try:
            yield runner
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
