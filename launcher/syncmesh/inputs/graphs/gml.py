"""GML. NetworkX's reader refuses the parallel links and repeated labels of real files."""

import html
import re
from collections.abc import Iterator
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.graphs.elements import Element, graph_draft
from syncmesh.inputs.limits import MAX_NESTING
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.space import MAX_DIMENSION

_TOKEN = re.compile(r'"[^"]*"|#.*|\n|[\[\]"]|[^\s\[\]"]+')
_IDS = {"node": ("id",), "edge": ("source", "target")}


def read_gml(text: str, path: Path, options: SourceOptions) -> Draft:
    found: dict[str, list[Element]] = {"node": [], "edge": []}
    graphs = []
    for keys, where, attributes in _blocks(text, str(path)):
        if keys == ["graph"]:
            graphs.append(attributes)
            if len(graphs) > 1:
                raise InputError(f"{where}: a second graph; keep one in a file")
        elif len(keys) == 2 and keys[0] == "graph" and (kind := keys[1]) in _IDS:
            for name in _IDS[kind]:
                if name not in attributes:
                    raise InputError(f"{where}: the {kind} has no {name}")
            ids = tuple(attributes.pop(name) for name in _IDS[kind])
            found[kind].append(Element(ids, where, attributes))
    if not graphs:
        raise InputError(f"{path}: no 'graph [ ... ]' block; this is not GML")
    directed = graphs[0].get("directed") == "1"
    return graph_draft(
        str(path), path.stem, found["node"], found["edge"], options, directed=directed
    )


def _blocks(text: str, origin: str) -> Iterator[tuple[list[str], str, dict[str, str]]]:
    """Each `key [ ... ]` as it closes: the keys that lead to it, its place and its plain values."""
    keys: list[str] = []
    stack: list[tuple[str, dict[str, str]]] = [(origin, {})]
    key = None
    for token, line in _tokens(text):
        cause = None
        if token == '"':
            cause = "a quote is never closed"
        elif key is None and token == "]" and keys:
            where, attributes = stack.pop()
            yield keys.copy(), where, attributes
            if keys.pop() == "graphics":
                stack[-1][1].update({axis: attributes[axis] for axis in "xy" if axis in attributes})
        elif key is None:
            key = token
            if not key[0].isalpha() and key[0] != "_":
                cause = f"expected a key, not {quote(token)}"
        elif token == "[":
            keys.append(key)
            stack.append((f"{origin}, line {line}", {}))
            key = None
            if len(keys) > MAX_NESTING:
                cause = f"nested more than {MAX_NESTING} deep"
        elif token == "]":
            cause = f"{quote(key)} has no value"
        else:
            _store(stack[-1][1], key, html.unescape(token.strip('"')))
            key = None
        if cause:
            raise InputError(f"{origin}, line {line}: {cause}")
    if keys:
        raise InputError(f"{stack[-1][0]}: the '[' after {quote(keys[-1])} is never closed")


def _store(attributes: dict[str, str], key: str, value: str) -> None:
    """A key that repeats is a list, which becomes `key_0`, `key_1` and so on."""
    if key in attributes:
        attributes[f"{key}_0"] = attributes.pop(key)
    if f"{key}_0" in attributes:
        taken = (n for n in range(1, MAX_DIMENSION + 1) if f"{key}_{n}" not in attributes)
        key = f"{key}_{next(taken, MAX_DIMENSION)}"
    attributes[key] = value


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] not in "#\n":
            yield token, line
        line += token.count("\n")
