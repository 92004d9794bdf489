"""`--skip-missing`: leave out the rows that have no value."""

from collections.abc import Sequence

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.tables.cells import is_missing, parse_plain
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.network.model import Mask
from syncmesh.network.wording import quote


def measured_rows(table: Table, values: Sequence[Column], skip: bool) -> Mask:
    """Which rows have every value. Unless `skip`, any other row is refused."""
    kept = np.ones(table.rows, dtype=bool)
    for column in values:
        if parse_plain(column.cells, table.mark) is None:
            kept &= ~np.fromiter(map(is_missing, column.cells), bool, table.rows)
    if kept.all():
        return kept
    row, count = int(kept.argmin()), int((~kept).sum())
    if not skip or not kept.any():
        column = next(column for column in values if is_missing(column.cells[row]))
        cell = column.cells[row].strip()
        cause = f"{quote(cell)} is not a finite number" if cell else "is missing"
        advice = f"--skip-missing leaves out the {count:,} row(s) with no value"
        raise InputError(
            f"{table.place(row)}: {column.name} {cause}; "
            f"{advice if kept.any() else 'no row has a value'}"
        )
    table.warnings.append(
        f"{table.place(row)}: skipped for want of a value ({count:,} row(s) skipped in all)"
    )
    return kept
