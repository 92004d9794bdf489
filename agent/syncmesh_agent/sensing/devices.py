"""Lines from a serial port, a program, an MQTT topic or a plug-in, for as long as we run."""

import asyncio
import contextlib
import os
import subprocess
from collections.abc import AsyncGenerator, Awaitable, Callable
from pathlib import Path
from typing import IO, NoReturn

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.sensing_section import Device
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.sensing.line_protocol import LineBuffer
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.transport.base import TransportConfigError

PLUGIN_GROUP = "syncmesh.sources"

Plugin = Callable[[dict[str, object], asyncio.Queue[str]], AsyncGenerator[str | bytes, None]]

_FIRST_RETRY, _LAST_RETRY = 0.25, 4.0
_CHUNK = 4096
_BROKER_SECONDS = 5.0
_EXIT_SECONDS = 0.25


class DeviceLink:
    """Keeps one device open. Whatever goes wrong with it is reported, and it is opened again."""

    def __init__(
        self, device: Device, folder: Path, on_line: Callable[[bytes], None], journal: Journal
    ) -> None:
        self.device = device
        self._folder = folder / device.folder
        self._on_line, self._journal = on_line, journal
        # Corrections are absolute, so only the newest matters.
        self._corrections: asyncio.Queue[str] = asyncio.Queue(1)
        self._buffer = LineBuffer()
        self._session: Callable[[], Awaitable[None]]
        if device.plugin:
            self._session = self._plugin(device.plugin)
        elif device.mqtt:
            self._session = self._mqtt(device.mqtt)
        else:
            self._session = self._serial if device.serial else self._command

    def correct(self, line: str) -> None:
        if self.device.corrections:
            if self._corrections.full():
                self._corrections.get_nowait()
            self._corrections.put_nowait(line)

    async def run(self) -> NoReturn:
        clock, pause = asyncio.get_running_loop().time, _FIRST_RETRY
        while True:
            opened, self._buffer = clock(), LineBuffer()
            try:
                await self._session()
                cause = "it closed"
            except Exception as error:  # A plug-in may raise anything.
                while isinstance(error, ExceptionGroup):
                    error = error.exceptions[0]
                cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            self._journal.problem(self.device.name, "disconnections", f"{cause}; trying again")
            pause = _FIRST_RETRY if clock() - opened > _LAST_RETRY else min(2 * pause, _LAST_RETRY)
            await asyncio.sleep(pause)

    def _feed(self, chunk: bytes) -> None:
        for line in self._buffer.feed(chunk):
            self._on_line(line)

    async def _pump(self, inward: IO[bytes], outward: IO[bytes]) -> None:
        """Until the device closes its end. Both files are closed in any case."""
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        with inward, outward, contextlib.ExitStack() as stack:
            protocol = asyncio.StreamReaderProtocol(reader)
            incoming, _ = await loop.connect_read_pipe(lambda: protocol, inward)
            stack.callback(incoming.close)
            writer, _ = await loop.connect_write_pipe(asyncio.Protocol, outward)
            stack.callback(lambda: None if writer.is_closing() else writer.abort())
            stack.callback(asyncio.create_task(self._write_back(writer)).cancel)
            while chunk := await reader.read(_CHUNK):
                self._feed(chunk)
                # A read of what is already buffered does not yield to the loop.
                await asyncio.sleep(0)

    async def _write_back(self, writer: asyncio.WriteTransport) -> None:
        while True:
            line = await self._corrections.get()
            if not (writer.is_closing() or writer.get_write_buffer_size()):
                writer.write(f"{line}\n".encode())

    async def _serial(self) -> None:
        import serial

        path = self._folder / (self.device.serial or "")
        with serial.Serial(str(path), self.device.baud, exclusive=True) as port:
            # We may have come in mid-line, and the tail of a number is a number too.
            self._buffer = LineBuffer(skip_first=True)
            await self._pump(*(os.fdopen(os.dup(port.fileno()), mode, 0) for mode in ("rb", "wb")))
        raise ConnectionError("it was unplugged")

    async def _command(self) -> None:
        # asyncio's own process would keep its pipes open for as long as any grandchild lives.
        process = subprocess.Popen(  # noqa: ASYNC220
            self.device.command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=self._folder
        )
        assert process.stdin and process.stdout
        try:
            await self._pump(process.stdout, process.stdin)
        finally:
            await asyncio.to_thread(_end, process)
        raise ConnectionError(f"it ended with status {process.returncode}")

    def _mqtt(self, topic: str) -> Callable[[], Awaitable[None]]:
        from aiomqtt import Message

        from syncmesh_agent.transport.login import read_login
        from syncmesh_agent.transport.mqtt_session import Session

        device = self.device
        config = MqttConfig(
            url=device.broker or "",
            username=device.username,
            password_file=self._folder / device.password_file if device.password_file else None,
            ca_file=self._folder / device.ca_file if device.ca_file else None,
        )
        try:
            # The password in the environment is meant for the network's broker.
            login = read_login(config, environment=bool(device.username))
        except TransportConfigError as error:
            raise ConfigError(f"{device.name}: {error}") from None

        def receive(message: Message) -> None:
            if not message.retain:
                self._feed(bytes(message.payload) + b"\n")

        async def session() -> None:
            client = Session(login, receive, timeout=_BROKER_SECONDS, queue=1)
            async with client, asyncio.TaskGroup() as tasks:
                await client.subscribe(topic)
                tasks.create_task(client.closed())
                while True:
                    client.send(f"{topic}/offset", (await self._corrections.get()).encode())

        return session

    def _plugin(self, name: str) -> Callable[[], Awaitable[None]]:
        from importlib.metadata import entry_points

        installed = entry_points(group=PLUGIN_GROUP)
        if name not in installed.names:
            known = ", ".join(sorted(installed.names)) or "none"
            raise ConfigError(f"no plug-in {name!r} in {PLUGIN_GROUP} (installed: {known})")
        try:
            plugin: Plugin = installed[name].load()
        except Exception as error:
            raise ConfigError(f"the plug-in {name!r} cannot be loaded: {error}") from None

        async def session() -> None:
            lines = plugin(dict(self.device.options), self._corrections)
            async with contextlib.aclosing(lines):
                async for line in lines:
                    self._feed((line.encode() if isinstance(line, str) else line) + b"\n")
                    await asyncio.sleep(0)

        return session


def _end(process: subprocess.Popen[bytes]) -> None:
    try:
        process.wait(_EXIT_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
