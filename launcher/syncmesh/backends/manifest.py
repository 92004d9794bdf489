"""How to reach a running network, and what is needed to turn its reports into a result.

A folder with `manifest.json` and `operator.key` is all that `status`, `wait`, `collect` and `down`
need, whoever started the agents.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from syncmesh.backends.launch.blueprint import Blueprint, changed_fields
from syncmesh.errors import InputError
from syncmesh.files import write_atomically
from syncmesh.network.model import Network
from syncmesh.options import DEFAULT_RUN_DIR as DEFAULT_RUN_DIR
from syncmesh_agent.config.transport_section import KeyPair
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportConfigError
from syncmesh_agent.transport.keys import check_key, read_keys, write_keys

MANIFEST_FORMAT = 1
MANIFEST_NAME = "manifest.json"
OPERATOR_KEY_NAME = "operator.key"

_PLAIN = ("name", "scale_known", "time_origin", "reference", "zero_mean", "noise", "seed")
_TUPLES = ("node_ids", "warnings")
_POINTS = ("fixed", "positions")
_ARRAYS = ("tails", "heads", "values", "weights", "times", "truth")


@dataclass(frozen=True, slots=True, kw_only=True)
class Contact:
    control: str
    """The node's control endpoint, as the operator dials it."""
    public_key: str
    pid: int | None = None
    birth: str | None = None
    """For an agent on the operator's machine: tells it from a later process with the same pid."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Manifest:
    backend: str
    transport: str
    network: Network
    settings: Settings
    contacts: Mapping[str, Contact]
    operator: KeyPair

    @property
    def is_deployment(self) -> bool:
        """Whether the agents belong to a service manager, which can start them again."""
        return all(contact.pid is None for contact in self.contacts.values())


def write_manifest(
    folder: Path, blueprint: Blueprint, contacts: Mapping[str, Contact], backend: str
) -> None:
    plan, network = blueprint.plan, blueprint.plan.network
    arrays = {key: getattr(network, key) for key in _ARRAYS}
    content = {
        "format": MANIFEST_FORMAT,
        "backend": backend,
        "transport": plan.transport,
        "settings": changed_fields(plan.settings),
        "nodes": {node: asdict(contact) for node, contact in contacts.items()},
        "network": {
            "space": network.space.name,
            **{key: getattr(network, key) for key in (*_PLAIN, *_TUPLES)},
            **{key: dict(getattr(network, key)) for key in _POINTS},
            **{key: array.tolist() for key, array in arrays.items() if array is not None},
        },
    }
    draft = folder / f".{OPERATOR_KEY_NAME}.tmp"
    draft.unlink(missing_ok=True)
    write_keys(draft, blueprint.operator)
    draft.replace(folder / OPERATOR_KEY_NAME)
    write_atomically(folder / MANIFEST_NAME, json.dumps(content) + "\n")


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_NAME
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > MANIFEST_FORMAT:
            raise InputError(
                f"{path} has format {content['format']}, and this syncmesh reads up to "
                f"{MANIFEST_FORMAT}: upgrade it"
            )
        network = _network(content["network"])
        return Manifest(
            backend=content["backend"],
            transport=content["transport"],
            network=network,
            settings=Settings(**content["settings"]),
            contacts={node: _contact(node, content["nodes"][node]) for node in network.node_ids},
            operator=read_keys(folder / OPERATOR_KEY_NAME),
        )
    except FileNotFoundError:
        raise InputError(
            f"no running network in {folder}: it has no {MANIFEST_NAME}. Start one with `syncmesh "
            "run --detach`, or name a run or deployment folder with --run-dir"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except TransportConfigError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a syncmesh manifest, or is damaged") from None


def _contact(node: str, content: dict[str, Any]) -> Contact:
    """Operators edit these by hand when a node moves."""
    contact = Contact(**content)
    Address.parse(contact.control)
    check_key(contact.public_key, f"the public key of {node!r}")
    return contact


def _network(content: dict[str, Any]) -> Network:
    space = Space.parse(content["space"])
    parts = {key: content[key] for key in _PLAIN}
    parts |= {key: tuple(content[key]) for key in _TUPLES}
    parts |= {key: {node: tuple(at) for node, at in content[key].items()} for key in _POINTS}
    for key in content.keys() & _ARRAYS:
        parts[key] = np.array(content[key], np.intp if key in ("tails", "heads") else np.float64)
    rows = len(parts["tails"])
    parts["values"] = parts["values"].reshape(rows, space.measured)
    parts["weights"] = parts["weights"].reshape(rows, space.measured, space.measured)
    return Network(space=space, **parts)


def process_birth(pid: int) -> str | None:
    """The boot and the moment in which a process began. None if it has ended, or without /proc."""
    try:
        state, *rest = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except (OSError, ValueError):
        return None
    return None if state == b"Z" else f"{boot} {int(rest[18])}"
