"""A node's configuration file: itself, its links, and how to reach its neighbours."""

import json
import math
import os
import stat
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from syncmesh_agent.config.section import ConfigError, Rules, Section
from syncmesh_agent.config.stored_rows import read_measurements
from syncmesh_agent.config.transport_section import (
    KeyPair,
    MqttConfig,
    Peer,
    TransportConfig,
    ZmqConfig,
)
from syncmesh_agent.solver.setup import MAX_ID_BYTES, NodeSetup, NodeTiming, Settings
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.keys import check_key, keys_from_secret, read_keys
from syncmesh_agent.transport.link_faults import LinkFaults

if TYPE_CHECKING:
    from syncmesh_agent.config.sensing_section import SensingConfig

CONFIG_FORMAT = 1

_T = TypeVar("_T")
_MAX_FILE_BYTES = 256 << 20
_KEY_SOURCES = ("key_file", "secret_key")
_TOP_KEYS = (
    *("format", "id", "network", "space", "fixed", "priority", "stay", "neighbours"),
    *("measurements", "listen", "mqtt", *_KEY_SOURCES, "insecure", "settings", "timing"),
    *("control", "sensing", "seed"),
)
_RULES: Rules = {
    "time_origin": (-math.inf, math.inf),
    **dict.fromkeys(("loss", "repeat", "reorder"), (0, 1)),
    **dict.fromkeys(("delay", "jitter", "queueing", "beta", "epoch_interval"), (0, math.inf)),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class ControlConfig:
    listen: str
    keys: KeyPair
    operator_keys: frozenset[str]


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


def load_config(path: Path, *, insecure: bool = False) -> NodeConfig:
    """Read a file for an agent that stands alone. Raises ConfigError, without the file's name."""
    try:
        with path.open("rb") as file:
            shared = os.fstat(file.fileno()).st_mode & stat.S_IRWXO
            content = bytearray()
            while (part := file.read(1 << 16)) and len(content) <= _MAX_FILE_BYTES:
                content += part
        if len(content) > _MAX_FILE_BYTES:
            raise ConfigError(f"larger than {_MAX_FILE_BYTES >> 20} MiB")
        document = json.loads(content, object_pairs_hook=_unique_keys)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ConfigError(f"{place}: not valid JSON: {error.msg}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"line {line}: not UTF-8 text; save the file as UTF-8") from None
    except ConfigError:
        raise
    except (ValueError, RecursionError):
        raise ConfigError("not a JSON text file") from None

    config = parse_config(document, path.absolute().parent, insecure=insecure)
    parts = document, document.get("control") or {}, document.get("mqtt") or {}
    for secret in ("secret_key", "password"):
        if shared and any(part.get(secret) for part in parts):
            raise ConfigError(f"holds a {secret!r} but is open to other users: chmod 600 it")
    if isinstance(config.transport, ZmqConfig):
        for name, peer in config.peers.items():
            if peer.endpoint is None:
                raise ConfigError(f"neighbours.{name}: 'endpoint' is missing")
        if config.peers and not Address.parse(config.transport.listen).port:
            raise ConfigError("listen: give a port that the neighbours know, as tcp://HOST:PORT")
    return config


def parse_config(document: object, folder: Path, *, insecure: bool = False) -> NodeConfig:
    """Ports may still be 0, and neighbours' endpoints unknown, as they are under a launcher."""
    version = Section(document, "", None).get("format", int)
    if version != CONFIG_FORMAT:
        advice = "upgrade syncmesh" if version > CONFIG_FORMAT else "there is no such format"
        raise ConfigError(f"format: this agent reads {CONFIG_FORMAT}, not {version}: {advice}")
    top = Section(document, "", _TOP_KEYS)
    node = _name(top, "id", top.get("id", str))
    listed = top.child("neighbours", None)
    neighbours = {
        _name(listed, peer, peer): listed.child(peer, ("endpoint", "public_key", "faults"))
        for peer in listed.content
    }
    if node in neighbours:
        listed.fail(node, "a node is not its own neighbour")
    keys = _keys(top, folder)
    return NodeConfig(
        setup=_setup(top, node, neighbours),
        network=_name(top, "network", top.get("network", str, "syncmesh")),
        transport=_transport(top, keys, folder, insecure or top.get("insecure", bool, False)),
        peers={peer: _peer(section) for peer, section in neighbours.items()},
        faults={
            peer: section.record("faults", LinkFaults, _RULES)
            for peer, section in neighbours.items()
        },
        seed=top.get("seed", int, 0),
        control=_control(top, keys, folder) if "control" in top else None,
        sensing=_sensing(top.content["sensing"]) if "sensing" in top else None,
        folder=folder,
    )


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ConfigError(f"the key {key!r} appears twice in one object")
    return content


def _name(section: Section, key: str, name: str) -> str:
    if not 0 < len(_checked(section, key, name.encode)) <= MAX_ID_BYTES:
        section.fail(key, f"a name has 1 to {MAX_ID_BYTES} bytes")
    return name


def _checked(section: Section, key: str, read: Callable[..., _T], *given: object) -> _T:
    try:
        return read(*given)
    except ValueError as error:
        section.fail(key, str(error))


def _setup(top: Section, node: str, neighbours: Mapping[str, Section]) -> NodeSetup:
    space = _checked(top, "space", Space.parse, top.get("space", str, "real"))
    links, scale_known = read_measurements(top, node, neighbours, space)
    settings = top.record("settings", Settings, _RULES, scale_known=scale_known)
    if settings.method in ("eigen", "hybrid") and space.reals:
        top.fail("settings.method", f"{settings.method} is for phases, not for {space.name}")
    priority = top.get("priority", int, 0)
    if not 0 <= priority < 2**31:
        top.fail("priority", f"expected 0 to {2**31 - 1}, got {priority}")
    return NodeSetup(
        id=node,
        links=links,
        space=space,
        fixed=top.numbers("fixed", space.dimension) if "fixed" in top else None,
        priority=priority,
        stay=top.get("stay", bool, False) or "sensing" in top,
        live="sensing" in top,
        settings=settings,
        timing=top.record("timing", NodeTiming, _RULES),
    )


def _endpoint(section: Section, key: str, default: str | None = None) -> str:
    return str(_checked(section, key, Address.parse, section.get(key, str, default)))


def _peer(section: Section) -> Peer:
    key = section.content.get("public_key")
    return Peer(
        endpoint=_endpoint(section, "endpoint") if "endpoint" in section else None,
        public_key=None if key is None else _checked(section, "public_key", check_key, key, "this"),
    )


def _keys(section: Section, folder: Path) -> KeyPair | None:
    if all(key in section for key in _KEY_SOURCES):
        section.fail("", "give 'key_file' or 'secret_key', not both")
    if "key_file" in section:
        return _checked(section, "key_file", read_keys, folder / section.get("key_file", Path))
    if "secret_key" in section:
        secret = section.content["secret_key"]
        return _checked(section, "secret_key", keys_from_secret, secret, "this")
    return None


def _transport(top: Section, keys: KeyPair | None, folder: Path, insecure: bool) -> TransportConfig:
    if "mqtt" not in top:
        listen = _endpoint(top, "listen", ZmqConfig().listen)
        return ZmqConfig(listen=listen, keys=keys, insecure=insecure)
    if "listen" in top:
        top.fail("", "give 'listen' for ZeroMQ or 'mqtt', not both")
    mqtt = top.record("mqtt", MqttConfig, _RULES)
    files: dict[str, Any] = {
        key: folder / path
        for key in top.content["mqtt"]
        if isinstance(path := getattr(mqtt, key), Path)
    }
    return replace(mqtt, **files)


def _control(top: Section, node_keys: KeyPair | None, folder: Path) -> ControlConfig:
    section = top.child("control", ("listen", "operator_keys", *_KEY_SOURCES))
    keys = _keys(section, folder) or node_keys
    if keys is None:
        section.fail("", "needs a 'key_file', here or for the whole node: see `syncmesh keygen`")
    operators = frozenset(
        _checked(section, f"operator_keys[{number}]", check_key, key, "this")
        for number, key in enumerate(section.get("operator_keys", list, []))
    )
    return ControlConfig(listen=_endpoint(section, "listen"), keys=keys, operator_keys=operators)


def _sensing(content: object) -> "SensingConfig":
    from syncmesh_agent.config.sensing_section import SensingError, parse_sensing

    try:
        return parse_sensing(content)
    except SensingError as error:
        raise ConfigError(str(error)) from None
