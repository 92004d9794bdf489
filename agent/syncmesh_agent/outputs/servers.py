"""How the software beside a node gets its offset: a query socket, metrics, and chrony."""

import asyncio
import contextlib
import json
import socket
import struct
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.outputs.unix import short_name
from syncmesh_agent.tracking.journal import Journal

Reading = dict[str, Any]

# chrony's sock_sample: a timeval, true minus system time, pulse, leap, padding and "SOCK".
_CHRONY_SAMPLE = struct.Struct("@lldiiii")
_CHRONY_MAGIC = 0x534F434B
_REQUEST_SECONDS = 5.0
_MOST_SCRAPES = 16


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


@contextlib.asynccontextmanager
async def metrics_server(port: int, read: Callable[[], Reading]) -> AsyncIterator[int]:
    """Serves `/metrics` on loopback, and gives the port."""
    open_now: set[asyncio.StreamWriter] = set()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        open_now.add(writer)
        try:
            with contextlib.suppress(OSError, EOFError, asyncio.LimitOverrunError):
                async with asyncio.timeout(_REQUEST_SECONDS * (len(open_now) <= _MOST_SCRAPES)):
                    request = await reader.readuntil(b"\r\n\r\n")
                found = request.startswith((b"GET /metrics ", b"GET /metrics?"))
                body = "".join(_metrics(read())).encode() if found else b"see /metrics\n"
                writer.write(
                    b"HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                    b"Content-Length: %d\r\nConnection: close\r\n\r\n%s"
                    % (b"200 OK" if found else b"404 Not Found", len(body), body)
                )
        finally:
            open_now.discard(writer)
            writer.close()

    try:
        server = await asyncio.start_server(answer, "127.0.0.1", port, limit=8192)
    except OSError as error:
        raise ConfigError(f"sensing.metrics_port: {error.strerror}") from None
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()


def _metrics(reading: Reading) -> Iterator[str]:
    node = reading["id"].replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")

    def by_coordinate(key: str) -> dict[str, float]:
        return {f',coordinate="{at}"': part for at, part in enumerate(reading[key] or ())}

    age = {} if reading["age"] is None else {"": reading["age"]}
    bound = {} if reading["bound"] is None else {"": reading["bound"]}
    events = {f',kind="{kind}"': count for kind, count in reading["counters"].items()}
    families = (
        (
            "offset",
            "This node's offset. For a clock: seconds, then drift.",
            by_coordinate("offset"),
        ),
        ("sigma", "One standard deviation of the offset.", by_coordinate("sigma")),
        ("bound", "The most that a clock's offset can be wrong, in seconds.", bound),
        ("anchored", "1 while a route leads to the reference.", {"": int(reading["anchored"])}),
        ("age_seconds", "The age of the news behind the offset.", age),
        ("tracking", "1 while news keeps coming.", {"": int(reading["state"] == "tracking")}),
        ("kernel_stamps", "1 if the kernel stamps.", {"": int(reading["stamps"] == "kernel")}),
        ("problems", "Devices, links and outputs in trouble.", {"": len(reading["problems"])}),
        ("events_total", "Lines, drops, steps and failures.", events),
    )
    for name, meaning, samples in families:
        yield f"# HELP syncmesh_{name} {meaning}\n"
        yield f"# TYPE syncmesh_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        for labels, value in samples.items():
            yield f'syncmesh_{name}{{node="{node}"{labels}}} {value!r}\n'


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
