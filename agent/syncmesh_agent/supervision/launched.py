"""An agent that a supervisor has forked. It takes the launcher's orders over a private socket."""

import asyncio
import json
import os
import signal
import socket
from collections import deque
from pathlib import Path
from typing import Any

from syncmesh_agent.config.node_file import load_config, parse_config
from syncmesh_agent.control import Message, encode, report_to_json
from syncmesh_agent.daemon import Daemon
from syncmesh_agent.narration import Narrator
from syncmesh_agent.process import guard
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.supervision.lifeline import outlive_parent

_MAX_ORDER_BYTES = 1 << 26
_UNSENT = 32


async def run_launched(document: Message, channel: int) -> int:
    # A copy, so that the supervisor sees the end of the channel only when the process ends.
    reader, writer = await asyncio.open_connection(
        sock=socket.socket(fileno=os.dup(channel)), limit=_MAX_ORDER_BYTES
    )
    config = parse_config(document, Path())
    uplink = _Uplink(config.setup.id, writer)
    narrate = Narrator()

    def on_report(report: NodeReport) -> None:
        narrate(report)
        uplink.send("report", report=report_to_json(report))

    async with Daemon(config, on_report) as daemon:
        guard(daemon)
        daemon.announce()
        agent = daemon.agent
        uplink.sender["pid"] = agent.pid
        uplink.send("up", endpoint=agent.endpoint, control=agent.control_endpoint)
        tasks = [asyncio.create_task(job) for job in (uplink.run(), _obey(daemon, reader, uplink))]
        try:
            await daemon.wait()
        finally:
            for task in tasks:
                task.cancel()
    return 0


async def _obey(daemon: Daemon, reader: asyncio.StreamReader, uplink: "_Uplink") -> None:
    try:
        while line := await reader.readline():
            order = json.loads(line)
            match order["do"]:
                case "connect":
                    daemon.agent.connect(order["endpoints"])
                case "start":
                    daemon.start()
                case "detach":
                    _reload_on_hangup(daemon, order.get("config"))
                    _detach(order["log"], uplink)
                    if order["hold_after"] is not None:
                        await asyncio.sleep(order["hold_after"])
                        daemon.handle({"do": "hold"})
                    return
                case other:
                    uplink.send(other, **daemon.handle(order))
    except Exception as error:
        daemon.fail(error)
    daemon.stop()


def _reload_on_hangup(daemon: Daemon, config_path: str | None) -> None:
    if config_path:
        daemon.reread = lambda: load_config(Path(config_path)).staying()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.reload)


def _detach(log_path: str, uplink: "_Uplink") -> None:
    log = Path(log_path).expanduser()
    log.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    outlive_parent()
    uplink.send("detach")
    uplink.muted = True


class _Uplink:
    """Events for the launcher. If it stops reading, only the newest are kept."""

    def __init__(self, node: str, writer: asyncio.StreamWriter) -> None:
        self.muted = False
        self.sender = {"node": node, "pid": os.getpid()}
        self._writer = writer
        self._unsent: deque[Message] = deque(maxlen=_UNSENT)
        self._waiting = asyncio.Event()

    def send(self, event: str, **content: Any) -> None:
        if not self.muted:
            self._unsent.append({"event": event, **self.sender, **content})
            self._waiting.set()

    async def run(self) -> None:
        while await self._waiting.wait():
            self._waiting.clear()
            while self._unsent:
                self._writer.write(encode(self._unsent.popleft()))
                await self._writer.drain()
