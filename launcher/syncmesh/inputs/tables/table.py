"""A table as columns of text with known roles, whose numbers are read a column at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs import limits
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.cells import (
    Mark,
    looks_numeric,
    parse_number,
    parse_plain,
    shown_mark,
)
from syncmesh.inputs.tables.dialect import find_layout
from syncmesh.inputs.tables.headers import Heading, Vocabulary
from syncmesh.inputs.tables.split import split_rows
from syncmesh.network.model import Floats, RowLabels
from syncmesh.network.wording import Place, at_lines, quote

# Title, comments and blank lines come on top of the rows.
_MAX_LINES = limits.MAX_ROWS + 100_000
_TEXT_ROLES = ("from", "to", "node", "other")


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    heading: Heading
    cells: list[str]

    def is_numeric(self) -> bool:
        """Judged by the first rows."""
        filled = [cell for cell in self.cells[:100] if cell.strip()]
        return 2 * sum(map(looks_numeric, filled)) > len(filled)


@dataclass(frozen=True, kw_only=True)
class Table:
    origin: str
    columns: list[Column]
    """Without those that the user skipped. The role of an unrecognised one is `other`."""
    rows: int
    place: Place
    row_labels: RowLabels | None = None
    delimiter: str = ""
    decimal: Mark | None = "point"
    warnings: list[str] = field(default_factory=list)

    def others(self) -> list[Column]:
        return [column for column in self.columns if column.heading.role == "other"]

    def find(self, role: str) -> list[Column]:
        """The columns of one role, by index. Of synonyms, the role's own name is preferred."""
        found = [column for column in self.columns if column.heading.role == role]
        exact = [column for column in found if column.heading.name == role]
        found = sorted(exact or found, key=lambda column: column.heading.index)
        for before, after in pairwise(found):
            if before.heading.index in ((), after.heading.index):
                raise InputError(
                    f"{self.origin}: columns {quote(before.name)} and {quote(after.name)} could "
                    f"both be the {role}; choose with --columns {role}=NAME"
                )
        return found

    def vector(self, role: str) -> list[Column]:
        found = self.find(role)
        indices = [column.heading.index[0] for column in found if column.heading.index]
        for before, after in pairwise(indices):
            if after != before + 1:
                raise InputError(f"{self.origin}: column {role}_{before + 1} is missing")
        return found

    def numbers(self, columns: Sequence[Column]) -> Floats:
        """Shape (rows, columns); all finite."""
        return np.column_stack([self._numbers(column) for column in columns])

    def _numbers(self, column: Column) -> Floats:
        numbers = parse_plain(column.cells, self.mark)
        if numbers is None:
            numbers = np.empty(len(column.cells))
            for row, cell in enumerate(column.cells):
                try:
                    numbers[row] = parse_number(cell, self.mark)
                except ValueError as error:
                    raise InputError(f"{self.place(row)}: {column.name} {error}") from None
        return numbers

    @cached_property
    def mark(self) -> Mark:
        """The decimal mark, which is one for the whole table."""
        if self.decimal:
            return self.decimal
        comma = next(self._numbers_with(","), None)
        if comma is None:
            return "point"
        point = next(self._numbers_with("."), None)
        proofs = (found for sign in ",." for found in self._numbers_with(sign))
        proof = next((found for found in proofs if shown_mark(found[1])), None)
        if proof is None and not point and self.delimiter == ";":
            self.warnings.append(
                f"{self.place(comma[0])}: the comma in {quote(comma[1])} is taken as a decimal "
                "mark; if it groups thousands, give --decimal point"
            )
            return "comma"
        mark = proof and shown_mark(proof[1])
        # "1,234" among decimal points may be thousands, or may be one row typed the other way.
        rival = point if mark == "comma" else comma
        if mark and (rival is None or self._groups_thousands(mark)):
            return mark
        row, cell = rival or comma
        if proof and shown_mark(cell):
            raise InputError(
                f"{self.place(row)}: {quote(cell)} and {quote(proof[1])} have different decimal "
                "marks; use one throughout"
            )
        raise InputError(
            f"{self.place(row)}: cannot tell whether {quote(cell)} has a decimal mark or groups "
            "thousands; give --decimal point or --decimal comma"
        )

    def _groups_thousands(self, mark: Mark) -> bool:
        return any("." in cell and shown_mark(cell) == mark for _, cell in self._numbers_with(","))

    def _numbers_with(self, sign: str) -> Iterator[tuple[int, str]]:
        for column in self.columns:
            if column.heading.role in _TEXT_ROLES or sign not in "".join(column.cells):
                continue
            for row, cell in enumerate(column.cells):
                if sign in cell and (looks_numeric(cell) or shown_mark(cell)):
                    yield row, cell.strip()


