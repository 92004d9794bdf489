"""Tables with one row for each node: fixed values and positions."""

from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.decoding import ZIP_START, as_text, read_bytes
from syncmesh.inputs.draft import Draft, Known, Uncertainty
from syncmesh.inputs.ids import number_nodes
from syncmesh.inputs.limits import MAX_MAGNITUDE, MAX_TABLE_BYTES
from syncmesh.inputs.proximity import near_pairs
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.grid import Grid, TableSource
from syncmesh.inputs.tables.headers import FIXED, POSITIONS
from syncmesh.inputs.tables.ignored import sounds_uncertain
from syncmesh.inputs.tables.naming import read_table
from syncmesh.inputs.tables.pose_columns import read_pose_columns
from syncmesh.inputs.tables.roles import Roles
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.inputs.tables.text import TextTable
from syncmesh.network.wording import quote, refuse_first
from syncmesh_agent.spaces.space import Space

_ONLY_IN_RESULTS = ("instant", "truth")


def read_fixed(
    path: Path, space: Space, options: SourceOptions, warnings: list[str]
) -> list[Known]:
    data, roles = read_bytes(path, MAX_TABLE_BYTES), Roles(FIXED)
    source: TableSource
    if data.startswith(ZIP_START):
        from syncmesh.inputs.tables.workbook import read_sheet

        source = read_sheet(data, str(path), roles, options.fix_sheet, "--fix-sheet", warnings)
    else:
        source = TextTable(str(path), as_text(data, path, options.encoding, warnings))
    poses = read_pose_columns(read_table(source, roles, options, warnings, _assume_fixed), space)
    table = poses.table
    columns = table.vector("value") + table.find("drift") or _axes(table)
    if not columns:
        raise InputError(f"{path}: no value column; use node,value or node,value_0,value_1,...")
    spread = table.vector("sigma") or table.vector("variance")
    for column in table.others():
        if column.is_numeric() and not column.name.startswith(_ONLY_IN_RESULTS):
            doubtful = sounds_uncertain(column.name) and not spread
            hint = "; if it is a standard deviation, call it sigma" if doubtful else ""
            warnings.append(f"{table.origin}: column {quote(column.name)} is ignored{hint}")

    sigmas = np.zeros((table.rows, 0))
    if spread:
        sigmas = np.nan_to_num(table.numbers(spread, blanks=True))
        if spread[0].heading.role == "variance":
            sigmas = np.sign(sigmas) * np.sqrt(np.abs(sigmas))
    units = tuple(column.heading.unit for column in columns)
    sigma_units = tuple(column.heading.unit for column in spread)
    rows = zip(table.ids("node"), table.numbers(columns).tolist(), sigmas.tolist(), strict=True)
    return [
        Known(node, tuple(value), table.place(row), units, tuple(sigma), sigma_units, poses.form)
        for row, (node, value, sigma) in enumerate(rows)
    ]


def read_positions(
    source: TableSource, name: str, options: SourceOptions, warnings: list[str]
) -> Draft:
    roles = Roles(POSITIONS, options.columns)
    table = read_table(source, roles, options, warnings, _assume_positions)
    origin, names = table.origin, table.find("node") or table.others()
    cells = table.ids_in(names[0]) if names else list(map(str, range(table.rows)))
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
        name=name,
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


def _assume_fixed(grid: Grid) -> list[str]:
    return ["node", *(f"value_{i}" for i in range(len(grid.columns) - 1))]


def _assume_positions(grid: Grid) -> list[str]:
    if len(grid.columns) not in (3, 4):
        raise InputError(
            f"{grid.origin}: with --radius or --nearest, a table needs the columns node,x,y and "
            "perhaps z; name them with --columns"
        )
    return ["node", "x", "y", "z"][: len(grid.columns)]
