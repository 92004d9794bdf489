"""A sheet of an .xlsx workbook, through openpyxl."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import dropwhile, islice
from typing import Any
from warnings import catch_warnings, simplefilter
from xml.parsers import expat

import numpy as np
import openpyxl

from syncmesh.errors import InputError
from syncmesh.inputs import limits
from syncmesh.inputs.tables.cells import Uncalculated, cell_text
from syncmesh.inputs.tables.grid import SAMPLE_ROWS, Grid
from syncmesh.inputs.tables.roles import Roles
from syncmesh.network.model import RowLabels
from syncmesh.network.wording import quote, suggestion

_BOOK = "xl/workbook.xml"


def read_sheet(
    data: bytes,
    origin: str,
    roles: Roles,
    choice: str | int | None,
    option: str,
    warnings: list[str],
) -> Grid:
    """The sheet that `option` chose, or else the first with a header that names the roles."""
    try:
        # openpyxl warns of drawings and styles that it leaves out, which hold no data.
        with catch_warnings():
            simplefilter("ignore")
            stale = _check_archive(data, origin)
            with closing(_open(data, formulas=False)) as book:
                if choice is None:
                    sheet = _likeliest(book.worksheets, origin, roles, option, warnings)
                else:
                    sheet = _chosen(book.worksheets, origin, str(choice), option)
                if len(book.worksheets) > 1:
                    origin = f"{origin}, sheet {quote(sheet.title)}"
                rows, doubtful = _cells(sheet, origin, stale, limits.MAX_LINES + 1)
            if doubtful:
                with closing(_open(data, formulas=True)) as book:
                    _mark_formulas(book[sheet.title], rows, doubtful)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook can make openpyxl raise anything.
        cause = quote(str(error))
        raise InputError(f"{origin}: the workbook is damaged or cut short: {cause}") from None
    return _grid(rows, origin)


def _open(data: bytes, *, formulas: bool) -> Any:
    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False
    )


def _check_archive(data: bytes, origin: str) -> bool:
    """Refuse what would swell in memory. True if the writer left the formulas to be calculated."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if _BOOK not in archive.namelist():
            raise InputError(f"{origin}: this is no .xlsx workbook; save the sheet as .xlsx or CSV")
        # zipfile never yields more of a part than the size that the archive declares for it.
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        limits.check_limit(origin, unpacked, limits.MAX_TABLE_BYTES, "bytes when unpacked")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{origin}: {quote(part.filename)} is not packed as in a workbook")
            if part.file_size > limits.MAX_PACKING * part.compress_size + 2**20:
                raise InputError(
                    f"{origin}: {quote(part.filename)} would unpack to more than "
                    f"{limits.MAX_PACKING} times its size"
                )
            with archive.open(part) as file:
                _refuse_doctype(file, origin)
        return re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(_BOOK)) is not None


def _refuse_doctype(file: Any, origin: str) -> None:
    """Entities are declared there, and it can only stand before the first element."""

    def refuse(*_: object) -> None:
        raise InputError(f"{origin}: XML entities are not allowed")

    started: list[object] = []
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, _: started.append(tag)
    with suppress(expat.ExpatError):
        while not started and (chunk := file.read(4096)):
            parser.Parse(chunk, False)


def _chosen(sheets: list[Any], origin: str, choice: str, option: str) -> Any:
    by_name = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_name |= {sheet.title.casefold(): sheet for sheet in sheets}
    if choice.casefold() not in by_name:
        titles = [sheet.title for sheet in sheets]
        hint = suggestion(choice, titles) or f"; it has {', '.join(map(quote, titles[:10]))}"
        raise InputError(f"{option}: {origin} has no sheet {quote(choice)}{hint}")
    return by_name[choice.casefold()]


def _likeliest(
    sheets: list[Any], origin: str, roles: Roles, option: str, warnings: list[str]
) -> Any:
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tops = [(sheet, _cells(sheet, origin, False, SAMPLE_ROWS)[0]) for sheet in shown]
    filled = [(sheet, rows) for sheet, rows in tops if rows]
    if not filled:
        raise InputError(f"{origin}: the workbook is empty")
    headed = [sheet for sheet, rows in filled if any(map(roles.is_header, rows.values()))]
    first, *others = headed or [sheet for sheet, _ in filled]
    if others:
        names = ", ".join(quote(sheet.title) for sheet in others[:10])
        warnings.append(
            f"{origin}: only sheet {quote(first.title)} is read, not {names}; choose with {option}"
        )
    return first


def _rows(sheet: Any, origin: str, most: int) -> Iterator[tuple[int, Sequence[Any]]]:
    # Writers declare wrong sizes: too small would lose cells, and too large would pad them.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(islice(sheet.iter_rows(), most), 1):
        cells += len(row)
        limits.check_limit(origin, number, limits.MAX_LINES, "rows")
        limits.check_limit(origin, cells, limits.MAX_CELLS, "cells")
        yield number, row


def _cells(
    sheet: Any, origin: str, stale: bool, most: int
) -> tuple[dict[int, list[str]], dict[int, list[int]]]:
    """The rows by number, and by row the cells that may be formulas with no result."""
    rows, doubtful = {}, {}
    for number, row in _rows(sheet, origin, most):
        # An error such as #N/A is a missing value.
        texts = ["" if cell.data_type == "e" else cell_text(cell.value) for cell in row]
        if any(map(str.strip, texts)):
            rows[number] = texts
        # A writer that cannot calculate saves no result, or a zero.
        blank = [
            column
            for column, cell in enumerate(row)
            if cell.data_type == "n" and hasattr(cell, "row")
            if cell.value is None or (stale and cell.value == 0)
        ]
        if blank:
            doubtful[number] = blank
    return rows, doubtful


def _mark_formulas(sheet: Any, rows: dict[int, list[str]], doubtful: dict[int, list[int]]) -> None:
    for number, row in _rows(sheet, "", max(doubtful)):
        for column in doubtful.get(number, ()):
            if row[column].data_type == "f":
                rows.setdefault(number, [""] * len(row))[column] = Uncalculated(row[column].value)


def _is_comment(row: list[str]) -> bool:
    """`#7` beside another cell is a node."""
    first, second, *_ = *dropwhile(lambda text: not text.strip(), row), ""
    return first.startswith("#") and not (first[1:2].strip() and second.strip())


def _grid(rows: dict[int, list[str]], origin: str) -> Grid:
    """Without comments and empty columns."""
    numbers = [number for number in sorted(rows) if not _is_comment(rows[number])]
    used = sorted({i for number in numbers for i, text in enumerate(rows[number]) if text.strip()})
    if not numbers:
        raise InputError(f"{origin}: the table has no rows")
    limits.check_table(origin, len(numbers), len(used))
    kept = [rows[number] for number in numbers]
    return Grid(
        origin=origin,
        header=None,
        columns=[[row[i] if i < len(row) else "" for row in kept] for i in used],
        row_labels=RowLabels("row", np.array(numbers)),
    )
