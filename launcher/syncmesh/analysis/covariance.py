"""Read the covariance of noise that is correlated across links.

The file is one square matrix with a line for each measured value, in the order of the table's
rows; a vector's coordinates are next to each other. It is text, with commas, semicolons or spaces
between numbers and `#` comments, or NumPy's `.npy`. From Python it may be an array.
"""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.sparse import issparse

from syncmesh.analysis.analysis_options import Covariance
from syncmesh.errors import InputError
from syncmesh.inputs.decoding import read_text
from syncmesh.inputs.tables.cells import Mark, looks_numeric, parse_number, parse_plain, shown_mark
from syncmesh.network.model import Floats, Network

MAX_VALUES = 5000
# Far more characters than a float64 and its separator need.
_MAX_BYTES_PER_ENTRY = 64


def read_covariance(source: Covariance | None, network: Network) -> Floats | None:
    if source is None:
        return None
    size = len(network.tails) * network.space.measured
    path = Path(source) if isinstance(source, str | PathLike) else None
    if size > MAX_VALUES:
        raise InputError(
            f"{path or 'covariance'}: a full covariance can cover {MAX_VALUES:,} measured values, "
            f"not {size:,}"
        )
    if path is None:
        return _checked(*_from_array(source, size, "covariance"))
    try:
        if path.stat().st_size > _most_bytes(size):
            raise InputError(f"{path}: far too large for {_needed(size)}")
        matrix, places = (_read_npy if path.suffix.lower() == ".npy" else _read_text)(path, size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    return _checked(matrix, places)


def _most_bytes(size: int) -> int:
    return _MAX_BYTES_PER_ENTRY * size**2 + 2**20


def _needed(size: int) -> str:
    return f"a {size} by {size} matrix, one line for each measured value"


def _read_npy(path: Path, size: int) -> tuple[Floats, list[str]]:
    try:
        matrix = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: not a NumPy array of numbers") from error
    return _from_array(matrix, size, str(path))


def _from_array(source: Any, size: int, origin: str) -> tuple[Floats, list[str]]:
    try:
        matrix = np.asarray(source.toarray() if issparse(source) else source)
    except ValueError:
        raise InputError(
            f"{origin}: expected {_needed(size)}, not rows of unequal length"
        ) from None
    if matrix.shape != (size, size) or matrix.dtype.kind not in "fiu":
        raise InputError(f"{origin}: expected {_needed(size)}, not {matrix.dtype} {matrix.shape}")
    return np.array(matrix, dtype=float), [f"{origin}, row {row + 1}" for row in range(size)]


def _read_text(path: Path, size: int) -> tuple[Floats, list[str]]:
    lines = read_text(path, _most_bytes(size), None, []).split("\n")
    proofs = (shown_mark(cell) for line in lines for cell in _cells(line, size))
    mark = next(filter(None, proofs), None)
    rows, places = [], []
    for number, line in enumerate(lines, 1):
        if not (cells := _cells(line, size)):
            continue
        places.append(f"{path}, line {number}")
        try:
            rows.append(_numbers(cells, mark))
        except ValueError as error:
            raise InputError(f"{places[-1]}: {error}") from None
        if len(cells) != size:
            raise InputError(f"{places[-1]}: {len(cells)} numbers; expected {_needed(size)}")
    if len(rows) != size:
        raise InputError(f"{path}: {len(rows)} lines of numbers; expected {_needed(size)}")
    return np.array(rows).reshape(size, size), places


def _cells(line: str, size: int) -> list[str]:
    """A comma between digits is a separator, unless the row is complete without that."""
    line = line.partition("#")[0].replace('"', " ").replace(";", " ")
    cells = list(filter(None, (word.strip(",") for word in line.split())))
    return cells if len(cells) == size else line.replace(",", " ").split()


def _numbers(cells: list[str], mark: Mark | None) -> Floats:
    if mark is None:
        for cell in cells:
            if "," in cell and looks_numeric(cell):
                raise ValueError(f"the comma in {cell} may mark decimals or thousands: use a point")
    numbers = parse_plain(cells, mark or "point")
    if numbers is None:
        return np.array([parse_number(cell, mark or "point") for cell in cells])
    return numbers


def _checked(matrix: Floats, places: list[str]) -> Floats:
    for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
        raise InputError(f"{places[row]}: entry {column + 1} is {matrix[row, column]}")
    spread = np.sqrt(np.abs(np.diagonal(matrix)))
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread))[:1]:
        raise InputError(
            f"{places[row]}: the covariance is not symmetric: entry {column + 1} is "
            f"{matrix[row, column]:g}, but its mirror image is {matrix[column, row]:g}"
        )
    matrix = (matrix + matrix.T) / 2
    root, failed_at = dpotrf(matrix)
    flat = [failed_at - 1] if failed_at else np.flatnonzero(np.diagonal(root) < 1e-7 * spread)
    if len(flat):
        raise InputError(f"{places[flat[0]]}: the covariance is not positive definite from here on")
    return matrix
