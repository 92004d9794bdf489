"""Cut a table's lines into cells, keeping each row's line number."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, repeat

from syncmesh.errors import InputError
from syncmesh.network.wording import quote

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

_TRAILING_COMMENT = re.compile(r"\s#(?:\s|$)")
_SEGMENT_HEADER = re.compile(r">(?: [^\t,;|]*)?")
_TIGHT_HASH = re.compile(r"\s*#[^\s#]")

Columns = list[list[str]]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "% ", "%%", "// ")) or is_segment_header(line)


def is_segment_header(line: str) -> bool:
    """GMT starts each group of rows with such a line."""
    return line.startswith(">") and _SEGMENT_HEADER.fullmatch(line) is not None


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells without the empty ones at its end; none if its quotes do not pair."""
    try:
        return _trimmed(next(_reader([_prepared(line, delimiter)], delimiter), []))
    except csv.Error:
        return []


def split_rows(
    lines: list[str], first: int, delimiter: str, width: int, origin: str, warnings: list[str]
) -> tuple[Columns, Sequence[int]]:
    """`width` columns from `lines`, which start at line `first`, and each row's line number."""
    if columns := _split_regular(lines, delimiter, width):
        return columns, range(first, first + len(lines))

    cells: list[str] = []
    numbers: list[int] = []
    doubtful = {}
    for number, row in _records(lines, first, delimiter, origin):
        if row is None:
            line = lines[number - first]
            row = split_line(line, delimiter) if _TIGHT_HASH.match(line) else []
            if len(row) != width:
                continue
            doubtful[len(numbers)] = row[0].strip()
        if len(row) != width or not row[0].strip():
            row = _trimmed(row)
            if not row:
                continue
            _check_width(row, width, delimiter, f"{origin}, line {number}")
            row += [""] * (width - len(row))
        cells += row
        numbers.append(number)

    columns = [cells[column::width] for column in range(width)]
    if comments := _commented_out(doubtful, columns):
        warnings.append(
            f"{origin}, line {numbers[min(comments)]}: skipped as a comment ({len(comments):,} "
            f"in all); if {quote(doubtful[min(comments)])} is a node, put it in quotes"
        )
        kept = [row not in comments for row in range(len(numbers))]
        return [list(compress(column, kept)) for column in columns], list(compress(numbers, kept))
    return columns, numbers


def _commented_out(doubtful: dict[int, str], columns: Columns) -> set[int]:
    """A full row that starts with `#7` is data if another column names `#7` too."""
    if not doubtful:
        return set()
    named = set(doubtful.values()).intersection(map(str.strip, chain(*columns[1:])))
    return {row for row, start in doubtful.items() if start not in named}


def _split_regular(lines: list[str], delimiter: str, width: int) -> Columns | None:
    """The usual table, with no quote, comment or odd row, is cut without a loop over its rows."""
    counts = set(map(str.count, lines, repeat(delimiter)))
    if counts != {width - 1}:
        return None
    joined = delimiter.join(lines)
    if any(mark in joined for mark in '"#%>') or "// " in joined:
        return None
    cells = joined.split(delimiter)
    if delimiter == SPACES and ("\t" in joined or not all(cells)):
        return None
    columns = [cells[column::width] for column in range(width)]
    return columns if all(map(str.strip, columns[0])) else None


def _records(
    lines: list[str], first: int, delimiter: str, origin: str
) -> Iterator[tuple[int, list[str] | None]]:
    """Each record and the line it starts on; None for a comment."""
    numbered = enumerate(lines, first)
    for number, line in numbered:
        if is_comment(line):
            yield number, None
        elif '"' not in line:
            line = _prepared(line, delimiter)
            yield number, line.split(None if delimiter == SPACES else delimiter)
        else:
            # A quoted cell may go on over the next lines, which the reader takes as it needs them.
            rest = (f"\n{more}" for _, more in numbered)
            try:
                yield number, next(_reader(chain([_prepared(line, delimiter)], rest), delimiter))
            except csv.Error as error:
                raise InputError(f"{origin}, line {number}: bad quotes: {error}") from None


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _prepared(line: str, delimiter: str) -> str:
    if "#" in line and (comment := _TRAILING_COMMENT.search(line, line.rfind('"') + 1)):
        kept = line[: comment.start()].rstrip(" ")
        # After anything but a number, the sign may belong to a name such as "Room # 3".
        if delimiter == SPACES or kept.rstrip()[-1:].isdigit():
            line = kept
    if delimiter == SPACES:
        return line.replace("\t", " ").strip()
    return line.replace(f'" {delimiter}', f'"{delimiter}').rstrip(" ")


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _check_width(row: list[str], width: int, delimiter: str, where: str) -> None:
    """Between spaces an empty cell leaves no trace, so a short row cannot be lined up there."""
    if len(row) > width or (delimiter == SPACES and len(row) < width):
        hint = ""
        if len(row) > width and delimiter in ", ":
            hint = f"; put quotes around any cell that holds {delimiter!r}"
        raise InputError(f"{where}: {len(row)} cell(s), but the table has {width} columns{hint}")
