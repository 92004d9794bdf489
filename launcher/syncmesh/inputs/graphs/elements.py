"""From nodes and edges with attributes to a draft. Attributes are read as a table's columns."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft, Known
from syncmesh.inputs.ids import number_nodes, tidy_id
from syncmesh.inputs.limits import MAX_CELLS, MAX_COLUMNS, MAX_MAGNITUDE, check_limit, check_size
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import space_option
from syncmesh.inputs.tables.cells import is_missing, parse_number
from syncmesh.inputs.tables.headers import MEASUREMENTS
from syncmesh.inputs.tables.ignored import sounds_uncertain, warn_of_ignored
from syncmesh.inputs.tables.measurements import measurements_in
from syncmesh.inputs.tables.missing import measured_rows
from syncmesh.inputs.tables.naming import named_columns
from syncmesh.inputs.tables.pose_columns import read_pose_columns
from syncmesh.inputs.tables.roles import Roles
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.network.model import RowLabels
from syncmesh.network.wording import quote

_POSITION_NAMES = (
    ("pos_0", "pos_1", "pos_2"),
    ("position_0", "position_1", "position_2"),
    ("x", "y", "z"),
    ("longitude", "latitude"),
)


@dataclass(frozen=True, slots=True)
class Element:
    """A node, with one id, or an edge, with the ids of its source and its target."""

    ids: tuple[str, ...]
    where: str
    attributes: dict[str, str] = field(default_factory=dict)


def graph_draft(
    origin: str,
    name: str,
    nodes: Sequence[Element],
    edges: Sequence[Element],
    options: SourceOptions,
    *,
    directed: bool,
) -> Draft:
    check_size(origin, len(nodes), len(edges))
    if not edges:
        raise InputError(f"{origin}: the graph has no edges")
    warnings: list[str] = []
    node_ids = _node_ids(origin, nodes, warnings)
    roles = Roles(MEASUREMENTS, options.columns)
    if roles.in_order:
        warnings.append("--columns has no effect, as attributes have no order; write value=NAME")
        roles = Roles(MEASUREMENTS)
    # Every edge's place is "ORIGIN, line 7" or "ORIGIN, edge (a, b)".
    places = [edge.where.removeprefix(f"{origin}, ").partition(" ") for edge in edges]
    table = Table(
        origin=origin,
        columns=_columns(origin, edges, roles),
        rows=len(edges),
        place=lambda row: edges[row].where,
        row_labels=RowLabels(places[0][0], np.array([key for _, _, key in places], dtype=object)),
        roles=roles,
        warnings=warnings,
    )
    poses = read_pose_columns(table, space_option(options))
    table = poses.table
    kept = measured_rows(table, table.vector("value"), options.skip_missing)
    table, ends = table.take(kept), np.array(_ends(nodes, edges))[kept.repeat(2)]
    draft = measurements_in(replace(poses, table=table), name, node_ids, ends, options)
    doubtful = [column for column in table.others() if sounds_uncertain(column.name)]
    warn_of_ignored(table, draft, doubtful, "edge attribute")
    if draft.values is not None and not directed:
        warnings.append(
            f"{origin}: the graph is undirected; each edge's value is taken as a measurement of "
            "x[target] - x[source], as the file names them"
        )
    positions = {}
    for node, element in zip(node_ids, nodes, strict=True):
        attributes = {key.lower(): text for key, text in element.attributes.items()}
        if position := _position(attributes):
            positions[node] = position
        if fixed := [
            text
            for key, text in attributes.items()
            # igraph gives every node every attribute, as NaN where it has none.
            if key.rstrip("_0123456789") == "fixed" and not is_missing(text)
        ]:
            try:
                draft.fixed.append(Known(node, tuple(map(parse_number, fixed)), element.where))
            except ValueError as error:
                raise InputError(f"{element.where}: fixed {error}") from None
    draft.positions = positions
    return draft


def _node_ids(origin: str, nodes: Sequence[Element], warnings: list[str]) -> list[str]:
    """Labels where there are any; a repeated one gets its node's id as well."""
    labels = [tidy_id(node.attributes.get("label", "")) or node.ids[0] for node in nodes]
    labels = [" ".join(map(str.strip, label.split("\n"))) for label in labels]
    uses = Counter(labels)
    names = [
        label if uses[label] == 1 else f"{label} ({node.ids[0]})"
        for label, node in zip(labels, nodes, strict=True)
    ]
    if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        warnings.append(
            f"{origin}: {len(renamed):,} nodes share a label with another, "
            f"so they are named with their ids too, as in {quote(renamed[0])}"
        )
    node_ids, numbers = number_nodes(names, origin, lambda row: nodes[row].where)
    if len(node_ids) < len(nodes):
        row = int((numbers != np.arange(len(nodes))).argmax())
        raise InputError(f"{nodes[row].where}: a second node is called {quote(labels[row])}")
    return node_ids


def _ends(nodes: Sequence[Element], edges: Sequence[Element]) -> list[int]:
    index: dict[str, int] = {}
    for number, node in enumerate(nodes):
        if index.setdefault(node.ids[0], number) != number:
            raise InputError(f"{node.where}: a second node has the id {quote(node.ids[0])}")
    for edge in edges:
        for end in edge.ids:
            if end not in index:
                raise InputError(f"{edge.where}: the edge names unknown node {quote(end)}")
    return [index[end] for edge in edges for end in edge.ids]


def _columns(origin: str, edges: Sequence[Element], roles: Roles) -> list[Column]:
    names = list(dict.fromkeys(name for edge in edges for name in edge.attributes))
    check_limit(origin, len(names), MAX_COLUMNS, "edge attributes")
    roles.check(names, origin)
    # The others may be many, and are of no use.
    used = [
        n
        for n, role in zip(names, roles.headings(names), strict=True)
        if role or sounds_uncertain(n)
    ]
    check_limit(origin, len(used) * len(edges), MAX_CELLS, "cells")
    cells = [[edge.attributes.get(name, "") for edge in edges] for name in used]
    return named_columns(used, cells, roles)


def _position(attributes: dict[str, str]) -> tuple[float, ...] | None:
    """Positions only serve drawing and design, so one that cannot be read is left out."""
    for names in _POSITION_NAMES:
        if names[0] in attributes and names[1] in attributes:
            with suppress(ValueError):
                point = tuple(parse_number(attributes[n]) for n in names if n in attributes)
                return point if max(map(abs, point)) <= MAX_MAGNITUDE else None
    return None
