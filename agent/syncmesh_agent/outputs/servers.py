"""How the software beside a node gets its offset: a query socket, and chrony."""

import asyncio
import contextlib
import json
import socket
import struct
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.outputs.unix import short_name
from syncmesh_agent.tracking.journal import Journal

Reading = dict[str, Any]

# chrony's sock_sample: a timeval, true minus system time, pulse, leap, padding and "SOCK".
_CHRONY_SAMPLE = struct.Struct("@lldiiii")
_CHRONY_MAGIC = 0x534F434B


def json_line(reading: Reading) -> bytes:
    return json.dumps(reading).encode() + b"\n"


@contextlib.asynccontextmanager
async def query_socket(path: Path, read: Callable[[], Reading]) -> AsyncIterator[None]:
    """Whoever connects gets one line, and is never read from."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(json_line(read()))
        writer.close()

    with socket.socket(socket.AF_UNIX) as listener:
        try:
            with short_name(path) as name:
                _remove_leftover(path, name)
                listener.bind(name)
            # The folder's permissions decide who may ask.
            path.chmod(0o666)  # noqa: ASYNC240
        except OSError as error:
            raise ConfigError(f"sensing.socket: {path}: {error.strerror or error}") from None
        server = await asyncio.start_unix_server(answer, sock=listener)
        try:
            yield
        finally:
            server.close()
            path.unlink(missing_ok=True)  # noqa: ASYNC240


def _remove_leftover(path: Path, name: str) -> None:
    if not path.is_socket():
        if path.exists():
            raise ConfigError(f"sensing.socket: {path} exists and is not a socket")
        return
    with socket.socket(socket.AF_UNIX) as caller:
        caller.setblocking(False)
        try:
            caller.connect(name)
        except ConnectionRefusedError:
            path.unlink()
        else:
            raise ConfigError(f"sensing.socket: another program is serving {path}")


def feed_chrony(path: Path, reading: Reading, journal: Journal) -> None:
    """Tell chronyd how far the system clock is from network time. What it does is up to it."""
    seconds, nanoseconds = divmod(reading["system_ns"], 10**9)
    behind = (reading["network_ns"] - reading["system_ns"]) / 1e9
    sample = _CHRONY_SAMPLE.pack(seconds, nanoseconds // 1000, behind, 0, 0, 0, _CHRONY_MAGIC)
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, short_name(path) as name:
            sender.setblocking(False)
            sender.sendto(sample, name)
    except OSError as error:
        journal.problem(f"chrony {path}", "chrony_failures", error.strerror or str(error))
    else:
        journal.mended(f"chrony {path}")
