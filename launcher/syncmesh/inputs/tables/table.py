"""A table as columns of text with known roles, whose numbers are read a column at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.tables.cells import (
    Exact,
    Mark,
    is_missing,
    looks_numeric,
    parse_number,
    parse_plain,
    shown_mark,
)
from syncmesh.inputs.tables.headers import MEASUREMENTS, Heading
from syncmesh.inputs.tables.roles import Roles
from syncmesh.network.model import Floats, Mask, RowLabels
from syncmesh.network.wording import Place, quote

_TEXT_ROLES = ("from", "to", "node", "other")
_WHOLE_FLOATS = 2.0**53


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    name: str
    heading: Heading
    cells: list[str]
    key: str = ""
    """What to call it in `--columns`."""
    chosen: bool = False
    """`--columns` gave it its role."""

    def is_numeric(self) -> bool:
        """Judged by the first rows."""
        filled = [cell for cell in self.cells[:100] if not is_missing(cell)]
        return 2 * sum(map(looks_numeric, filled)) > len(filled)


@dataclass(frozen=True, kw_only=True)
class Table:
    origin: str
    columns: list[Column]
    """Without those that the user skipped. The role of an unrecognised one is `other`."""
    rows: int
    place: Place
    row_labels: RowLabels | None = None
    roles: Roles = field(default_factory=lambda: Roles(MEASUREMENTS))
    in_memory: bool = False
    delimiter: str = ""
    decimal: Mark | None = "point"
    warnings: list[str] = field(default_factory=list)

    def take(self, kept: Mask) -> "Table":
        if kept.all():
            return self
        rows, flags = np.flatnonzero(kept), kept.tolist()
        return replace(
            self,
            columns=[replace(c, cells=list(compress(c.cells, flags))) for c in self.columns],
            rows=len(rows),
            place=lambda row: self.place(int(rows[row])),
            row_labels=self.row_labels and self.row_labels.take(rows),
            decimal=self.mark,
        )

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
                    f"both be the {role}; {self._how_to_choose(role, before, after)}"
                )
        return found

    def _how_to_choose(self, role: str, *rivals: Column) -> str:
        if not self.roles.vocabulary.takes_options:
            return "rename or remove one"
        # A synonym is kept, because it may say that the values are angles.
        ways = (
            self.roles.advice(*(("skip", other.key) for other in rivals if other is not column))
            + f" for {quote(column.name)}"
            for column in rivals
        )
        return f"give {', or '.join(ways)}"

    def ids(self, role: str) -> list[str]:
        return self.ids_in(self.find(role)[0])

    def ids_in(self, column: Column) -> list[str]:
        """An array has one type for all its columns, so there node 0 comes as 0.0."""
        if self.delimiter:
            return column.cells
        return [
            self._id(cell, row) if isinstance(cell, Exact) else cell
            for row, cell in enumerate(column.cells)
        ]

    def _id(self, cell: str, row: int) -> str:
        if "e+" in cell or (cell.endswith(".0") and abs(float(cell)) >= _WHOLE_FLOATS):
            raise InputError(
                f"{self.place(row)}: node id {cell} is a float that has lost its last digits; "
                "keep such ids as integers or as text"
            )
        return "" if cell == "nan" else str(cell).removesuffix(".0")

    def vector(self, role: str) -> list[Column]:
        found = self.find(role)
        indices = [column.heading.index[0] for column in found if column.heading.index]
        for before, after in pairwise(indices):
            if after != before + 1:
                raise InputError(f"{self.origin}: column {role}_{before + 1} is missing")
        return found

    def numbers(self, columns: Sequence[Column], *, blanks: bool = False) -> Floats:
        """Shape (rows, columns). All are finite, except that `blanks` become NaN if allowed."""
        return np.column_stack([self._numbers(column, blanks) for column in columns])

    def _numbers(self, column: Column, blanks: bool) -> Floats:
        numbers = parse_plain(column.cells, self.mark)
        if numbers is None:
            numbers = np.empty(len(column.cells))
            for row, cell in enumerate(column.cells):
                try:
                    blank = blanks and is_missing(cell)
                    numbers[row] = np.nan if blank else parse_number(cell, self.mark)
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

    def doubt_decimal_option(self) -> None:
        """The option may have been meant for another file of the same command."""
        unused = self.decimal == "comma" and not any(self._numbers_with(","))
        if unused and (point := next(self._numbers_with("."), None)):
            self.warnings.append(
                f"{self.place(point[0])}: the point in {quote(point[1])} is taken to group "
                "thousands, because --decimal comma holds for every file; if it is a decimal "
                "mark, write all files with the same one"
            )

    def _groups_thousands(self, mark: Mark) -> bool:
        return any("." in cell and shown_mark(cell) == mark for _, cell in self._numbers_with(","))

    def _numbers_with(self, sign: str) -> Iterator[tuple[int, str]]:
        for column in self.columns:
            if column.heading.role in _TEXT_ROLES or sign not in "".join(column.cells):
                continue
            for row, cell in enumerate(column.cells):
                typed = isinstance(cell, Exact)
                if sign in cell and not typed and (looks_numeric(cell) or shown_mark(cell)):
                    yield row, cell.strip()
