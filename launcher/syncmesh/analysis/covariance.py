"""Read the covariance of noise that is correlated across links.

The file is one square matrix with a line for each measured value, in the order of the table's
rows; a vector's coordinates are next to each other. It is text, with commas or spaces between
numbers and `#` comments, or NumPy's `.npy`.
"""

from os import PathLike
from pathlib import Path

import numpy as np
from scipy.linalg.lapack import dpotrf

from syncmesh.errors import InputError
from syncmesh.network.model import Floats, Network

MAX_VALUES = 5000
# Far more characters than a float64 and its separator need.
_MAX_BYTES_PER_ENTRY = 64


def read_covariance(path: str | PathLike[str], network: Network) -> Floats:
    path, size = Path(path), network.values.size
    if size > MAX_VALUES:
        raise InputError(
            f"{path}: a full covariance can cover {MAX_VALUES:,} measured values, not {size:,}"
        )
    try:
        if path.stat().st_size > _MAX_BYTES_PER_ENTRY * size**2 + 2**20:
            raise InputError(f"{path}: far too large for {_needed(size)}")
        matrix, places = (_read_npy if path.suffix.lower() == ".npy" else _read_text)(path, size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    return _checked(matrix, places)


def _needed(size: int) -> str:
    return f"a {size} by {size} matrix, one line for each measured value"


def _read_npy(path: Path, size: int) -> tuple[Floats, list[str]]:
    try:
        matrix = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: not a NumPy array of numbers") from error
    if matrix.shape != (size, size) or matrix.dtype.kind not in "fiu":
        raise InputError(f"{path}: expected {_needed(size)}, not {matrix.dtype} {matrix.shape}")
    return np.array(matrix, dtype=float), [f"{path}, row {row + 1}" for row in range(size)]


def _read_text(path: Path, size: int) -> tuple[Floats, list[str]]:
    rows, places = [], []
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            cells = line.partition("#")[0].replace(",", " ").split()
            if not cells:
                continue
            places.append(f"{path}, line {number}")
            try:
                rows.append(np.array(cells, dtype=float))
            except ValueError as error:
                raise InputError(f"{places[-1]}: {error}") from error
            if len(cells) != size:
                raise InputError(f"{places[-1]}: {len(cells)} numbers; expected {_needed(size)}")
    if len(rows) != size:
        raise InputError(f"{path}: {len(rows)} lines of numbers; expected {_needed(size)}")
    return np.array(rows).reshape(size, size), places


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
