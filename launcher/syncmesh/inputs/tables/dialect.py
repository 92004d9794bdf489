"""Find a table's delimiter, its header and its first row, below any title."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, islice

from syncmesh.errors import InputError
from syncmesh.inputs.limits import MAX_COLUMNS
from syncmesh.inputs.tables.cells import looks_numeric
from syncmesh.inputs.tables.grid import SAMPLE_ROWS
from syncmesh.inputs.tables.roles import Roles
from syncmesh.inputs.tables.split import SPACES, is_comment, is_segment_header, split_line
from syncmesh.network.wording import quote

_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_TALLEST_HEADER = 20


@dataclass(frozen=True, kw_only=True)
class Dialect:
    delimiter: str
    start: int
    """How many lines lie above the first row."""
    width: int
    header: list[str] | None
    passed_over: int | None = None
    """A line above the table that may have been meant as a row."""


def find_dialect(lines: list[str], origin: str, roles: Roles, chosen: str | None) -> Dialect:
    """`chosen` is the delimiter, if an option gives it."""
    filled = ((i, line) for i, line in enumerate(lines) if line.strip(' \t,;"'))
    rows = ((i, line) for i, line in filled if not is_comment(line))
    sample = dict(islice(rows, SAMPLE_ROWS))
    delimiters: tuple[str, ...] = _DELIMITERS
    first = next(iter(sample), None)
    if first is not None and (hint := re.fullmatch(r'"?sep=(.)"?\s*', sample[first])):
        delimiters = (_delimiter(hint[1]),)
        del sample[first]
    if chosen is not None:
        delimiters = (_delimiter(chosen),)
    if not sample:
        raise InputError(f"{origin}: the table has no rows")

    whole = {i: " ".join(lines[i : i + _height(lines, i)]) for i in sample}
    found = _find_header(whole, delimiters, roles)
    # NumPy, gnuplot and GMT write the header as the last comment.
    comments = (i for i in reversed(range(min(sample))) if not is_segment_header(lines[i]))
    if not found and (last := next(comments, None)) is not None:
        comment = {last: lines[last].lstrip("#%/ \t")}
        found = _find_header(comment, delimiters, roles, only_names=True)
    header = None
    if found:
        position, delimiter, header = found
        start = position + _height(lines, position)
        above = {i: split_line(line, delimiter) for i, line in sample.items() if i < position}
        full = (i for i, cells in above.items() if len(cells) == len(header) and all(cells))
        passed_over = next(full, None)
        # A spreadsheet ends the header with empty cells when notes stand in unnamed columns.
        end = lines[start - 1].rstrip(" ")
        width = min(len(header) + len(end) - len(end.rstrip(delimiter)), MAX_COLUMNS)
    else:
        delimiter = _data_delimiter(list(sample.values()), delimiters)
        start, width = _first_row(sample, delimiter)
        passed_over = min(sample) if min(sample) < start else None
        if roles.is_foreign_header(cells := _names(sample[start], delimiter)):
            header, start = cells, start + 1
    return Dialect(
        delimiter=delimiter,
        start=start,
        width=width,
        header=header and (header + [""] * width)[:width],
        passed_over=passed_over,
    )


def has_header(lines: list[str], roles: Roles) -> bool:
    sample = {i: line for i, line in enumerate(lines[:SAMPLE_ROWS]) if not is_comment(line)}
    return _find_header(sample, _DELIMITERS, roles) is not None


def _height(lines: list[str], position: int) -> int:
    """The lines in one record: a spreadsheet's header may wrap inside its quoted cells."""
    quotes = accumulate(line.count('"') for line in lines[position : position + _TALLEST_HEADER])
    return next((height for height, count in enumerate(quotes, 1) if count % 2 == 0), 1)


def _delimiter(text: str) -> str:
    delimiter = _DELIMITER_NAMES.get(text.lower(), text)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"--delimiter takes one character, tab or space, not {quote(text)}")
    return delimiter


def _find_header(
    sample: dict[int, str], delimiters: tuple[str, ...], roles: Roles, only_names: bool = False
) -> tuple[int, str, list[str]] | None:
    for position, line in sample.items():
        for delimiter in delimiters:
            names = _names(line, delimiter)
            if not roles.is_header(names):
                continue
            # A title such as "Heights from A to B" has the words, but is not a header.
            all_known = all(roles.named(names))
            if only_names and not all_known:
                continue
            below = [text for i, text in sample.items() if i > position][:10]
            if delimiter != SPACES or all_known or _fits_rows_below(names, below, roles):
                return position, delimiter, names
    return None


def _names(line: str, delimiter: str) -> list[str]:
    """Between spaces, a unit in brackets belongs to the word before it."""
    names: list[str] = []
    for cell in split_line(line, delimiter):
        if delimiter == SPACES and names and cell.startswith(("(", "[")):
            names[-1] += f" {cell}"
        else:
            names.append(cell.strip())
    return names


def _fits_rows_below(names: list[str], below: list[str], roles: Roles) -> bool:
    if _find_header(dict(enumerate(below[:3])), _DELIMITERS[:-1], Roles(roles.vocabulary)):
        return False
    widths = Counter(len(split_line(line, SPACES)) for line in below)
    return not widths or widths.most_common(1)[0][0] == len(names)


def _data_delimiter(lines: list[str], delimiters: tuple[str, ...]) -> str:
    """The first that parts most lines, unless it is a decimal mark or a tab among spaces."""
    for delimiter in delimiters:
        parted = [line for line in lines if len(split_line(line, delimiter)) > 1]
        decimal = (
            delimiter == ","
            and SPACES in delimiters
            and all(
                len(words := line.split()) > 1
                and all(looks_numeric(word) for word in words if "," in word)
                for line in parted
            )
        )
        padding = (
            delimiter == "\t"
            and len(parted) < len(lines)
            and len({len(split_line(line, SPACES)) for line in lines}) == 1
        )
        if 2 * len(parted) >= len(lines) and not decimal and not padding:
            return delimiter
    return delimiters[-1]


def _first_row(sample: dict[int, str], delimiter: str) -> tuple[int, int]:
    """Where a table with no header starts, and its width. Only a title is ever passed over."""
    rows = {position: split_line(line, delimiter) for position, line in sample.items()}
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    for position, cells in rows.items():
        title = len(cells) == 1 or (delimiter == SPACES and position + 1 not in rows)
        if len(cells) == width or not title:
            break
    return position, max(width, 1)
