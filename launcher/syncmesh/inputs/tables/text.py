"""A table that is written as lines of text."""

from dataclasses import dataclass

import numpy as np

from syncmesh.inputs import limits
from syncmesh.inputs.tables.dialect import find_dialect, has_header
from syncmesh.inputs.tables.grid import Grid
from syncmesh.inputs.tables.roles import Roles
from syncmesh.inputs.tables.split import split_rows
from syncmesh.network.model import RowLabels
from syncmesh.network.wording import quote


@dataclass(frozen=True)
class TextTable:
    origin: str
    text: str
    delimiter: str | None = None
    """As `--delimiter` gives it."""

    def has_header(self, roles: Roles) -> bool:
        return has_header(self.text[:4096].split("\n"), roles)

    def grid(self, roles: Roles, warnings: list[str]) -> Grid:
        origin = self.origin
        limits.check_limit(origin, self.text.count("\n"), limits.MAX_LINES, "lines")
        lines = self.text.rstrip("\n").split("\n")
        longest = max(lines, key=len)
        if len(longest) > limits.MAX_LINE_LENGTH:
            where = f"{origin}, line {lines.index(longest) + 1}"
            limits.check_limit(where, len(longest), limits.MAX_LINE_LENGTH, "characters")
        dialect = find_dialect(lines, origin, roles, self.delimiter)
        if dialect.passed_over is not None:
            warnings.append(
                f"{origin}, line {dialect.passed_over + 1}: {quote(lines[dialect.passed_over])} is "
                f"skipped as a title, and the rows are taken to start at line {dialect.start + 1}"
            )
        del lines[: dialect.start]
        limits.check_table(origin, len(lines), dialect.width)
        columns, numbers = split_rows(
            lines, dialect.start + 1, dialect.delimiter, dialect.width, origin, warnings
        )
        return Grid(
            origin=origin,
            header=dialect.header,
            columns=columns,
            row_labels=RowLabels("line", np.fromiter(numbers, np.intp, len(numbers))),
            delimiter=dialect.delimiter,
        )
