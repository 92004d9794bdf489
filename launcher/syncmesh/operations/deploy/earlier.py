"""A deployment as its folder holds it, whichever release wrote it."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from syncmesh.backends.launch.blueprint import Document
from syncmesh.backends.manifest import MANIFEST_NAME, Manifest, read_manifest
from syncmesh.errors import InputError
from syncmesh.network.wording import quote
from syncmesh_agent.config.node_file import CONFIG_FORMAT
from syncmesh_agent.config.section import ConfigError, read_section
from syncmesh_agent.config.sensing_section import SensingConfig, parse_sensing
from syncmesh_agent.config.transport_section import KeyPair, MqttConfig
from syncmesh_agent.transport.address import address_in
from syncmesh_agent.transport.base import TransportConfigError
from syncmesh_agent.transport.keys import keys_from_secret

_NODE_FILES = ("nodes/*.json", "hosts/*/nodes/*.json")
_OTHER_FILES = (
    MANIFEST_NAME,
    "compose.yaml",
    "boards/*/node.json",
    "boards/*/syncmesh_micro/*.py",
    "broker/mosquitto.conf",
    "broker/mosquitto.passwd",
    "broker/mosquitto.acl",
    "broker/reader.username",
    "broker/reader.password",
    "hosts/*/install.sh",
    "hosts/*/syncmesh-*@.service",
    "hosts/*/chrony-*.conf",
)


@dataclass(frozen=True, kw_only=True)
class DeployedNode:
    path: PurePosixPath
    document: Document
    content: Document
    """The document, `unordered`."""
    priority: int
    keys: KeyPair
    link_keys: Mapping[str, str]
    port: int | None
    """Where its neighbours dial it, if they do."""
    brokers: tuple[MqttConfig, ...]
    """That of its links, and that of its state, where it has them."""
    sensing: SensingConfig | None


@dataclass(frozen=True, kw_only=True)
class Earlier:
    folder: Path
    manifest: Manifest
    network_name: str
    """The name that the agents know: the deployment's, and a random ending."""
    nodes: Mapping[str, DeployedNode]
    files: Mapping[str, str]
    """The text of each file that `deploy` wrote, by its path in the folder."""

    @property
    def name(self) -> str:
        return self.network_name.rpartition("-")[0]

    def control_port(self, node: str) -> int | None:
        contact = self.manifest.contacts.get(node)
        return address_in(contact.control).port if contact else None

    def find(self, pattern: str, file: str) -> str | None:
        """The pattern's group, in the first file of that name which has it."""
        texts = (text for path, text in self.files.items() if PurePosixPath(path).name == file)
        found = (re.search(pattern, text, re.MULTILINE) for text in texts)
        return next((match[1] for match in found if match), None)


def unordered(document: Document) -> Document:
    """Without the order of neighbours, which follows the rows of the source and means nothing."""
    sensing = document.get("sensing", {})
    rows = document.get("measurements", ())
    rows = sorted(rows, key=lambda row: sorted([str(row.get("from")), str(row.get("to"))]))
    probed = sorted(sensing.get("probe", ()))
    return document | {"measurements": rows, "sensing": sensing | {"probe": probed}}


def host_folder(path: PurePosixPath) -> str | None:
    return path.parts[1] if path.parts[0] == "hosts" else None


def read_deployment(folder: Path) -> Earlier:
    if not (folder / MANIFEST_NAME).exists():
        raise InputError(f"--update: {folder} holds no deployment, since it has no {MANIFEST_NAME}")
    manifest = read_manifest(folder)
    if not manifest.is_deployment:
        raise InputError(f"--update: {folder} belongs to `syncmesh run`, and is no deployment")
    files = _read_all(folder, _NODE_FILES)
    nodes: dict[str, DeployedNode] = {}
    for path, text in files.items():
        node = _read_node(folder, PurePosixPath(path), text)
        if twin := nodes.get(name := node.document["id"]):
            raise InputError(
                f"{folder / twin.path} and {folder / path} are both node {quote(name)}: remove one"
            )
        nodes[name] = node
    names = {node.document["network"] for node in nodes.values()}
    if len(names) != 1:
        cause = "is a mix of several deployments" if names else "has lost its node files"
        raise InputError(f"--update: {folder} {cause}: restore it, or deploy into a new folder")
    if not re.fullmatch(r"[a-z0-9][a-z0-9-]{0,39}-[0-9a-f]+", name := names.pop()):
        raise InputError(f"--update: the network {quote(name)} was not named by `syncmesh deploy`")
    return Earlier(
        folder=folder,
        manifest=manifest,
        network_name=name,
        nodes=nodes,
        files=files | _read_all(folder, _OTHER_FILES),
    )


def _read_all(folder: Path, patterns: tuple[str, ...]) -> dict[str, str]:
    texts = {}
    for path in sorted(path for pattern in patterns for path in folder.glob(pattern)):
        try:
            data = path.read_bytes()
            texts[path.relative_to(folder).as_posix()] = data.decode(json.detect_encoding(data))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"{path} is not UTF-8 text") from None
    return texts


def _read_node(folder: Path, path: PurePosixPath, text: str) -> DeployedNode:
    try:
        document = json.loads(text)
        if document["format"] > CONFIG_FORMAT:
            raise ConfigError(f"it has format {document['format']}: upgrade syncmesh")
        if not all(isinstance(document[key], str) for key in ("id", "network")):
            raise TypeError
        sensing = parse_sensing(document["sensing"]) if "sensing" in document else None
        listen, probe_port = document.get("listen"), sensing.probe_port if sensing else None
        brokers = document.get("mqtt"), document.get("publish", {}).get("broker")
        return DeployedNode(
            path=path,
            document=document,
            content=unordered(document),
            priority=int(document["priority"]),
            keys=keys_from_secret(document.get("secret_key") or document["control"]["secret_key"]),
            link_keys={
                peer: str(entry["link_key"])
                for peer, entry in document["neighbours"].items()
                if "link_key" in entry
            },
            port=address_in(listen).port if listen else probe_port,
            brokers=tuple(read_section(MqttConfig, one) for one in brokers if one),
            sensing=sensing,
        )
    except (ConfigError, TransportConfigError, json.JSONDecodeError) as error:
        cause = str(error)
    except KeyError as error:
        cause = f"it has no {error}"
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        cause = "it is not a node's configuration as `deploy` writes it"
    raise InputError(
        f"{folder / path}: {cause}. Mend it, or remove it and give --rotate-key with its node"
    )
