"""Picks the transport that a configuration asks for."""

from collections.abc import Mapping

from syncmesh_agent.transport.base import Handlers, Transport
from syncmesh_agent.transport.config import Peer, TransportConfig, ZmqConfig
from syncmesh_agent.transport.sockets import Sockets
from syncmesh_agent.transport.zeromq import ZmqTransport


def create_transport(
    config: TransportConfig,
    *,
    network: str,
    node: str,
    peers: Mapping[str, Peer],
    handlers: Handlers,
    sockets: Sockets | None = None,
) -> Transport:
    """Only nodes with the same `network` hear each other. `sockets` lends a ZeroMQ context."""
    if isinstance(config, ZmqConfig):
        return ZmqTransport(
            config, network=network, node=node, peers=peers, handlers=handlers, sockets=sockets
        )
    # The MQTT client costs megabytes, which a ZeroMQ node should not pay.
    from syncmesh_agent.transport.mqtt import MqttTransport

    return MqttTransport(config, network=network, node=node, peers=peers, handlers=handlers)
