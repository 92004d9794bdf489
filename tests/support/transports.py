"""Transports joined in one process, and a Mosquitto that a test configures."""

import asyncio
import socket
from collections import Counter
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field

from syncmesh_agent.config.transport_section import Peer, UdpConfig, ZmqConfig
from syncmesh_agent.transport.base import Handlers
from syncmesh_agent.transport.factory import create_transport
from syncmesh_agent.transport.keys import generate_keys, generate_link_key


async def until(condition, meanwhile=lambda: None, seconds=30):
    async with asyncio.timeout(seconds):
        while not condition():
            meanwhile()
            await asyncio.sleep(0.005)


@dataclass
class Station:
    """A transport, and everything that it has reported."""

    name: str
    transport: object = None
    messages: list = field(default_factory=list)
    drops: Counter = field(default_factory=Counter)
    online: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    stack: AsyncExitStack = field(default_factory=AsyncExitStack)

    def handlers(self):
        return Handlers(
            on_message=lambda peer, data: self.on_message(peer, data),
            on_drop=lambda cause: self.drops.update([cause]),
            on_online=self.online.append,
            on_error=self.errors.append,
        )

    def on_message(self, peer, data):
        self.messages.append((peer, data))

    def send(self, other, data):
        self.transport.send(other.name, data)

    def dial(self, other):
        self.transport.connect(other.name, other.transport.endpoint)

    async def reach(self, other, data=b"ping"):
        """Repeat a message until it arrives, as the protocol would."""
        await until(lambda: (self.name, data) in other.messages, lambda: self.send(other, data))

    async def close(self):
        await self.stack.aclose()


class Mesh(AsyncExitStack):
    """Opens stations on MQTT if `mqtt` is a configuration, and else on UDP or ZeroMQ."""

    def __init__(self, *, mqtt=None, udp=False, keyed=False):
        super().__init__()
        self.mqtt = mqtt
        self.udp = udp
        self.keyed = keyed
        self._keys = {}

    def keys(self, name):
        return self._keys.setdefault(name, generate_keys()) if self.keyed else None

    def link_key(self, *ends):
        return self._keys.setdefault(frozenset(ends), generate_link_key()) if self.keyed else None

    async def open(self, name, peers, *, network="net", config=None, listen="127.0.0.1:0"):
        """`peers` are names, or a `Peer` for each name."""
        station = Station(name)
        if not isinstance(peers, dict):
            peers = {peer: self._peer(name, peer) for peer in peers}
        transport = create_transport(
            config or self.mqtt or self._config(name, listen),
            network=network,
            node=name,
            peers=peers,
            handlers=station.handlers(),
        )
        station.transport = await station.stack.enter_async_context(transport)
        self.push_async_callback(station.close)
        return station

    async def pair(self, first="a", second="b", **options):
        one = await self.open(first, [second], **options)
        other = await self.open(second, [first], **options)
        one.dial(other)
        other.dial(one)
        return one, other

    def _config(self, name, listen):
        if self.udp:
            return UdpConfig(listen=listen)
        return ZmqConfig(listen=listen, keys=self.keys(name))

    def _peer(self, name, peer):
        if self.udp:
            return Peer(link_key=self.link_key(name, peer))
        return Peer(public_key=self.keys(peer).public if self.keyed else None)


def held_port(host="127.0.0.1"):
    """A socket that keeps a port from other tests, while a server may still listen on it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((host, 0))
    return holder


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@asynccontextmanager
async def mosquitto(program, folder, settings):
    """Yields the port of a Mosquitto on loopback, with `settings` as its configuration."""
    with held_port() as holder:
        port = holder.getsockname()[1]
        config = folder / f"mosquitto-{port}.conf"
        config.write_text(f"user root\nlistener {port} 127.0.0.1\n{settings}\n")
        process = await asyncio.create_subprocess_exec(program, "-c", config)
        try:
            await until(lambda: is_listening(port) or process.returncode is not None)
            yield port
        finally:
            process.kill()
            await process.wait()
