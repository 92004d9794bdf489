"""How large an input may be. Each limit is checked before the memory for it is taken."""

from syncmesh.errors import InputError

MAX_TABLE_BYTES = 256 * 2**20
MAX_GRAPH_BYTES = 64 * 2**20
MAX_TOPOLOGY_BYTES = 16 * 2**20
MAX_PACKING = 200
"""How many times larger a part of a workbook may be when unpacked. Real sheets reach 20 or so."""
MAX_NODES = 2_000_000
MAX_ROWS = 5_000_000
MAX_LINES = MAX_ROWS + 100_000
"""Title, comments and blank lines come on top of the rows."""
MAX_CELLS = 40_000_000
"""Cells in a table, and entries in all weight matrices together."""
MAX_COLUMNS = 2_000
MAX_LINE_LENGTH = 100_000
MAX_DEGREE = 100_000
MAX_NESTING = 32
MAX_YAML_VALUES = 3_000_000
MAX_ALIASED_VALUES = 1_000_000
"""Values that a YAML file's aliases may stand for, all together."""
MAX_MAGNITUDE = 1e30
"""Of a value, a time, a sigma and its inverse: solvers square products of all three."""


def check_limit(where: str, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(f"{where}: {count:,} {things}, and the limit is {limit:,}")


def check_table(where: str, rows: int, columns: int) -> None:
    check_limit(where, rows, MAX_LINES, "rows")
    check_limit(where, columns, MAX_COLUMNS, "columns")
    check_limit(where, rows * columns, MAX_CELLS, "cells")


def check_size(where: str, nodes: int, rows: int) -> None:
    check_limit(where, nodes, MAX_NODES, "nodes")
    check_limit(where, rows, MAX_ROWS, "links")
