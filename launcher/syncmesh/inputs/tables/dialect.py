"""Find a table's delimiter, its header and its first row, below any title."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, islice

from syncmesh.errors import InputError
from syncmesh.inputs.limits import MAX_COLUMNS
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.cells import looks_numeric
from syncmesh.inputs.tables.headers import Heading, Vocabulary
from syncmesh.inputs.tables.split import SPACES, is_comment, split_line
from syncmesh.network.wording import quote, suggestion

_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_SAMPLE_LINES = 100
_TALLEST_HEADER = 20
_SKIP = ("", "-", "_", "skip")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    delimiter: str
    start: int
    """How many lines lie above the first row."""
    names: list[str]
    headings: list[Heading | None] | None
    """None if neither a header nor `--columns` names the columns."""
    settled: frozenset[int] = frozenset()
    """Columns whose meaning `--columns` gave."""
    passed_over: int | None = None
    """A line above the table that may have been meant as a row."""


def find_layout(
    lines: list[str], origin: str, vocabulary: Vocabulary, options: SourceOptions
) -> Dialect:
    """`options.columns` must be None unless it is meant for this table."""
    filled = ((i, line) for i, line in enumerate(lines) if line.strip(' \t,;"'))
    rows = ((i, line) for i, line in filled if not is_comment(line))
    sample = dict(islice(rows, _SAMPLE_LINES))
    delimiters: tuple[str, ...] = _DELIMITERS
    first = next(iter(sample), None)
    if first is not None and (hint := re.fullmatch(r'"?sep=(.)"?\s*', sample[first])):
        delimiters = (_delimiter(hint[1]),)
        del sample[first]
    if options.delimiter is not None:
        delimiters = (_delimiter(options.delimiter),)
    if not sample:
        raise InputError(f"{origin}: the table has no rows")

    ordered, renamed = _columns_option(options.columns, vocabulary)
    whole = {i: " ".join(lines[i : i + _height(lines, i)]) for i in sample}
    header = _find_header(whole, delimiters, vocabulary, renamed)
    # NumPy and gnuplot write the header as the last comment.
    if not header and (top := min(sample)):
        comment = {top - 1: lines[top - 1].lstrip("#%/ \t")}
        header = _find_header(comment, delimiters, vocabulary, renamed, only_names=True)
    if header:
        position, delimiter, names = header
        start = position + _height(lines, position)
        above = {i: split_line(line, delimiter) for i, line in sample.items() if i < position}
        full = (i for i, cells in above.items() if len(cells) == len(names) and all(cells))
        passed_over = next(full, None)
        # A spreadsheet ends the header with empty cells when notes stand in unnamed columns.
        end = lines[start - 1].rstrip(" ")
        names += [""] * min(len(end) - len(end.rstrip(delimiter)), MAX_COLUMNS - len(names))
    else:
        delimiter = _data_delimiter(list(sample.values()), delimiters)
        start, width = _first_row(sample, delimiter)
        passed_over = min(sample) if min(sample) < start else None
        names = [f"column {number + 1}" for number in range(width)]
        start += _is_foreign_header(sample[start], delimiter, ordered, vocabulary)

    folded = [name.casefold() for name in names]
    for name in renamed:
        if name not in folded:
            raise InputError(
                f"--columns: {origin} has no header that names {quote(name)} and "
                f"{' and '.join(vocabulary.required)}{suggestion(name, folded)}"
            )
    if len(ordered) > len(names):
        raise InputError(f"--columns names {len(ordered)}, but {origin} has {len(names)}")
    headings = _headings(names, vocabulary, renamed) if header else None
    return Dialect(
        delimiter=delimiter,
        start=start,
        names=names,
        headings=ordered + [None] * (len(names) - len(ordered)) if ordered else headings,
        settled=frozenset(i for i, name in enumerate(folded) if ordered or name in renamed),
        passed_over=passed_over,
    )


def has_header(lines: list[str], vocabulary: Vocabulary) -> bool:
    sample = {i: line for i, line in enumerate(lines[:_SAMPLE_LINES]) if not is_comment(line)}
    return _find_header(sample, _DELIMITERS, vocabulary, {}) is not None


def _height(lines: list[str], position: int) -> int:
    """The lines in one record: a spreadsheet's header may wrap inside its quoted cells."""
    quotes = accumulate(line.count('"') for line in lines[position : position + _TALLEST_HEADER])
    return next((height for height, count in enumerate(quotes, 1) if count % 2 == 0), 1)


def _delimiter(text: str) -> str:
    delimiter = _DELIMITER_NAMES.get(text.lower(), text)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"--delimiter takes one character, tab or space, not {quote(text)}")
    return delimiter


def _columns_option(
    text: str | None, vocabulary: Vocabulary
) -> tuple[list[Heading | None], dict[str, Heading | None]]:
    """The roles in column order, or else by the name in the header."""

    def role(word: str) -> Heading | None:
        heading = vocabulary.heading(word)
        if heading is None and word.strip().lower() not in _SKIP:
            roles = ", ".join(vocabulary.synonyms)
            raise InputError(f"--columns: unknown column {quote(word)}; use {roles} or skip")
        return heading

    entries = [entry.partition("=") for entry in text.split(",")] if text else []
    if not any(equals for _, equals, _ in entries):
        return [role(word) for word, _, _ in entries], {}
    if not all(equals for _, equals, _ in entries):
        raise InputError("--columns: give every entry as role=header, or none of them")
    return [], {name.strip().casefold(): role(word) for word, _, name in entries}


def _headings(
    names: list[str], vocabulary: Vocabulary, renamed: dict[str, Heading | None]
) -> list[Heading | None]:
    taken = {heading.role for heading in renamed.values() if heading}
    headings = []
    for name in names:
        heading = vocabulary.heading(name)
        usual = None if heading and heading.role in taken else heading
        headings.append(renamed.get(name.strip().casefold(), usual))
    return headings


def _find_header(
    sample: dict[int, str],
    delimiters: tuple[str, ...],
    vocabulary: Vocabulary,
    renamed: dict[str, Heading | None],
    only_names: bool = False,
) -> tuple[int, str, list[str]] | None:
    for position, line in sample.items():
        for delimiter in delimiters:
            names = split_line(line, delimiter)
            if delimiter == SPACES:
                names = _with_units_joined(names)
            if not 2 <= len(names) <= MAX_COLUMNS or any(map(looks_numeric, names)):
                continue
            headings = _headings(names, vocabulary, renamed)
            if not {heading.role for heading in headings if heading} >= set(vocabulary.required):
                continue
            # A title such as "Heights from A to B" has the words, but is not a header.
            if only_names and not all(headings):
                continue
            below = [text for i, text in sample.items() if i > position][:10]
            if delimiter != SPACES or all(headings) or _fits_rows_below(names, below, vocabulary):
                return position, delimiter, [name.strip() for name in names]
    return None


def _with_units_joined(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _fits_rows_below(names: list[str], below: list[str], vocabulary: Vocabulary) -> bool:
    if _find_header(dict(enumerate(below[:3])), _DELIMITERS[:-1], vocabulary, {}):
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


def _is_foreign_header(
    line: str,
    delimiter: str,
    headings: list[Heading | None],
    vocabulary: Vocabulary,
) -> bool:
    """The first row has words wherever the named columns need numbers."""
    numeric = [
        cell.strip()
        for cell, heading in zip(split_line(line, delimiter), headings, strict=False)
        if heading and heading.role not in vocabulary.text_roles
    ]
    return bool(numeric) and all(cell[:1].isalpha() and not looks_numeric(cell) for cell in numeric)
