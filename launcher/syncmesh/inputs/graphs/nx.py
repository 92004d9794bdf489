"""NetworkX graphs, and the edge lists that NetworkX writes with a dictionary on each line."""

import ast
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.graphs.elements import Element, graph_draft
from syncmesh.inputs.limits import check_size
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.network.wording import quote

_ORIGIN = "the NetworkX graph"
_LONGEST_DICTIONARY = 50_000


def read_networkx(graph: Any, options: SourceOptions) -> Draft:
    check_size(_ORIGIN, len(graph), graph.number_of_edges())
    nodes = [
        # The node is its own name here, whatever its label.
        Element((str(node),), f"{_ORIGIN}, node {node!r}", _as_text({**data, "label": ""}))
        for node, data in graph.nodes(data=True)
    ]
    edges = [
        Element((str(tail), str(head)), f"{_ORIGIN}, edge {(tail, head)!r}", _as_text(data))
        for tail, head, data in graph.edges(data=True)
    ]
    draft = graph_draft(_ORIGIN, str(graph.name or "graph"), nodes, edges, options, directed=True)
    if draft.values is not None and not graph.is_directed():
        raise InputError(
            f"{_ORIGIN} is undirected, so the signs of its values are lost; "
            "use a DiGraph or a MultiDiGraph from the start, as to_directed() cannot restore them"
        )
    if draft.values is not None and draft.values.any():
        rows = zip(draft.tails.tolist(), draft.heads.tolist(), draft.values.tolist(), strict=True)
        measured = {(tail, head, *value) for tail, head, value in rows}
        if all((head, tail, *value) in measured for tail, head, *value in measured):
            draft.warnings.append(
                f"{_ORIGIN} has every edge in both directions with the same value, as "
                "to_directed() leaves it, so the values cancel; keep only the measured direction"
            )
    return draft


def read_edge_data(text: str, path: Path, options: SourceOptions) -> Draft:
    nodes: dict[str, Element] = {}
    edges = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        where = f"{path}, line {number}"
        try:
            tail, head, dictionary = line[:_LONGEST_DICTIONARY].split(maxsplit=2)
            data = {} if dictionary == "{}" else dict(ast.literal_eval(dictionary))
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            raise InputError(f"{where}: expected 'from to {{...}}', not {quote(line)}") from None
        for node in (tail, head):
            nodes.setdefault(node, Element((node,), where))
        edges.append(Element((tail, head), where, _as_text(data)))
    return graph_draft(str(path), path.stem, list(nodes.values()), edges, options, directed=False)


def _as_text(data: Mapping[Any, Any]) -> dict[str, str]:
    """A list becomes `name_0`, `name_1`, and a matrix `name_0_0` and so on, as in a table."""
    attributes = {}
    for name, value in data.items():
        if isinstance(value, list | tuple | np.ndarray):
            for index, part in np.ndenumerate(np.array(value, dtype=object)):
                attributes["_".join(map(str, (name, *index)))] = str(part)
        elif value is not None:
            attributes[str(name)] = str(value)
    return attributes
