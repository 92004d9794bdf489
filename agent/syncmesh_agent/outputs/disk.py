"""Writes that may block, done in a thread: a slow card or a full pipe must not stop the node."""

import asyncio
import contextlib
import os
import queue
import stat
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.tracking.journal import Journal

ROTATE_BYTES = 16 << 20
_BACKLOG = 64
_GOODBYE_SECONDS = 1.0


class Writer:
    def __init__(self, subject: str, write: Callable[[bytes], None], journal: Journal) -> None:
        self._subject, self._write, self._journal = subject, write, journal
        self._queue: queue.Queue[bytes | None] = queue.Queue(_BACKLOG)
        self._failure: str | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)

    async def __aenter__(self) -> Self:
        self._thread.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put_nowait(None)
            await asyncio.to_thread(self._thread.join, _GOODBYE_SECONDS)

    def put(self, content: bytes) -> None:
        failure = self._failure
        try:
            self._queue.put_nowait(content)
        except queue.Full:
            failure = "writing is too slow, so some is left out"
        if failure:
            self._journal.problem(self._subject, "write_failures", failure)
        else:
            self._journal.mended(self._subject)

    def _work(self) -> None:
        while (content := self._queue.get()) is not None:
            try:
                self._write(content)
                self._failure = None
            except OSError as error:
                self._failure = f"cannot be written: {error.strerror}"


def line_appender(path: Path | None) -> Callable[[bytes], None]:
    """Appends to a file, which becomes `NAME.1` when it is large; or to standard output."""
    if path is None:
        return _print
    try:
        if not path.is_fifo():
            path.open("ab").close()
    except OSError as error:
        raise ConfigError(f"sensing.stream: {path} cannot be written: {error.strerror}") from None

    def append(line: bytes) -> None:
        with path.open("ab") as file:
            file.write(line)
        # A link, such as /dev/stdout, must stay where it is.
        status = path.lstat()
        if stat.S_ISREG(status.st_mode) and status.st_size > ROTATE_BYTES:
            path.replace(path.with_name(f"{path.name}.1"))

    return append


def replace_file(path: Path, content: bytes) -> None:
    """A crash or a power cut leaves the old file or the new one. This blocks."""
    draft = path.with_name(f".{path.name}.tmp")
    draft.unlink(missing_ok=True)
    with draft.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _print(line: bytes) -> None:
    # Not through sys.stdout, whose lock a blocked thread would hold when the process exits.
    while line:
        line = line[os.write(1, line) :]
