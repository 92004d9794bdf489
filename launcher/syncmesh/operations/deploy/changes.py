"""How a new bundle differs from the deployment that it replaces."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from syncmesh.backends.launch.blueprint import Document
from syncmesh.operations.deploy.bundle import Bundle
from syncmesh.operations.deploy.earlier import Earlier, host_folder

_WORDS = {"secret_key": "key", "mqtt": "broker login", "listen": "port", "publish": "publishing"}


@dataclass(frozen=True, kw_only=True)
class NodeChange:
    node: str
    host: str | None
    """Its folder under `hosts`, if the target has those."""
    what: tuple[str, ...]
    """`added`, `removed`, or the parts of its configuration that differ."""


@dataclass(frozen=True, kw_only=True)
class Changes:
    nodes: tuple[NodeChange, ...]
    written: Mapping[str, str]
    removed: tuple[str, ...]

    def touch(self, prefix: str) -> bool:
        return any(path.startswith(prefix) for path in (*self.written, *self.removed))

    @property
    def hosts(self) -> list[str]:
        paths = map(PurePosixPath, (*self.written, *self.removed))
        return sorted(set(filter(None, map(host_folder, paths))))


def compare(earlier: Earlier, bundle: Bundle) -> Changes:
    files = bundle.files()
    # A host that has no nodes keeps the script that clears it, for as long as its owner likes.
    hosts = {None, *(host_folder(PurePosixPath(path)) for path in files)}
    return Changes(
        nodes=tuple(_node_changes(earlier, bundle)),
        written={path: text for path, text in files.items() if earlier.files.get(path) != text},
        removed=tuple(
            path
            for path in earlier.files
            if path not in files and host_folder(PurePosixPath(path)) in hosts
        ),
    )


def _node_changes(earlier: Earlier, bundle: Bundle) -> Iterator[NodeChange]:
    for node, old in earlier.nodes.items():
        if bundle.paths.get(node) != str(old.path):
            yield NodeChange(node=node, host=host_folder(old.path), what=("removed",))
    for node, path in bundle.paths.items():
        if earlier.files.get(path) == bundle.private[path]:
            continue
        what: tuple[str, ...] = ("added",)
        if node in earlier.nodes and path == str(earlier.nodes[node].path):
            what = _differences(earlier.nodes[node].document, json.loads(bundle.private[path]))
        yield NodeChange(node=node, host=host_folder(PurePosixPath(path)), what=what)


def _differences(old: Document, new: Document) -> tuple[str, ...]:
    old, new = _with_key_on_top(old), _with_key_on_top(new)
    keys = (key for key in new | old if old.get(key) != new.get(key))
    return tuple(_WORDS.get(key, key) for key in keys)


def _with_key_on_top(document: Document) -> Document:
    """Unless the links use it, a node's key is in its control section."""
    control = dict(document.get("control", {}))
    return {"secret_key": control.pop("secret_key", None)} | document | {"control": control}
