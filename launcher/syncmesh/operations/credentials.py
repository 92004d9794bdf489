"""A folder with a secret for every node of a network, for agents that are started by hand."""

import json
from collections.abc import Mapping
from pathlib import Path

from syncmesh.backends.launch.blueprint import file_names
from syncmesh.backends.live.links import neighbours_of, row_pairs
from syncmesh.backends.mqtt.acl import (
    acl_file,
    new_password,
    node_username,
    password_file,
    reader_username,
)
from syncmesh.errors import InputError
from syncmesh.network.model import Network
from syncmesh.options import TransportName
from syncmesh_agent.config.publish_section import PublishConfig
from syncmesh_agent.transport.keys import (
    generate_keys,
    generate_link_key,
    write_keys,
    write_link_key,
    write_private,
)

LISTING_FORMAT = 1

_Listing = Mapping[str, Mapping[str, object]]


def write_credentials(network: Network, folder: Path, transport: TransportName, name: str) -> None:
    """All or nothing, into a folder that is new or empty. `name` is the one in MQTT topics."""
    if not name:
        raise InputError("--network needs a name")
    if not folder.is_dir() or any(folder.iterdir()):
        folder.mkdir(mode=0o700, parents=True)
    stems = file_names(network.node_ids)
    try:
        if transport == "zmq":
            nodes = _write_keys(folder, stems)
        elif transport == "udp":
            nodes = _write_link_keys(folder, stems, network)
        else:
            nodes = _write_accounts(folder, stems, network, name)
        listing = {"format": LISTING_FORMAT, "nodes": nodes}
        write_private(folder / "nodes.json", json.dumps(listing, indent=2) + "\n")
    except BaseException:
        for file in folder.iterdir():
            file.unlink()
        raise


def _write_keys(folder: Path, stems: Mapping[str, str]) -> _Listing:
    listing = {}
    for node, stem in stems.items():
        keys = generate_keys()
        write_keys(folder / f"{stem}.key", keys)
        listing[node] = {"key_file": f"{stem}.key", "public_key": keys.public}
    return listing


def _write_link_keys(folder: Path, stems: Mapping[str, str], network: Network) -> _Listing:
    files: dict[str, dict[str, str]] = {node: {} for node in stems}
    for one, other in sorted(set(row_pairs(network))):
        # No stem has a +.
        name = files[one][other] = files[other][one] = f"{stems[one]}+{stems[other]}.key"
        write_link_key(folder / name, generate_link_key())
    return {node: {"link_key_files": names} for node, names in files.items()}


def _write_accounts(
    folder: Path, stems: Mapping[str, str], network: Network, name: str
) -> _Listing:
    listing, passwords, publish = {}, {}, PublishConfig(home_assistant=True)
    for node, stem in stems.items():
        username = node_username(name, node)
        passwords[username] = new_password()
        write_private(folder / f"{stem}.password", passwords[username] + "\n")
        listing[node] = {"username": username, "password_file": f"{stem}.password"}
    passwords[reader_username(name)] = new_password()
    write_private(folder / "reader.secret", passwords[reader_username(name)] + "\n")
    write_private(folder / "mosquitto.passwd", password_file(passwords))
    write_private(folder / "mosquitto.acl", acl_file(name, neighbours_of(network), publish))
    return listing