def read_table(
    text: str,
    origin: str,
    vocabulary: Vocabulary,
    options: SourceOptions,
    warnings: list[str],
    assume: Callable[[list[list[str]]], list[str]],
) -> Table:
    """`assume` names the columns of a table that has no header, given their cells."""
    limits.check_limit(origin, text.count("\n"), _MAX_LINES, "lines")
    lines = text.rstrip("\n").split("\n")
    longest = max(lines, key=len)
    if len(longest) > limits.MAX_LINE_LENGTH:
        where = f"{origin}, line {lines.index(longest) + 1}"
        limits.check_limit(where, len(longest), limits.MAX_LINE_LENGTH, "characters")
    layout = find_layout(lines, origin, vocabulary, options)
    if layout.passed_over is not None:
        warnings.append(
            f"{origin}, line {layout.passed_over + 1}: {quote(lines[layout.passed_over])} is "
            f"skipped as a title, and the rows are taken to start at line {layout.start + 1}"
        )
    del lines[: layout.start]
    width = len(layout.names)
    limits.check_limit(origin, width, limits.MAX_COLUMNS, "columns")
    limits.check_limit(origin, len(lines) * width, limits.MAX_CELLS, "cells")
    cells, numbers = split_rows(lines, layout.start + 1, layout.delimiter, width, origin, warnings)
    if not numbers:
        raise InputError(f"{origin}: the table has a header but no rows")

    names, headings = layout.names, layout.headings
    if headings is None:
        _refuse_unknown_header(cells, f"{origin}, line {numbers[0]}", vocabulary)
        names = assume(cells)
        headings = [vocabulary.heading(name) for name in names]
    columns = []
    for number, (name, heading, column) in enumerate(zip(names, headings, cells, strict=True)):
        if heading:
            columns.append(
                Column(heading.role if number in layout.settled else name, heading, column)
            )
        # An unnamed first column is the index that pandas and R write.
        elif number not in layout.settled and (name or number) and any(map(str.strip, column)):
            columns.append(Column(name or f"column {number + 1}", Heading("other", name), column))
    roles = {column.heading.role for column in columns}
    for role in vocabulary.required:
        if role not in roles:
            raise InputError(f"--columns does not say which column of {origin} is {role!r}")
    return Table(
        origin=origin,
        columns=columns,
        rows=len(numbers),
        place=at_lines(origin, numbers),
        row_labels=RowLabels("line", np.fromiter(numbers, np.intp, len(numbers))),
        delimiter=layout.delimiter,
        decimal=options.decimal,
        warnings=warnings,
    )


def _refuse_unknown_header(cells: list[list[str]], where: str, vocabulary: Vocabulary) -> None:
    """Words above numbers are a header, and its order cannot be assumed."""
    top = [column[0].strip() for column in cells]
    above_numbers = [
        name
        for name, column in zip(top, cells, strict=True)
        if len(column) > 1 and all(map(looks_numeric, column[1:100]))
    ]
    familiar = sum(vocabulary.heading(name) is not None for name in top if len(name) > 1)
    if not any(map(looks_numeric, top)) and (familiar or any(above_numbers)):
        found = {heading.role for name in top if (heading := vocabulary.heading(name))}
        missing = " or ".join(repr(role) for role in vocabulary.required if role not in found)
        raise InputError(
            f"{where}: the header {quote(','.join(top))} has no {missing} column; "
            f"name the columns in order, as in --columns {vocabulary.example}"
        )
