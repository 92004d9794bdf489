"""An asyncio loop that calls a reader straight from its selector.

An agent wakes, reads a message and sleeps, over and over. With many agents on a core, each waking
starts with cold caches, and a full turn of asyncio's loop is a large part of its cost. So while one
descriptor alone is ready, and its reader schedules nothing, this loop does not take that turn.
"""

import asyncio
import os
import select
import selectors
from collections.abc import Callable, Coroutine
from functools import partial
from time import monotonic
from typing import Any, TypeVar

_T = TypeVar("_T")
_LONGEST_WAIT = 86_400.0
# Agents per core. With far more, a yield costs a turn of all the others.
_CROWD = range(16, 129)


def run_directly(main: Coroutine[Any, Any, _T], *, among: int = 1) -> _T:
    """As `asyncio.run`, for a process that is all agent. `among` counts those that solve here."""
    if not hasattr(select, "epoll"):
        return asyncio.run(main)
    crowded = among // len(os.sched_getaffinity(0)) in _CROWD
    with asyncio.Runner(loop_factory=partial(DirectLoop, crowded=crowded)) as runner:
        return runner.run(main)


def yield_in_a_crowd() -> None:
    """Among many agents, let other threads run before each sleep.

    This suits a transport whose own thread moves the messages: more of a round's have then come at
    the next look. Without such a thread it only hands the processor to other programs.
    """
    if isinstance(loop := asyncio.get_running_loop(), DirectLoop):
        loop.selector.yields = loop.crowded


class _Selector(selectors.DefaultSelector):
    def __init__(self, on_error: Callable[[Exception], object]) -> None:
        super().__init__()
        self.readers: dict[tuple[int, int], Callable[[], object]] = {}
        """By what epoll says when the descriptor is readable."""
        self.loop_has_work = False
        self.yields = False
        self._on_error = on_error
        self._epoll = select.epoll.fromfd(os.dup(self.fileno()))

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        left = _LONGEST_WAIT if timeout is None else timeout
        end, epoll, readers = monotonic() + left, self._epoll, self.readers
        self.loop_has_work = False
        while left > 0 and not self.loop_has_work:
            if not self.yields:
                ready = epoll.poll(left, 2)
            elif not (ready := epoll.poll(0, 2)):
                os.sched_yield()
                ready = epoll.poll(max(0.0, end - monotonic()), 2)
            if len(ready) != 1 or (read := readers.get(ready[0])) is None:
                break
            try:
                read()
            except Exception as error:
                self._on_error(error)
            left = end - monotonic()
        return super().select(0)

    def close(self) -> None:
        self._epoll.close()
        super().close()


class DirectLoop(asyncio.SelectorEventLoop):
    """Readers do not get a `contextvars` context of their own."""

    def __init__(self, *, crowded: bool) -> None:
        self.crowded = crowded
        self.selector = _Selector(partial(self.call_soon, _raise))
        super().__init__(self.selector)

    def add_reader(self, fd: Any, callback: Any, *args: Any) -> None:  # type: ignore[override]
        super().add_reader(fd, callback, *args)
        self.selector.readers[_readable(fd)] = partial(callback, *args) if args else callback

    def remove_reader(self, fd: Any) -> bool:
        self.selector.readers.pop(_readable(fd), None)
        return super().remove_reader(fd)

    def call_soon(self, *args: Any, **options: Any) -> asyncio.Handle:  # type: ignore[override]
        self.selector.loop_has_work = True
        return super().call_soon(*args, **options)

    def call_at(self, *args: Any, **options: Any) -> asyncio.TimerHandle:  # type: ignore[override]
        self.selector.loop_has_work = True
        return super().call_at(*args, **options)

    def stop(self) -> None:
        self.selector.loop_has_work = True
        super().stop()


def _readable(file: Any) -> tuple[int, int]:
    return file if isinstance(file, int) else file.fileno(), select.EPOLLIN


def _raise(error: Exception) -> None:
    """Inside a callback, so that the loop reports it as it would the reader's."""
    raise error
