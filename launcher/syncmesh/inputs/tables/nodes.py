"""Tables with one row for each node: fixed values and positions."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.decoding import read_text
from syncmesh.inputs.draft import Draft, Known, Uncertainty
from syncmesh.inputs.ids import number_nodes
from syncmesh.inputs.limits import MAX_MAGNITUDE, MAX_TABLE_BYTES
from syncmesh.inputs.proximity import near_pairs
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.headers import FIXED, POSITIONS
from syncmesh.inputs.tables.table import Column, Table, read_table
from syncmesh.inputs.units import is_angle
from syncmesh.network.wording import quote, refuse_first


def read_fixed(path: Path, options: SourceOptions, warnings: list[str]) -> list[Known]:
    text = read_text(path, MAX_TABLE_BYTES, options.encoding, warnings)
    # These two describe the source, which may be laid out differently.
    options = replace(options, columns=None, delimiter=None)
    table = read_table(text, str(path), FIXED, options, warnings, _assume_fixed)
    columns = table.vector("value") + table.find("drift") or _axes(table)
    if not columns:
        raise InputError(f"{path}: no value column; use node,value or node,value_0,value_1,...")
    for column in table.others():
        if column.name and column.is_numeric():
            warnings.append(f"{path}: column {quote(column.name)} is ignored")
    units = [unit for column in columns if (unit := column.heading.unit)]
    unit = max(units, key=is_angle, default=None)
    rows = zip(table.find("node")[0].cells, table.numbers(columns).tolist(), strict=True)
    return [
        Known(node, tuple(value), table.place(row), unit) for row, (node, value) in enumerate(rows)
    ]


def read_positions(text: str, path: Path, options: SourceOptions, warnings: list[str]) -> Draft:
    origin = str(path)
    table = read_table(text, origin, POSITIONS, options, warnings, partial(_assume_positions, path))
    names = table.find("node") or table.others()
    cells = names[0].cells if names else list(map(str, range(table.rows)))
    node_ids, numbers = number_nodes(cells, origin, table.place)
    repeated = numbers != np.arange(len(numbers))
    refuse_first(repeated, table.place, lambda row: f"node {quote(cells[row])} is listed twice")
    if node_ids[-1].casefold() in ("total", "totals", "sum", "mean", "average"):
        warnings.append(f"{table.place(table.rows - 1)}: {quote(node_ids[-1])} is taken as a node")
    points = table.numbers(_axes(table))
    too_far = np.abs(points) > MAX_MAGNITUDE
    refuse_first(too_far, table.place, lambda _: f"the position is beyond {MAX_MAGNITUDE:g}")
    pairs = near_pairs(points, origin, options.radius, options.nearest)
    return Draft(
        origin=origin,
        name=path.stem,
        node_ids=node_ids,
        tails=pairs[:, 0].copy(),
        heads=pairs[:, 1].copy(),
        stated=Uncertainty(place=lambda _: origin),
        positions=dict(zip(node_ids, map(tuple, points.tolist()), strict=True)),
        linked_by_distance=True,
        warnings=warnings,
    )


def _axes(table: Table) -> list[Column]:
    return [column for axis in "xyz" for column in table.find(axis)]


def _assume_fixed(cells: list[list[str]]) -> list[str]:
    return ["node", *(f"value_{i}" for i in range(len(cells) - 1))]


def _assume_positions(path: Path, cells: list[list[str]]) -> list[str]:
    if len(cells) not in (3, 4):
        raise InputError(
            f"{path}: with --radius or --nearest, a table needs the columns node,x,y and perhaps "
            "z; name them with --columns"
        )
    return ["node", "x", "y", "z"][: len(cells)]
