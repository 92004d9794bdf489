"""The headings of a 2D g2o pose graph, as a phase network."""

from collections import Counter
from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft, Known
from syncmesh.inputs.ids import number_nodes
from syncmesh.inputs.limits import MAX_ROWS, check_limit
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.cells import parse_number
from syncmesh.inputs.tables.headers import Heading
from syncmesh.inputs.tables.measurements import measurements_in
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.network.model import RowLabels
from syncmesh.network.wording import at_lines, quote

_FIELDS = {
    "VERTEX_SE2": "id x y theta",
    "EDGE_SE2": "i j dx dy dtheta I11 I12 I13 I22 I23 I33",
}


def read_g2o(text: str, path: Path, options: SourceOptions) -> Draft:
    """Each edge measures `dtheta` with kappa `I33`. Vertex lines are optional."""
    origin = str(path)
    check_limit(origin, text.count("\n"), MAX_ROWS, "lines")
    mentions: list[str] = []
    mention_lines: list[int] = []
    end_mentions, edge_lines, angles, kappas = [], [], [], []
    poses: dict[str, tuple[float, ...]] = {}
    held = []
    ignored: Counter[str] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        tag, *fields = line.partition("#")[0].split() or [""]
        where = f"{origin}, line {number}"
        _check_record(tag, fields, where)
        if tag == "EDGE_SE2":
            end_mentions += [len(mentions), len(mentions) + 1]
            mentions += fields[:2]
            mention_lines += [number, number]
            edge_lines.append(number)
            angles.append(fields[4])
            kappas.append(fields[10])
        elif tag == "VERTEX_SE2":
            mentions.append(fields[0])
            mention_lines.append(number)
            try:
                poses[fields[0]] = tuple(map(parse_number, fields[1:]))
            except ValueError as error:
                raise InputError(f"{where}: the pose {error}") from None
        elif tag == "FIX":
            held += [(node, where) for node in fields]
        elif tag:
            ignored[tag] += 1
    if not edge_lines:
        raise InputError(f"{origin}: no EDGE_SE2 line; only 2D g2o pose graphs can be read")

    node_ids, numbers = number_nodes(mentions, origin, at_lines(origin, mention_lines))
    columns = [
        Column("dtheta", Heading("value", "value", unit="rad"), angles),
        Column("I33", Heading("kappa", "kappa"), kappas),
    ]
    table = Table(
        origin=origin,
        columns=columns,
        rows=len(angles),
        place=at_lines(origin, edge_lines),
        row_labels=RowLabels("line", np.array(edge_lines)),
    )
    draft = measurements_in(table, path.stem, node_ids, numbers[end_mentions], options)
    draft.positions = {node: pose[:2] for node, pose in poses.items()}
    draft.fixed = [Known(node, poses.get(node, (0.0,))[-1:], where) for node, where in held]
    if ignored:
        kinds = ", ".join(quote(tag) for tag, _ in ignored.most_common(3))
        draft.warnings.append(f"{origin}: ignored {ignored.total():,} line(s) such as {kinds}")
    return draft


def _check_record(tag: str, fields: list[str], where: str) -> None:
    if tag.startswith(("VERTEX_SE3", "EDGE_SE3", "VERTEX3", "EDGE3")):
        raise InputError(
            f"{where}: 3D poses are not supported, because rotations in 3D do not commute and so "
            "are not differences of offsets; only 2D pose graphs (EDGE_SE2) can be read"
        )
    if tag in _FIELDS and len(fields) != _FIELDS[tag].count(" ") + 1:
        raise InputError(f"{where}: expected '{tag} {_FIELDS[tag]}', found {len(fields)} fields")
