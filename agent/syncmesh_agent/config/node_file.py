"""A node's configuration file: itself, its links, and how to reach its neighbours.

Its top level has the fields of `NodeSetup`, `UdpConfig`, `_KeySource` and `_Rest`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from syncmesh_agent.config.fingerprint import Fingerprint, fingerprint
from syncmesh_agent.config.json_text import read_document
from syncmesh_agent.config.link_entries import check_addressed, read_neighbour, read_transport
from syncmesh_agent.config.publish_section import PublishConfig
from syncmesh_agent.config.section import ConfigError, at, divide, entries_of, read_section
from syncmesh_agent.config.stored_rows import StoredRow, counted, group_rows
from syncmesh_agent.config.transport_section import (
    KeyPair,
    MqttConfig,
    Peer,
    TransportConfig,
    UdpConfig,
)
from syncmesh_agent.methods.loading import check_method, with_source
from syncmesh_agent.solver.setup import MAX_ID_BYTES, NodeSetup
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.keys import check_key, keys_from_secret, read_keys
from syncmesh_agent.transport.link_faults import LinkFaults

if TYPE_CHECKING:
    from syncmesh_agent.config.sensing_section import SensingConfig

CONFIG_FORMAT = 1


def _name(name: str) -> str:
    if not 0 < len(name.encode()) <= MAX_ID_BYTES:
        raise ValueError(f"a name has 1 to {MAX_ID_BYTES} bytes")
    return name


def _endpoint(text: str) -> str:
    return str(Address.parse(text))


def _public_key(key: str) -> str:
    return check_key(key, "this")


@dataclass(frozen=True, slots=True, kw_only=True)
class ControlConfig:
    listen: Annotated[str, _endpoint]
    keys: KeyPair
    operator_keys: tuple[Annotated[str, _public_key], ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeConfig:
    setup: NodeSetup
    network: str
    transport: TransportConfig
    peers: Mapping[str, Peer]
    faults: Mapping[str, LinkFaults]
    """On what this node sends, by neighbour."""
    seed: int
    control: ControlConfig | None
    sensing: "SensingConfig | None"
    folder: Path
    """Where relative paths start."""
    publish: PublishConfig | None
    emulated: bool
    """The file says that the network's data are emulated, or this node emulates some itself."""
    fingerprint: Fingerprint

    def staying(self) -> "NodeConfig":
        return replace(self, setup=replace(self.setup, stay=True))


@dataclass(frozen=True, slots=True, kw_only=True)
class _KeySource:
    key_file: Path | None = None
    secret_key: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class _Rest:
    format: int
    network: Annotated[str, _name] = "syncmesh"
    neighbours: Mapping[str, object] = field(default_factory=dict)
    measurements: tuple[StoredRow, ...] = ()
    mqtt: MqttConfig | None = None
    control: object = None
    sensing: object = None
    publish: PublishConfig | None = None
    emulated: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.publish and not (self.publish.broker or self.mqtt):
            raise ConfigError("give a 'broker', since the links do not use one", "publish")


def load_config(
    path: Path, document: Mapping[str, Any] | None = None, *, insecure: bool = False
) -> NodeConfig:
    """For an agent that stands alone. `document` is the file's content, if it has been read."""
    document = read_document(path) if document is None else document
    config = parse_config(document, path.absolute().parent, insecure=insecure)
    check_addressed(config.transport, config.peers)
    return config


def parse_config(document: object, folder: Path, *, insecure: bool = False) -> NodeConfig:
    """Ports may still be 0, and neighbours' endpoints unknown, as they are under a launcher."""
    # First, since a newer format has keys that this one does not know.
    version = read_section(_Rest, {"format": entries_of(document).get("format")}).format
    if version != CONFIG_FORMAT:
        advice = "upgrade syncmesh" if version > CONFIG_FORMAT else "there is no such format"
        raise ConfigError(f"this agent reads {CONFIG_FORMAT}, not {version}: {advice}", "format")
    own, direct, key_source, others = divide(
        document, NodeSetup, UdpConfig, _KeySource, _Rest, without=("links", "live")
    )
    rest = read_section(_Rest, others, folder)
    setup = _setup(own, rest, folder)
    sensing, emulated = None, rest.emulated
    if rest.sensing is not None:
        # A node with stored measurements does not pay for it.
        from syncmesh_agent.config.sensing_section import check_fit, emulates, parse_sensing

        check_fit(sensing := parse_sensing(rest.sensing), setup)
        emulated = emulated or emulates(sensing, setup)
    keys = _keys(key_source, folder)
    transport = read_transport(direct, rest.mqtt, keys, insecure=insecure)
    peers, faults = {}, {}
    for peer, entry in rest.neighbours.items():
        with at(f"neighbours.{peer}"):
            given = {} if entry is None else entry
            peers[_name(peer)], faults[peer] = read_neighbour(given, transport, folder)
    with at("control"):
        control = None if rest.control is None else _control(rest.control, keys, folder)
    return NodeConfig(
        setup=setup,
        network=rest.network,
        transport=transport,
        peers=peers,
        faults=faults,
        seed=rest.seed,
        control=control,
        sensing=sensing,
        folder=folder,
        publish=rest.publish,
        emulated=emulated,
        fingerprint=fingerprint(entries_of(document)),
    )


def _setup(entries: Mapping[str, Any], rest: _Rest, folder: Path) -> NodeSetup:
    setup = read_section(NodeSetup, entries, links={}, live=rest.sensing is not None)
    space, settings = setup.space, setup.settings
    with at("id"):
        _name(setup.id)
    if setup.id in rest.neighbours:
        raise ConfigError("a node is not its own neighbour", f"neighbours.{setup.id}")
    if setup.fixed is not None:
        counted("fixed", setup.fixed, space.size)
        if not space.commutes:
            with at("fixed"):
                setup = replace(setup, fixed=space.normalise(setup.fixed))
    if setup.fixed_sigma is not None:
        counted("fixed", setup.fixed, space.size)
        counted("fixed_sigma", setup.fixed_sigma, space.dimension)
        if setup.live:
            raise ConfigError("is for stored measurements only", "fixed_sigma")
    with at("settings.method"):
        settings = with_source(settings, folder)
        check_method(settings, space)
    links, scale_known = group_rows(rest.measurements, setup.id, rest.neighbours, space)
    if entries.get("settings", {}).get("scale_known") is None:
        settings = replace(settings, scale_known=scale_known)
    return replace(setup, links=links, stay=setup.stay or setup.live, settings=settings)


def _keys(entries: Mapping[str, Any], folder: Path) -> KeyPair | None:
    if len(entries) > 1:
        raise ConfigError("give 'key_file' or 'secret_key', not both")
    source = read_section(_KeySource, entries, folder)
    with at(next(iter(entries), "")):
        if source.key_file:
            return read_keys(source.key_file)
        return None if source.secret_key is None else keys_from_secret(source.secret_key, "this")


def _control(content: object, node_keys: KeyPair | None, folder: Path) -> ControlConfig:
    channel, key_source = divide(content, ControlConfig, _KeySource, without=("keys",))
    keys = _keys(key_source, folder) or node_keys
    if keys is None:
        raise ConfigError("needs a 'key_file', here or for the whole node: see `syncmesh keygen`")
    return read_section(ControlConfig, channel, keys=keys)
