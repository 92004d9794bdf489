"""How to reach a running network, and what is needed to turn its reports into a result.

A folder with `manifest.json` and `operator.key` is all that `status`, `wait`, `collect` and `down`
need, whoever started the agents.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from syncmesh.backends.launch.blueprint import Blueprint
from syncmesh.backends.plan import Plan
from syncmesh.backends.with_boards import boards_of
from syncmesh.errors import InputError
from syncmesh.files import write_atomically
from syncmesh.network.model import Network, NodeSpec, RowLabels
from syncmesh_agent.config.fingerprint import Fingerprint, fingerprint
from syncmesh_agent.config.section import to_mapping
from syncmesh_agent.config.transport_section import KeyPair
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportConfigError
from syncmesh_agent.transport.keys import check_key, read_keys, write_keys

MANIFEST_FORMAT = 1
MANIFEST_NAME = "manifest.json"
OPERATOR_KEY_NAME = "operator.key"

_PLAIN = (
    *("name", "unit", "time_unit", "time_origin", "scale_known", "reference", "zero_mean"),
    *("noise", "seed", "drawn"),
)
_TUPLES = ("node_ids", "warnings", "notes", "datum")
_POINTS = ("fixed", "fixed_sigmas", "positions")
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
    fingerprints: Mapping[str, Fingerprint] = field(default_factory=dict)
    """Of each node's configuration. A run's ports are not known ahead, so it has no `whole`."""
    revised: tuple[str, ...] = ()
    """The nodes whose part of the problem an update has changed."""
    boards: tuple[str, ...] = ()
    """The nodes on real boards, which have no control channel."""

    @property
    def is_deployment(self) -> bool:
        """Whether the agents belong to a service manager, which can start them again."""
        return all(contact.pid is None for contact in self.contacts.values())


def write_manifest(
    folder: Path, blueprint: Blueprint, contacts: Mapping[str, Contact], backend: str
) -> None:
    """For a run."""
    documents = {
        node: blueprint.document(node, listen="tcp://*:0", control=None, endpoints={})
        for node in contacts
    }
    fingerprints = {node: fingerprint(one)._replace(whole="") for node, one in documents.items()}
    draft = folder / f".{OPERATOR_KEY_NAME}.tmp"
    draft.unlink(missing_ok=True)
    write_keys(draft, blueprint.operator)
    draft.replace(folder / OPERATOR_KEY_NAME)
    write_atomically(
        folder / MANIFEST_NAME, manifest_text(blueprint.plan, backend, contacts, fingerprints)
    )


def manifest_text(
    plan: Plan,
    backend: str,
    contacts: Mapping[str, Contact],
    fingerprints: Mapping[str, Fingerprint],
    revised: Collection[str] = (),
) -> str:
    content = {
        "format": MANIFEST_FORMAT,
        "backend": backend,
        "transport": plan.transport,
        "settings": to_mapping(plan.settings),
        "nodes": {node: asdict(contact) for node, contact in contacts.items()},
        "fingerprints": dict(fingerprints),
        "revised": sorted(revised),
        "boards": boards_of(plan.network) if backend == "micropython" else [],
        "network": _stored(plan.network),
    }
    return json.dumps(content) + "\n"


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
            fingerprints={
                node: Fingerprint(*pair) for node, pair in content.get("fingerprints", {}).items()
            },
            boards=tuple(content.get("boards", ())),
            revised=tuple(content.get("revised", ())),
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


def _stored(network: Network) -> dict[str, Any]:
    arrays = {key: getattr(network, key) for key in _ARRAYS}
    labels = network.row_labels
    return {
        "space": network.space.name,
        **{key: getattr(network, key) for key in (*_PLAIN, *_TUPLES)},
        **{key: dict(getattr(network, key)) for key in _POINTS},
        **{key: array.tolist() for key, array in arrays.items() if array is not None},
        "row_labels": labels and {"prefix": labels.prefix, "keys": labels.keys.tolist()},
        # These tell a live link from one whose stored rows count.
        "sources": {node: spec.source for node, spec in network.specs.items() if spec.source},
        "link_sources": [[*ends, source] for ends, source in network.link_sources.items()],
    }


def _network(content: dict[str, Any]) -> Network:
    """What an earlier release did not store has its default."""
    space, stored = Space.parse(content["space"]), content.keys()
    parts = {key: content[key] for key in stored & _PLAIN}
    parts |= {key: tuple(content[key]) for key in stored & _TUPLES}
    for key in stored & _POINTS:
        parts[key] = {node: tuple(at) for node, at in content[key].items()}
    if labels := content.get("row_labels"):
        parts["row_labels"] = RowLabels(labels["prefix"], np.array(labels["keys"], dtype=object))
    parts["specs"] = {
        node: NodeSpec(source=one) for node, one in content.get("sources", {}).items()
    }
    parts["link_sources"] = {(a, b): one for a, b, one in content.get("link_sources", ())}
    for key in stored & _ARRAYS:
        parts[key] = np.array(content[key], np.intp if key in ("tails", "heads") else np.float64)
    rows = len(parts["tails"])
    parts["values"] = parts["values"].reshape(rows, space.value_size)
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
