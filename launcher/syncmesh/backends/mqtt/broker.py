"""The broker of an MQTT run: the user's, checked first, or a private one on loopback."""

import asyncio
import os
import shutil
import signal
import socket
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Literal, Self

from syncmesh.backends.mqtt.acl import new_password, password_file
from syncmesh.errors import InputError, LaunchError
from syncmesh.options import SiteOptions
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.base import (
    MAX_PAYLOAD_BYTES,
    Handlers,
    TransportConfigError,
    TransportError,
)
from syncmesh_agent.transport.factory import create_transport
from syncmesh_agent.transport.keys import write_private

Program = Literal["mosquitto", "amqtt"]

_USERNAME = "syncmesh"
_START_TIMEOUT = 30.0

# The shell becomes the broker, and leaves behind a watcher of standard input, which closes however
# the launcher ends. Linux's parent-death signal would do less: it cannot remove the folder.
_LIFELINE = """
folder=$1; shift
ulimit -n "$(ulimit -H -n)" 2>/dev/null
exec 3<&0
(read -r line <&3; rm -rf -- "$folder"; kill -KILL 0) &
exec "$@" </dev/null 3<&-
"""

# `user root` only stops Mosquitto from changing to a user who could not read the password file.
_MOSQUITTO_CONFIG = """\
listener {port} 127.0.0.1
allow_anonymous false
password_file passwords
user root
set_tcp_nodelay true
max_packet_size {max_bytes}
max_queued_messages 10000
connection_messages false
"""


@asynccontextmanager
async def open_broker(options: SiteOptions) -> AsyncIterator[MqttConfig]:
    """What agents need to reach a broker that has just accepted a login."""
    if options.broker and (config := named_broker(options)):
        await check_broker(config)
        yield config
    else:
        async with PrivateBroker() as broker:
            yield broker.config


def named_broker(options: SiteOptions) -> MqttConfig | None:
    """The user's, for the links, for the nodes' readings, or for both."""
    url = options.broker or options.publish
    if url is None:
        return None
    return MqttConfig(
        url=url,
        username=options.broker_username,
        password_file=options.broker_password_file and options.broker_password_file.absolute(),
        ca_file=options.broker_ca_file and options.broker_ca_file.absolute(),
    )


async def check_broker(config: MqttConfig) -> None:
    """Log in once, so that a wrong address or password is one error and not one per agent."""
    handlers = Handlers(on_message=lambda peer, data: None)
    try:
        async with create_transport(config, network="", node="", peers={}, handlers=handlers):
            pass
    except TransportConfigError as error:
        raise InputError(str(error)) from None
    except TransportError as error:
        raise LaunchError(str(error)) from None


class PrivateBroker:
    """A broker behind a random password. It is restarted if it dies, and ends with this process."""

    config: MqttConfig
    program: Program

    def __init__(self, program: Program | None = None) -> None:
        """With no `program`: Mosquitto if it is installed and starts, else amqtt."""
        search = os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"])
        self._mosquitto = shutil.which("mosquitto", path=search)
        self._choices: list[Program] = ["mosquitto", "amqtt"] if self._mosquitto else ["amqtt"]
        if program is not None:
            self._choices = [program]
        self._process: asyncio.subprocess.Process | None = None
        self._minder: asyncio.Task[None] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._folder = Path(tempfile.mkdtemp(prefix="syncmesh-broker-"))
            stack.callback(shutil.rmtree, self._folder, ignore_errors=True)
            self._port = _reserve_port(stack.enter_context(socket.socket()))
            self._write_files()
            # Not asyncio's pipe, which would close when the broker dies, and lose us the folder.
            self._lifeline, held_end = os.pipe()
            stack.callback(os.close, self._lifeline)
            stack.callback(os.close, held_end)
            stack.push_async_callback(self.stop)
            for program in self._choices:
                self.program = program
                try:
                    await self.start()
                    break
                except LaunchError:
                    if self.program == self._choices[-1]:
                        raise
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._stack.aclose()

    async def start(self) -> None:
        """Start, on the same port each time, and wait until it accepts a login."""
        await self._spawn()
        self._minder = asyncio.create_task(self._restart_after_death())

    async def stop(self) -> None:
        if self._minder:
            self._minder.cancel()
            await asyncio.wait([self._minder])
        await self._kill()

    async def _restart_after_death(self) -> None:
        # If it cannot start again, the agents report a broker that stays away.
        with suppress(LaunchError):
            while self._process:
                await self._process.wait()
                await self._spawn()

    async def _spawn(self) -> None:
        await self._kill()
        log = self._folder / "log"
        with log.open("wb") as output:
            self._process = process = await asyncio.create_subprocess_exec(
                *("/bin/sh", "-c", _LIFELINE, "syncmesh-broker", str(self._folder)),
                *self._command(),
                stdin=self._lifeline,
                stdout=output,
                stderr=output,
                cwd=self._folder,
                start_new_session=True,
            )
        deadline = time.monotonic() + _START_TIMEOUT
        while process.returncode is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                probe.settimeout(1)
                listening = probe.connect_ex(("127.0.0.1", self._port)) == 0
            if listening:
                await check_broker(self.config)
                return
            await asyncio.sleep(0.01)
        said = log.read_text(errors="replace").strip().splitlines() or ["it gave no reason"]
        raise LaunchError(f"the private broker ({self.program}) did not start: {said[-1]}")

    async def _kill(self) -> None:
        if process := self._process:
            # The whole group, so that the watcher does not take the folder with it.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
            self._process = None

    def _command(self) -> list[str]:
        if self.program == "mosquitto":
            return [self._mosquitto or "mosquitto", "-c", "mosquitto.conf"]
        return [
            sys.executable,
            "-m",
            "syncmesh.backends.mqtt.broker_amqtt",
            str(self._port),
            "password",
        ]

    def _write_files(self) -> None:
        password = new_password()
        files = {
            "password": password,
            "passwords": password_file({_USERNAME: password}),
            "mosquitto.conf": _MOSQUITTO_CONFIG.format(
                port=self._port, max_bytes=MAX_PAYLOAD_BYTES
            ),
        }
        for name, text in files.items():
            write_private(self._folder / name, text)
        self.config = MqttConfig(
            url=f"mqtt://127.0.0.1:{self._port}",
            username=_USERNAME,
            password_file=self._folder / "password",
            # It is known to be up, so a slow answer only means that many agents are starting.
            connect_timeout=_START_TIMEOUT,
        )


def _reserve_port(holder: socket.socket) -> int:
    """A free port. On Linux, a bound socket that never listens keeps it ours across restarts."""
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port: int = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return port
