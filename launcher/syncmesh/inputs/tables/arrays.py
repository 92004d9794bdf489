"""Tables in memory: a DataFrame, NumPy arrays, or a list of rows. pandas is never imported."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import islice
from typing import Any

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs import limits
from syncmesh.inputs.tables.cells import Exact, cell_text, is_missing
from syncmesh.inputs.tables.grid import Grid
from syncmesh.inputs.tables.roles import Roles
from syncmesh.network.model import RowLabels
from syncmesh.network.wording import quote

_SEQUENCES = (list, tuple, np.ndarray)
_IN_ORDER = ("from", "to", "value", "sigma")

_Named = list[tuple[str | None, Any]]


def grid_in_memory(source: object, roles: Roles) -> Grid:
    """A list holds rows, and a tuple columns, unless its items are tuples or dicts too."""
    index = None
    if hasattr(source, "columns"):
        origin = "the DataFrame"
        named, index = _frame_columns(source, roles)
    elif isinstance(source, np.ndarray):
        origin, named = "the array", _array_columns(source)
    elif isinstance(source, Mapping) and all(isinstance(ends, tuple) for ends in source):
        origin, named = "the rows", _row_columns([(*ends, value) for ends, value in source.items()])
    elif isinstance(source, Mapping):
        origin, named = "the columns", [(str(name), column) for name, column in source.items()]
    elif isinstance(source, tuple) and not all(isinstance(x, tuple | Mapping) for x in source):
        origin, named = "the columns", [(None, column) for column in source]
    elif isinstance(source, Iterable) and not isinstance(source, bytes):
        origin, named = "the rows", _row_columns(list(islice(source, limits.MAX_ROWS + 1)))
    else:
        raise InputError(
            "a source is a path, a generator, a NetworkX graph, a DataFrame, arrays or a list of "
            f"rows, not {type(source).__name__!r}"
        )
    rows = _common_length(named, origin)
    limits.check_table(origin, rows, len(named))
    labels = RowLabels("row", np.arange(rows) if index is None else index)
    if not roles.in_order and named[0][0] is None and _holds_vectors(named):
        named = [(name, column) for name, (_, column) in zip(_IN_ORDER, named, strict=False)]
        if len(named) > 3 and np.ndim(next(iter(named[3][1]))) == 2:
            named[3] = ("cov", named[3][1])

    header, columns = [], []
    given = roles.headings([name or "" for name, _ in named])
    for number, ((name, column), heading) in enumerate(zip(named, given, strict=True)):
        if heading or name or roles.in_order:
            ids = heading is not None and heading.role in ("from", "to", "node")
        else:
            ids = number < 2
        # A column with no role may hold anything, and is not looked into.
        split = not ids and (heading is not None or name is None or name.startswith("cov"))
        for suffix, cells in _texts(column, f"{origin}, column {name or number}", labels, split):
            header.append(_indexed(name, suffix))
            columns.append(cells)
        limits.check_table(origin, rows, len(columns))
    return Grid(
        origin=origin,
        header=None if named[0][0] is None else header,
        columns=columns,
        row_labels=labels,
        in_memory=True,
    )


def _frame_columns(frame: Any, roles: Roles) -> tuple[_Named, Any]:
    names = list(frame.columns)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"the DataFrame has two columns called {quote(str(twice))}")
    # Whole numbers are the labels that pandas gives to columns with no header.
    unnamed = all(isinstance(name, int | np.integer) for name in names)
    named: _Named = [(None if unnamed else str(name), np.asarray(frame[name])) for name in names]
    index = getattr(frame, "index", None)
    if index is None:
        return named, None
    if not unnamed and not roles.in_order:
        # `groupby` leaves the ends in the index.
        levels = [level for level in index.names if level is not None and level not in names]
        named += [
            (str(level), np.asarray(index.get_level_values(level)))
            for level in levels
            if roles.headings([str(level)])[0]
        ]
    keys = np.asarray(index)
    return named, keys if keys.dtype.kind == "i" else np.array(list(map(str, index)), dtype=object)


def _array_columns(array: Any) -> _Named:
    if array.dtype.names and array.ndim == 1:
        # NumPy calls fields f0, f1 and so on if they were given no names.
        unnamed = all(name == f"f{number}" for number, name in enumerate(array.dtype.names))
        return [(None if unnamed else name, array[name]) for name in array.dtype.names]
    if array.ndim != 2:
        raise InputError(f"the array has shape {array.shape}; a table has a row for each link")
    limits.check_table("the array", *array.shape)
    return [(None, column) for column in (array.A if isinstance(array, np.matrix) else array).T]


def _row_columns(rows: list[Any]) -> _Named:
    if rows and hasattr(rows[0], "_asdict"):
        rows = [row._asdict() if hasattr(row, "_asdict") else row for row in rows]
    # NetworkX gives an edge as (from, to, attributes).
    rows = [
        {"from": row[0], "to": row[1], **row[2]}
        if isinstance(row, tuple) and len(row) == 3 and isinstance(row[2], dict)
        else row
        for row in rows
    ]
    keyed = bool(rows) and isinstance(rows[0], Mapping)
    for number, row in enumerate(rows):
        if not isinstance(row, Mapping if keyed else _SEQUENCES):
            wanted = "a dict, like row 0" if keyed else "a tuple or a list"
            raise InputError(f"the rows, row {number}: {quote(str(row))} is not {wanted}")
        if not keyed and len(row) != len(rows[0]):
            raise InputError(
                f"the rows, row {number}: {len(row)} cell(s), but row 0 has {len(rows[0])}"
            )
    if not keyed:
        return [(None, column) for column in zip(*rows, strict=True)]
    names = dict.fromkeys(name for row in rows for name in row)
    limits.check_table("the rows", len(rows), len(names))
    return [(str(name), [row.get(name) for row in rows]) for name in names]


def _common_length(named: _Named, origin: str) -> int:
    lengths = []
    for number, (name, column) in enumerate(named):
        where = f"{origin}, column {name or number}"
        listed = hasattr(column, "__len__") and getattr(column, "ndim", 1) > 0
        if not listed or isinstance(column, str | bytes | Mapping | Set):
            raise InputError(f"{where}: expected a list or an array, not {quote(str(column))}")
        lengths.append(len(column))
        if lengths[-1] != lengths[0]:
            raise InputError(f"{where}: {lengths[-1]:,} rows, but the first has {lengths[0]:,}")
    if not any(lengths):
        raise InputError(f"{origin}: the table has no rows")
    return lengths[0]


def _holds_vectors(named: _Named) -> bool:
    return len(named) in (3, 4) and isinstance(next(iter(named[2][1])), _SEQUENCES)


def _texts(
    column: Any, where: str, labels: RowLabels, split: bool
) -> Iterator[tuple[str, list[str]]]:
    """A column of vectors becomes `_0`, `_1` and so on, and one of matrices `_0_0`."""
    if hasattr(column, "dtype"):
        column = np.asanyarray(column)
        if column.ndim == 1 and column.dtype.kind in "iuf" and not np.ma.is_masked(column):
            yield "", list(map(Exact if column.dtype.kind == "f" else str, column.tolist()))
            return
        # As Python objects, times of nanosecond precision would be bare integers.
        column = list(column) if column.dtype.kind in "mM" else column.tolist()
    first = next((cell for cell in column if isinstance(cell, _SEQUENCES)), None) if split else None
    if first is None:
        yield "", list(map(cell_text, column))
        return
    limits.check_table(where, len(column), len(first))
    cells: list[Sequence[object]] = []
    for row, cell in enumerate(column):
        if isinstance(cell, _SEQUENCES) and len(cell) == len(first):
            cells.append(list(cell))
        elif is_missing(cell_text(cell)):
            cells.append([None] * len(first))
        else:
            raise InputError(f"{where}, {labels[row]}: expected {len(first)} numbers, as elsewhere")
    for index, part in enumerate(zip(*cells, strict=True)):
        for suffix, texts in _texts(part, where, labels, split):
            yield f"_{index}{suffix}", texts


def _indexed(name: str | None, suffix: str) -> str:
    """The index goes before any unit."""
    stem, bracket, unit = (name or "").partition(" (")
    return f"{stem}{suffix}{bracket}{unit}"
