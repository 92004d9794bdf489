"""Picks the transport that a configuration asks for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from syncmesh_agent.config.transport_section import Peer, TransportConfig, UdpConfig, ZmqConfig
from syncmesh_agent.transport.address import is_serial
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
    cabled = {name: peer for name, peer in peers.items() if is_serial(peer.endpoint)}
    if cabled:
        from syncmesh_agent.transport.serial_line import WithSerialLinks

        rest = {name: peer for name, peer in peers.items() if name not in cabled}
        others = create_transport(
            config, network=network, node=node, peers=rest, handlers=handlers, sockets=sockets
        )
        return WithSerialLinks(others, network=network, node=node, peers=cabled, handlers=handlers)
    # Each library costs megabytes, which a node on another transport should not pay.
    if isinstance(config, UdpConfig):
        from syncmesh_agent.transport.udp import UdpTransport

        return UdpTransport(config, network=network, node=node, peers=peers, handlers=handlers)
    if isinstance(config, ZmqConfig):
        from syncmesh_agent.transport.zeromq import ZmqTransport

        return ZmqTransport(
            config, network=network, node=node, peers=peers, handlers=handlers, sockets=sockets
        )
    from syncmesh_agent.transport.mqtt import MqttTransport

    return MqttTransport(config, network=network, node=node, peers=peers, handlers=handlers)
