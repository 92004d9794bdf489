"""A tracking node's local outputs, for whatever gives readings."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.outputs.disk import Writer, line_appender
from syncmesh_agent.outputs.metrics import metrics_server
from syncmesh_agent.outputs.servers import Reading, feed_chrony, json_line, query_socket
from syncmesh_agent.slot import Slot
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.tracking.tracker import UNKNOWN
from syncmesh_agent.transport.address import Address

_STREAM_SECONDS = 1.5


class Outlets:
    """The query socket, metrics, the stream and chrony."""

    def __init__(self, read: Callable[[], Reading], journal: Journal) -> None:
        self._read, self._journal = read, journal
        self._socket: Slot[None] = Slot()
        self._metrics: Slot[int] = Slot()
        self._stream: Slot[Writer] = Slot()
        self._chrony: Path | None = None
        self._streamed = -math.inf

    async def configure(self, node: NodeConfig) -> None:
        """Those whose settings have not changed stay open. Raises ConfigError."""
        config, folder = node.sensing, node.folder
        assert config
        if config.socket:
            await self._socket.fill(query_socket, folder / config.socket, self._read)
        else:
            await self._socket.empty()
        if config.metrics_port is not None:
            at = Address(config.metrics_address, config.metrics_port)
            await self._metrics.fill(metrics_server, at, node.network, self._read, self._journal)
        else:
            await self._metrics.empty()
        if config.stream:
            path = None if config.stream == "-" else folder / config.stream
            await self._stream.fill(self._open_stream, path)
        else:
            await self._stream.empty()
        self._chrony = folder / config.chrony if config.chrony else None

    async def aclose(self) -> None:
        await self._socket.empty()
        await self._metrics.empty()
        await self._stream.empty()

    def on_fix(self, reading: Reading) -> None:
        self._write_stream(reading)
        if self._chrony and reading["state"] == "tracking" and reading["sigma"][0] < UNKNOWN:
            feed_chrony(self._chrony, reading, self._journal)

    def tick(self) -> None:
        """Keeps the stream going while no fix comes."""
        if self._stream.held and time.monotonic() - self._streamed > _STREAM_SECONDS:
            self._write_stream(self._read())

    def _open_stream(self, path: Path | None) -> Writer:
        return Writer("the stream", line_appender(path), self._journal)

    def _write_stream(self, reading: Reading) -> None:
        if stream := self._stream.held:
            self._streamed = time.monotonic()
            stream.put(json_line(reading))
