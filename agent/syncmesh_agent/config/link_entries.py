"""Reads the entries of a node's file that say where it listens and how it reaches a neighbour."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from syncmesh_agent.config.section import ConfigError, at, divide, read_section
from syncmesh_agent.config.transport_section import (
    KeyPair,
    MqttConfig,
    Peer,
    TransportConfig,
    UdpConfig,
    ZmqConfig,
)
from syncmesh_agent.transport.address import (
    Address,
    Scheme,
    SerialAddress,
    address_in,
    is_serial,
    scheme_of,
)
from syncmesh_agent.transport.keys import check_key, check_link_key, read_link_key
from syncmesh_agent.transport.link_faults import LinkFaults


@dataclass(frozen=True, slots=True, kw_only=True)
class _BesidePeer:
    link_key_file: Path | None = None
    faults: LinkFaults = field(default_factory=LinkFaults)


def read_transport(
    entries: Mapping[str, object], mqtt: MqttConfig | None, keys: KeyPair | None, *, insecure: bool
) -> TransportConfig:
    """`entries` has the fields of `UdpConfig`, which include ZeroMQ's. `listen` picks one."""
    if mqtt and "listen" in entries:
        raise ConfigError("give 'listen' or 'mqtt', not both")
    given = read_section(UdpConfig, {"listen": ZmqConfig().listen, **entries})
    scheme, insecure = scheme_of(given.listen), given.insecure or insecure
    with at("listen"):
        listen = address_in(given.listen).url(scheme)
    if scheme == "udp":
        return replace(given, listen=listen, insecure=insecure)
    if "max_datagram" in entries:
        raise ConfigError("is for UDP: listen on udp://HOST:PORT", "max_datagram")
    return mqtt or ZmqConfig(listen=listen, keys=keys, insecure=insecure)


def read_neighbour(
    entry: object, transport: TransportConfig, folder: Path
) -> tuple[Peer, LinkFaults]:
    own, others = divide(entry, Peer, _BesidePeer)
    peer, beside = read_section(Peer, own), read_section(_BesidePeer, others, folder)
    with at("endpoint"):
        if peer.endpoint and is_serial(peer.endpoint):
            SerialAddress.parse(peer.endpoint)
        elif peer.endpoint is not None:
            scheme = _scheme(transport)
            peer = replace(peer, endpoint=Address.parse(peer.endpoint, scheme).url(scheme))
    # A key that went unused would leave the link open while its owner thought it safe.
    if is_serial(peer.endpoint) or isinstance(transport, UdpConfig):
        if peer.public_key is not None:
            raise ConfigError("is for ZeroMQ: give this link a 'link_key_file'", "public_key")
    elif unused := sorted({"link_key", "link_key_file", "max_datagram"} & {*own, *others}):
        raise ConfigError("is only for a link over UDP or a serial cable", unused[0])
    if peer.public_key is not None:
        with at("public_key"):
            check_key(peer.public_key, "this")
    return replace(peer, link_key=_link_key(peer.link_key, beside.link_key_file)), beside.faults


def check_addressed(transport: TransportConfig, peers: Mapping[str, Peer]) -> None:
    """With no launcher to introduce them, neighbours must know each other's ports."""
    if isinstance(transport, MqttConfig):
        return
    for name, peer in peers.items():
        if peer.endpoint is None:
            raise ConfigError("'endpoint' is missing", f"neighbours.{name}")
    networked = any(not is_serial(peer.endpoint) for peer in peers.values())
    if networked and not address_in(transport.listen).port:
        form = f"{_scheme(transport)}://HOST:PORT"
        raise ConfigError(f"give a port that the neighbours know, as {form}", "listen")


def _scheme(transport: TransportConfig) -> Scheme:
    return "udp" if isinstance(transport, UdpConfig) else "tcp"


def _link_key(key: str | None, file: Path | None) -> str | None:
    if file is None:
        with at("link_key"):
            return None if key is None else check_link_key(key, "this")
    if key is not None:
        raise ConfigError("give 'link_key_file' or 'link_key', not both")
    with at("link_key_file"):
        return read_link_key(file)
