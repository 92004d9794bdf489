"""Measurement tables and edge lists."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, compress

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.ids import number_nodes, tidy_id
from syncmesh.inputs.limits import check_limit, check_size
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import space_option
from syncmesh.inputs.tables.clocks import add_times
from syncmesh.inputs.tables.grid import Grid, TableSource
from syncmesh.inputs.tables.headers import ANGLE_NAMES, MEASUREMENTS
from syncmesh.inputs.tables.ignored import refuse_unnamed_value, warn_of_ignored
from syncmesh.inputs.tables.missing import measured_rows
from syncmesh.inputs.tables.naming import read_table
from syncmesh.inputs.tables.pose_columns import PoseReading, read_pose_columns
from syncmesh.inputs.tables.roles import Roles
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.inputs.tables.uncertainty import relative_weights, stated_uncertainty
from syncmesh.inputs.units import Units, is_angle
from syncmesh.network.model import Indices
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import MAX_DIMENSION

_EDGE_LIST_SUFFIXES = (".edgelist", ".edges")


def read_measurements(
    source: TableSource, name: str, options: SourceOptions, warnings: list[str]
) -> Draft:
    notes: list[str] = []
    roles = Roles(MEASUREMENTS, options.columns)
    assume = partial(_assume_columns, options, warnings, notes)
    named = read_table(source, roles, options, warnings, assume)
    poses = read_pose_columns(named, space_option(options))
    whole = poses.table
    check_size(whole.origin, 0, whole.rows)
    kept = measured_rows(whole, whole.vector("value"), options.skip_missing)
    table = whole.take(kept)
    ends = [""] * (2 * table.rows)
    ends[::2], ends[1::2] = table.ids("from"), table.ids("to")
    hint = "" if table.in_memory else "; if this is a row of units or totals, start it with #"
    node_ids, numbers = number_nodes(ends, table.origin, lambda end: table.place(end // 2), hint)
    if not kept.all():
        skipped = chain(*(compress(whole.ids(end), ~kept) for end in ("from", "to")))
        if lost := sorted({*map(tidy_id, skipped)} - {"", *node_ids}):
            warnings.append(
                f"{table.origin}: {len(lost):,} node(s) are left out, because only skipped rows "
                f"name them: {', '.join(map(quote, lost[:8]))}"
            )

    draft = measurements_in(replace(poses, table=table), name, node_ids, numbers, options)
    draft.notes[:0] = notes
    refuse_unnamed_value(table, draft)
    warn_of_ignored(table, draft, table.others(), "column")
    return draft


def measurements_in(
    poses: PoseReading, name: str, node_ids: list[str], ends: Indices, options: SourceOptions
) -> Draft:
    """`ends` has the tail and then the head of each row."""
    table, space = poses.table, poses.space or space_option(options)
    values = table.vector("value")
    check_limit(table.origin, len(values), MAX_DIMENSION, "value columns")
    units = _units(table, values or table.vector("sigma"))
    relative, unit_weight = relative_weights(table)
    angles = (c for c in values if is_angle(c.heading.unit) or c.heading.name in ANGLE_NAMES)
    angle = next(angles, None) if values else units.angle and table.vector("sigma")[0]
    phases = angle or options.kappa or (space and space.angles)
    bare_angles = "deg" if options.degrees else "rad" if phases else None
    draft = Draft(
        origin=table.origin,
        name=name,
        node_ids=node_ids,
        tails=ends[::2].copy(),
        heads=ends[1::2].copy(),
        values=table.numbers(values) if values else None,
        stated=stated_uncertainty(table, values, bare_angles),
        rotation_form=poses.form,
        relative=relative,
        row_labels=table.row_labels,
        units=units,
        angular=f"column {quote(angle.name)} holds angles" if angle else None,
        warnings=table.warnings,
        notes=list(poses.notes),
    )
    if poses.space:
        names = ", ".join(quote(column.name) for column in values)
        draft.space, draft.space_reason = poses.space, f"columns {names} are given"
    elif not space:
        _add_mixed_space(draft, values)
    if relative is not None:
        scale = "--kappa" if options.kappa else "--sigma" if options.sigma else "the noise scale"
        draft.notes.append(
            f"the weights are relative: {scale} is that of a row whose {unit_weight}"
        )
    add_times(draft, table, values, options)
    return draft


def _assume_columns(
    options: SourceOptions, warnings: list[str], notes: list[str], grid: Grid
) -> list[str]:
    """The documented order, where nothing else is as likely."""
    origin, cells = grid.origin, grid.columns
    if len(cells) == 1:
        hint = ". If it has another delimiter, give --delimiter" if grid.delimiter else ""
        raise InputError(f"{origin}: only one column; a table needs from and to{hint}")
    fraction = re.compile(r"\s*-?\d+[.,]0*[1-9]\d*\s*")
    if (len(cells) in (3, 4) or grid.in_memory) and any(map(fraction.fullmatch, cells[1][:100])):
        raise InputError(
            f"{origin}: no header, and column 2 holds fractions. For positions give --radius or "
            "--nearest; for measurements name the columns, as in --columns from,to,value"
        )
    if len(cells) == 2:
        return ["from", "to"]
    space = space_option(options)
    measured = space.value_size if space else 1
    names = ["from", "to", "value"]
    names[2:] = names[2:] if measured == 1 else [f"value_{i}" for i in range(measured)]
    plain = not (options.degrees or (space and (space.angles or space.timed)))
    mixed = ["kappa"] if space and space.lengths and space.angles else []
    example = [*names, "time" if space and space.timed else "sigma", *mixed, *["skip"] * len(cells)]
    if len(cells) == len(names) + 1 and plain:
        names.append("sigma")
    # The third column of a graph's edge list is usually a weight or a cost.
    if len(cells) != len(names) or origin.lower().endswith(_EDGE_LIST_SUFFIXES):
        raise InputError(
            f"{origin}: no header says what its {len(cells)} columns are; name them, as in "
            f"--columns {','.join(example[: min(len(cells), 12)])}, or take only the links with "
            "--columns from,to"
        )
    # Arrays seldom have a header, while a file may have lost its own.
    (notes if grid.in_memory else warnings).append(
        f"{origin}: no header, so read as {','.join(names)}; --columns says otherwise"
    )
    return names


def _units(table: Table, columns: Sequence[Column]) -> Units:
    """Real coordinates in different units are left as they are, and have no common one."""
    named = dict.fromkeys(unit for column in columns if (unit := column.heading.unit))
    angles = [unit for unit in named if is_angle(unit)]
    reals = [unit for unit in named if not is_angle(unit)]
    if len(angles) > 1:
        raise InputError(f"{table.origin}: phases in both {angles[0]} and {angles[1]}; use one")
    return Units(reals[0] if len(reals) == 1 else None, angles[0] if angles else None)


def _add_mixed_space(draft: Draft, values: list[Column]) -> None:
    """The product space, if only some of the values are in a unit of angle."""
    angles = [is_angle(column.heading.unit) for column in values]
    if all(angles) or not any(angles):
        return
    if angles != sorted(angles):
        raise InputError(f"{draft.origin}: number the real coordinates first, then the phases")
    draft.space = Product(angles.count(False), angles.count(True))
    draft.space_reason = draft.angular
