"""Picks the transport that a configuration asks for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from syncmesh_agent.config.transport_section import Peer, TransportConfig, ZmqConfig
from syncmesh_agent.transport.base import Handlers, Transport

if TYPE_CHECKING:
    from syncmesh_agent.transport.sockets import Sockets


def create_transport(
    config: TransportConfig,
    *,
    network: str,
    node: str,
    peers: Mapping[str, Peer],
    handlers: Handlers,
    sockets: "Sockets | None" = None,
) -> Transport:
    """Only nodes with the same `network` hear each other. `sockets` lends a ZeroMQ context."""
    # Each library costs megabytes, which a node on the other transport should not pay.
    if isinstance(config, ZmqConfig):
        from syncmesh_agent.transport.zeromq import ZmqTransport

        return ZmqTransport(
            config, network=network, node=node, peers=peers, handlers=handlers, sockets=sockets
        )
    from syncmesh_agent.transport.mqtt import MqttTransport

    return MqttTransport(config, network=network, node=node, peers=peers, handlers=handlers)
