"""A machine that runs agents. Backends differ only in how they reach its supervisor."""

import asyncio
import os
import signal
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, Self

from syncmesh.errors import LaunchError

_CHUNK = 1 << 16
_KEPT_ERROR_BYTES = 2000
_EXIT_PATIENCE = 5.0


class Pipe(Protocol):
    """The standard input and output of `syncmesh-agent --supervise`."""

    def write(self, data: bytes) -> None:
        """Never blocks, and never raises."""

    async def read(self) -> bytes:
        """Some bytes, or none once the supervisor has gone."""

    async def close(self) -> str:
        """Close its input, see it gone, and say why it might have ended. May be called again."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Place:
    """Where on its host a node listens."""

    listen: str = "127.0.0.1"
    address: str = "127.0.0.1"
    """What the neighbours and the operator dial."""
    port: int = 0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Host:
    name: str
    places: Mapping[str, Place]
    """By node."""
    open: Callable[[], Awaitable[Pipe]]
    patience: float | None = None
    """Seconds of silence after which each end gives the other up. None where a pipe cannot hang."""
    log_folder: str | None = None
    """Where detached agents log, on the host; `~` is expanded. None: the run folder, so here."""
    older_version: str | None = None
    """Its syncmesh, if that is of an earlier release than the launcher."""

    @property
    def is_here(self) -> bool:
        return self.log_folder is None


class ProcessPipe:
    """A supervisor behind a command: the supervisor itself, or `ssh`."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout and process.stderr
        self._process = process
        self._input = process.stdin
        self._output = process.stdout
        self._errors = b""
        self._listener = asyncio.create_task(self._keep_errors(process.stderr))

    @classmethod
    async def start(cls, *command: str) -> Self:
        pipe = asyncio.subprocess.PIPE
        try:
            # In a session of its own, Ctrl-C reaches only the launcher, which ends the run.
            process = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except OSError as error:
            raise LaunchError(f"cannot run {command[0]}: {error.strerror}") from None
        return cls(process)

    def write(self, data: bytes) -> None:
        if not self._input.is_closing():
            self._input.write(data)

    async def read(self) -> bytes:
        return await self._output.read(_CHUNK)

    async def close(self) -> str:
        self._input.close()
        try:
            await asyncio.wait_for(self._finish(), _EXIT_PATIENCE)
        except TimeoutError:
            pass
        finally:
            if self._process.returncode is None:
                # The group: a jump host's ssh would hold the pipes open, and `wait` with them.
                with suppress(ProcessLookupError):
                    os.killpg(self._process.pid, signal.SIGKILL)
                await self._process.wait()
            self._listener.cancel()
        said = self._errors.decode(errors="replace").strip().splitlines()
        return said[-1] if said else describe_exit(self._process.returncode or 0)

    async def _finish(self) -> None:
        # Unread output would keep it from ending.
        while await self.read():
            pass
        await asyncio.wait([self._listener])
        await self._process.wait()

    async def _keep_errors(self, stream: asyncio.StreamReader) -> None:
        while data := await stream.read(_CHUNK):
            self._errors = (self._errors + data)[-_KEPT_ERROR_BYTES:]


def describe_exit(status: int) -> str:
    if status < 0:
        return f"killed by signal {-status}"
    return f"exited with status {status}" if status else "was told to stop"
