"""From a grid of cells to a table: give each column its role, or say how to."""

import re
from collections.abc import Callable
from itertools import compress

from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.cells import Uncalculated, looks_numeric
from syncmesh.inputs.tables.grid import Grid, TableSource
from syncmesh.inputs.tables.headers import Heading
from syncmesh.inputs.tables.roles import Roles
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.network.wording import quote


def read_table(
    source: TableSource,
    roles: Roles,
    options: SourceOptions,
    warnings: list[str],
    assume: Callable[[Grid], list[str]],
) -> Table:
    """`assume` names the columns of a table that has no header."""
    grid = source.grid(roles, warnings)
    if not len(grid.row_labels.keys):
        raise InputError(f"{grid.origin}: the table has a header but no rows")
    names = grid.header or [""] * len(grid.columns)
    if not roles.in_order and (grid.header is None or roles.lacking(names)):
        _refuse_unknown_header(grid, roles)
    roles.check(names, grid.origin)
    if grid.header is None and not roles.in_order:
        names = assume(grid)
    columns = named_columns(names, grid.columns, roles)
    for role in roles.vocabulary.required:
        if all(column.heading.role != role for column in columns):
            raise InputError(f"--columns does not say which column of {grid.origin} is {role!r}")
    if not grid.delimiter and not grid.in_memory:
        _check_formulas(grid, columns, warnings)
    table = Table(
        origin=grid.origin,
        columns=columns,
        rows=len(grid.row_labels.keys),
        place=grid.place,
        row_labels=grid.row_labels,
        roles=roles,
        in_memory=grid.in_memory,
        delimiter=grid.delimiter,
        decimal=options.decimal,
        warnings=warnings,
    )
    table.doubt_decimal_option()
    return table


def named_columns(names: list[str], cells: list[list[str]], roles: Roles) -> list[Column]:
    chosen = roles.chosen(names)
    described = zip(names, roles.headings(names), cells, roles.keys(names), strict=True)
    columns = []
    for number, (name, heading, column, key) in enumerate(described):
        # An unnamed first column is the index that pandas and R write.
        index = not number and re.fullmatch(r"|Unnamed: 0|Index", name)
        if heading:
            columns.append(Column(name or heading.role, heading, column, key, number in chosen))
        elif number not in chosen and not index and any(map(str.strip, column)):
            columns.append(Column(name or key, Heading("other", name), column, key))
    return columns


def _check_formulas(grid: Grid, columns: list[Column], warnings: list[str]) -> None:
    for column in columns:
        formulas = (row for row, cell in enumerate(column.cells) if isinstance(cell, Uncalculated))
        if (row := next(formulas, None)) is not None:
            cause = (
                f"{grid.place(row)}: {quote(column.name)} holds a formula with no saved result; "
                "open the workbook in a spreadsheet, recalculate it and save it"
            )
            if column.heading.role != "other":
                raise InputError(cause)
            warnings.append(cause)


def _refuse_unknown_header(grid: Grid, roles: Roles) -> None:
    """Words above numbers are a header, and its order cannot be assumed."""
    vocabulary, where = roles.vocabulary, grid.origin
    top = grid.header or [column[0].strip() for column in grid.columns]
    if grid.header is None:
        above_numbers = any(
            name and len(column) > 1 and all(map(looks_numeric, column[1:100]))
            for name, column in zip(top, grid.columns, strict=True)
        )
        familiar = any(_telling(vocabulary.heading(name)) for name in top if len(name) > 1)
        if any(map(looks_numeric, top)) or not (familiar or above_numbers):
            return
        where = grid.place(0)
    roles.check(top, grid.origin)
    lacking = roles.lacking(top)
    advice = f"call the columns {vocabulary.example}"
    headings = roles.headings(top)
    spare = list(compress(roles.keys(top), [not _telling(heading) for heading in headings]))
    if vocabulary.takes_options and len(spare) >= len(lacking):
        found = {heading.role for heading in headings if heading}
        wanted = [role for role in vocabulary.example.split(",") if role not in found]
        advice = f"name them, as in {roles.advice(*zip(wanted, spare, strict=False))}"
    raise InputError(
        f"{where}: the header {quote(','.join(top))} has no "
        f"{' or '.join(map(repr, lacking))} column; {advice}"
    )


def _telling(heading: Heading | None) -> bool:
    """`tx` and `rx` are likelier a sender and a receiver than parts of a pose."""
    return heading is not None and heading.name not in ("tx", "rx")
