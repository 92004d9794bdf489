"""Unix sockets in deep folders."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_LONGEST_NAME = 100


@contextlib.contextmanager
def short_name(path: Path) -> Iterator[str]:
    """A name for `path` that fits the hundred-odd bytes of a socket address, on Linux."""
    if len(os.fsencode(path)) <= _LONGEST_NAME or not hasattr(os, "O_PATH"):
        yield str(path)
        return
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
