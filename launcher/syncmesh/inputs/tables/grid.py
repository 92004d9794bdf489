"""A table's cells, before its columns have roles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import numpy as np

from syncmesh.inputs.tables.roles import Roles
from syncmesh.network.model import RowLabels
from syncmesh.network.wording import quote

SAMPLE_ROWS = 100
"""How far down a header is looked for."""


class TableSource(Protocol):
    @property
    def origin(self) -> str:
        """The source as the user named it."""

    def has_header(self, roles: Roles) -> bool: ...

    def grid(self, roles: Roles, warnings: list[str]) -> "Grid":
        """The cells below the header that names these roles."""


@dataclass(frozen=True, kw_only=True)
class Grid:
    """As a `TableSource`, it is a sheet or a list of rows, which may hold its header as a row."""

    origin: str
    header: list[str] | None
    columns: list[list[str]]
    row_labels: RowLabels
    delimiter: str = ""
    in_memory: bool = False

    def place(self, row: int) -> str:
        return f"{self.origin}, {self.row_labels[row]}"

    def has_header(self, roles: Roles) -> bool:
        if self.header is not None:
            return not roles.lacking(self.header)
        return any(map(roles.is_header, self._top()))

    def grid(self, roles: Roles, warnings: list[str]) -> "Grid":
        if self.header is not None:
            return self
        top = self._top()
        found = next((row for row, cells in enumerate(top) if roles.is_header(cells)), None)
        header: Sequence[str] | None
        if found is not None:
            header, start = top[found], found + 1
            doubtful = (row for row in range(found) if _filled(top[row]) >= _filled(top[found]))
        else:
            first = next((row for row, cells in enumerate(top) if _filled(cells) > 1), 0)
            header = top[first] if roles.is_foreign_header(top[first]) else None
            start, doubtful = first + (header is not None), (row for row in range(first))
        if (row := next(doubtful, None)) is not None:
            title = quote(" ".join(top[row]).strip())
            warnings.append(f"{self.place(row)}: {title} is skipped as a title")
        return replace(
            self,
            header=None if header is None else [name.strip() for name in header],
            columns=[column[start:] for column in self.columns],
            row_labels=self.row_labels.take(np.arange(start, len(self.row_labels.keys))),
        )

    def _top(self) -> list[Sequence[str]]:
        return list(islice(zip(*self.columns, strict=True), SAMPLE_ROWS))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)
