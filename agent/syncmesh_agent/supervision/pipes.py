"""Lines over a descriptor, without blocking and without an event loop."""

import os
import selectors
from collections.abc import Callable
from contextlib import suppress

_CHUNK = 1 << 16


class Lines:
    """Owns the descriptor. Whoever runs the selector calls each ready key's data with its mask."""

    def __init__(
        self,
        selector: selectors.BaseSelector,
        descriptor: int,
        on_line: Callable[[bytes], None] | None,
        on_end: Callable[[], None],
    ) -> None:
        """With no `on_line` nothing is read."""
        self._selector = selector
        self._descriptor = descriptor
        self._on_line = on_line
        self._on_end = on_end
        self._partial = bytearray()
        self._unsent = bytearray()
        self._mask = 0
        self._open = True
        os.set_blocking(descriptor, False)
        self._watch()

    @property
    def backlog(self) -> int:
        return len(self._unsent)

    def write(self, line: bytes) -> None:
        if self._open:
            self._unsent += line
            if not self._mask & selectors.EVENT_WRITE:
                self._flush()

    def wait_for_room(self, patience: float) -> None:
        """Serve this descriptor alone, so that whoever feeds it has to wait too."""
        with selectors.PollSelector() as alone:
            alone.register(self._descriptor, selectors.EVENT_WRITE)
            alone.select(patience)
        self._flush()

    def read(self) -> None:
        if not self._open or self._on_line is None:
            return
        try:
            data = os.read(self._descriptor, _CHUNK)
        except BlockingIOError:
            return
        except ConnectionError:
            data = b""
        if not data:
            self._finish()
            return
        self._partial += data
        if b"\n" in data:
            *lines, self._partial = self._partial.split(b"\n")
            for line in lines:
                self._on_line(bytes(line) + b"\n")

    def close(self) -> None:
        if self._open:
            self._open = False
            self._watch()
            os.close(self._descriptor)

    def _finish(self) -> None:
        self.close()
        self._on_end()

    def _on_ready(self, mask: int) -> None:
        if mask & selectors.EVENT_READ:
            self.read()
        if mask & selectors.EVENT_WRITE and self._open:
            self._flush()

    def _flush(self) -> None:
        try:
            with suppress(BlockingIOError):
                del self._unsent[: os.write(self._descriptor, self._unsent)]
        except ConnectionError:
            self._unsent.clear()
            # A descriptor that is also read ends when its last lines have been.
            if self._on_line is None:
                self._finish()
        self._watch()

    def _watch(self) -> None:
        reading = selectors.EVENT_READ if self._on_line else 0
        writing = selectors.EVENT_WRITE if self._unsent else 0
        mask = reading | writing if self._open else 0
        if mask != self._mask:
            if self._mask:
                self._selector.unregister(self._descriptor)
            if mask:
                self._selector.register(self._descriptor, mask, self._on_ready)
            self._mask = mask
