"""Measurement tables and edge lists."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft, Uncertainty
from syncmesh.inputs.ids import number_nodes
from syncmesh.inputs.limits import check_limit, check_size
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import space_option
from syncmesh.inputs.tables.headers import ANGLE_NAMES, MEASUREMENTS
from syncmesh.inputs.tables.table import Column, Table, read_table
from syncmesh.inputs.times import read_times
from syncmesh.inputs.units import conversion, is_angle
from syncmesh.network.model import Floats, Indices
from syncmesh.network.wording import quote, refuse_first
from syncmesh_agent.spaces.space import MAX_DIMENSION, Space

_EDGE_LIST_SUFFIXES = (".edgelist", ".edges")
_UNCERTAIN = re.compile(
    r"err|unc|sig|std|dev|var|cov|weigh|prec|accur|rms|tol|noise|kappa|conf|qual|info|±|\+/?-"
    r"|(?<![a-z])(?:s|se|sd|w|wt|ci|u)(?![a-z])",
    re.IGNORECASE,
)


def read_measurements(text: str, path: Path, options: SourceOptions, warnings: list[str]) -> Draft:
    origin = str(path)
    assume = partial(_assume_columns, path, options, warnings)
    table = read_table(text, origin, MEASUREMENTS, options, warnings, assume)
    check_size(origin, 0, table.rows)
    ends = [""] * (2 * table.rows)
    ends[::2], ends[1::2] = table.find("from")[0].cells, table.find("to")[0].cells
    node_ids, numbers = number_nodes(ends, origin, lambda end: table.place(end // 2))

    draft = measurements_in(table, path.stem, node_ids, numbers, options)
    for column in table.others():
        if draft.values is None and column.is_numeric() and not sounds_uncertain(column.name):
            raise InputError(
                f"{origin}: no value column. If {quote(column.name)} is the measurement, give "
                "--columns value=NAME; to emulate measurements, give --columns skip=NAME"
            )
        if _may_be_uncertainty(column, draft.stated):
            warnings.append(
                f"{origin}: column {quote(column.name)} is ignored, but may be an uncertainty; "
                "settle it with --columns sigma=NAME, variance=NAME or skip=NAME"
            )
    return draft


def measurements_in(
    table: Table, name: str, node_ids: list[str], ends: Indices, options: SourceOptions
) -> Draft:
    """`ends` has the tail and then the head of each row."""
    values = table.vector("value")
    check_limit(table.origin, len(values), MAX_DIMENSION, "value columns")
    unit = _common_unit(table, values or table.vector("sigma"))
    draft = Draft(
        origin=table.origin,
        name=name,
        node_ids=node_ids,
        tails=ends[::2].copy(),
        heads=ends[1::2].copy(),
        values=table.numbers(values) if values else None,
        stated=_uncertainty(table, values, unit),
        row_labels=table.row_labels,
        unit=unit,
        angular=is_angle(unit) or any(column.heading.name in ANGLE_NAMES for column in values),
        space=None if options.space else _mixed_space(table, values),
        warnings=table.warnings,
    )
    _add_times(draft, table, options)
    return draft


def sounds_uncertain(name: str) -> bool:
    return _UNCERTAIN.search(name) is not None


def _assume_columns(
    path: Path, options: SourceOptions, warnings: list[str], cells: list[list[str]]
) -> list[str]:
    """The documented order, where nothing else is as likely."""
    if len(cells) == 2:
        return ["from", "to"]
    if len(cells) == 1:
        raise InputError(
            f"{path}: only one column; a table needs from and to. "
            "If it has another delimiter, give --delimiter"
        )
    if len(cells) in (3, 4) and any(re.fullmatch(r"\s*-?\d+[.,]\d+\s*", c) for c in cells[1][:100]):
        raise InputError(
            f"{path}: no header, and column 2 holds fractions. For positions give --radius or "
            "--nearest; for measurements name the columns, as in --columns from,to,value"
        )
    space = space_option(options)
    measured = space.measured if space else 1
    names = ["from", "to", "value"]
    names[2:] = names[2:] if measured == 1 else [f"value_{i}" for i in range(measured)]
    plain = not (options.degrees or (space and (space.circles or space.clock)))
    if len(cells) == len(names) + 1 and plain:
        names.append("sigma")
    # The third column of a graph's edge list is usually a weight or a cost.
    if len(cells) != len(names) or path.suffix.lower() in _EDGE_LIST_SUFFIXES:
        raise InputError(
            f"{path}: no header says what its {len(cells)} columns are; name them, as in "
            "--columns from,to,value,sigma, or take only the links with --columns from,to"
        )
    warnings.append(f"{path}: no header, so read as {','.join(names)}; --columns says otherwise")
    return names


def _common_unit(table: Table, columns: Sequence[Column]) -> str | None:
    """The unit of the phases if there are any, since real coordinates are left as they are."""
    units = [unit for column in columns if (unit := column.heading.unit)]
    angles = [unit for unit in units if is_angle(unit)]
    if len(set(angles)) > 1:
        raise InputError(f"{table.origin}: phases in both {angles[0]} and another unit; use one")
    if angles:
        return angles[0]
    return units[0] if len(set(units)) == 1 else None


def _mixed_space(table: Table, values: list[Column]) -> Space | None:
    """The product space, if only some of the values are in a unit of angle."""
    angles = [is_angle(column.heading.unit) for column in values]
    if all(angles) or not any(angles):
        return None
    if angles != sorted(angles):
        raise InputError(f"{table.origin}: number the real coordinates first, then the phases")
    return Space(angles.count(False), angles.count(True))


def _uncertainty(table: Table, values: list[Column], unit: str | None) -> Uncertainty:
    sigmas, variances, cov = table.vector("sigma"), table.vector("variance"), table.find("cov")
    kinds = [columns for columns in (cov, sigmas, variances) if columns]
    if len(kinds) > 1:
        table.warnings.append(
            f"{table.origin}: column {quote(kinds[1][0].name)} is ignored, "
            f"because {quote(kinds[0][0].name)} gives the uncertainty"
        )
    sigma = None
    if sigmas and not cov:
        sigma = table.numbers(sigmas) * _scales(table, sigmas, values, unit)
    elif variances and not cov:
        squares = table.numbers(variances)
        refuse_first(squares <= 0, table.place, lambda _: "variance must be above 0")
        sigma = np.sqrt(squares) * _scales(table, variances, values, unit)
    kappas, couplings = table.vector("kappa"), table.find("coupling")
    return Uncertainty(
        place=table.place,
        sigma=sigma,
        kappa=table.numbers(kappas) if kappas else None,
        cov=_covariance(table, cov) * _scales(table, cov, [], unit)[0] ** 2 if cov else None,
        coupling=table.numbers(couplings) if couplings else None,
    )


def _scales(table: Table, columns: list[Column], values: list[Column], unit: str | None) -> Floats:
    """What brings each uncertainty to the unit of its value."""
    scales = []
    for position, column in enumerate(columns):
        own = column.heading.unit
        target = values[position].heading.unit if position < len(values) else unit
        if own and not target and (values or table.find("value")):
            table.warnings.append(
                f"{table.origin}: {quote(column.name)} names a unit and the value column does "
                f"not, so both are taken to be in {quote(own)}"
            )
        scale = conversion(own, target) if own and target else 1.0
        if scale is None:
            raise InputError(
                f"{table.origin}: cannot convert {quote(column.name)} to the unit of the values, "
                f"{quote(target or '')}; if they are the same, "
                f"give --columns {column.heading.role}=NAME"
            )
        scales.append(scale)
    return np.array(scales)


def _covariance(table: Table, columns: list[Column]) -> Floats:
    """From either triangle, or from the whole matrix."""
    base = min(min(column.heading.index) for column in columns)
    entries = {tuple(i - base for i in column.heading.index): column for column in columns}
    size = max(map(max, entries)) + 1
    check_limit(table.origin, size, MAX_DIMENSION, "coordinates")
    for i, j in np.ndindex(size, size):
        if (i, j) not in entries and (j, i) not in entries:
            raise InputError(f"{table.origin}: column cov_{i + base}_{j + base} is missing")
    cov = np.empty((table.rows, size, size))
    for (i, j), column in entries.items():
        cov[:, i, j] = table.numbers([column])[:, 0]
        if (j, i) not in entries:
            cov[:, j, i] = cov[:, i, j]
    return cov


def _add_times(draft: Draft, table: Table, options: SourceOptions) -> None:
    """Only a column called `time` makes a table a clock table; a survey may well have a date."""
    space = space_option(options)
    named = [column for column in table.columns if column.heading.role == "time"]
    if not named or (space and not space.clock):
        return
    scalar = len(table.find("value")) < 2 and draft.stated.kappa is None
    phases = draft.angular or options.degrees or options.kappa
    if not space and (phases or not scalar):
        return
    if not space and not any(column.heading.name == "time" for column in named):
        table.warnings.append(
            f"{table.origin}: column {quote(named[0].name)} is ignored; --space clock would use it"
        )
        return
    cells, mark = table.find("time")[0].cells, table.mark
    try:
        draft.times, draft.time_origin = read_times(cells, table.place, mark)
    except InputError as error:
        hint = "" if space else "; if these are not clocks, give --space real"
        raise InputError(f"{error}{hint}") from None


def _may_be_uncertainty(column: Column, stated: Uncertainty) -> bool:
    sample = column.cells[:100]
    if sounds_uncertain(column.name):
        return any(re.search(r"\d", cell) for cell in sample)
    weighted = any(array is not None for array in (stated.sigma, stated.kappa, stated.cov))
    negative = any(cell.strip().startswith(("-", "\u2212")) for cell in sample)
    return column.is_numeric() and not weighted and not negative
