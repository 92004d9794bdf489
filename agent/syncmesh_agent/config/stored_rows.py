"""The `measurements` of a node's configuration. A row reads the same at both ends of its link."""

import math
from collections.abc import Collection, Sequence

from syncmesh_agent.config.section import Section
from syncmesh_agent.spaces.space import Measurement, Space

_UNCERTAINTIES = ("sigma", "kappa", "covariance", "weight")
_KEYS = ("from", "to", "value", "time", *_UNCERTAINTIES)
_ASYMMETRY = 1e-6

Matrix = list[list[float]]


def read_measurements(
    top: Section, node: str, neighbours: Collection[str], space: Space
) -> tuple[dict[str, tuple[Measurement, ...]], bool]:
    """The rows by neighbour, and whether they state their uncertainty."""
    links: dict[str, list[Measurement]] = {peer: [] for peer in neighbours}
    stated: set[bool] = set()
    for number, content in enumerate(top.get("measurements", list, [])):
        row = Section(content, f"measurements[{number}]", _KEYS)
        tail, head = row.get("from", str), row.get("to", str)
        if (tail == node) == (head == node):
            row.fail("", f"exactly one of 'from' and 'to' must be this node, {node!r}")
        peer = head if tail == node else tail
        if peer not in links:
            row.fail("", f"{peer!r} is not listed under 'neighbours'")
        stated.add(any(key in row for key in _UNCERTAINTIES))
        if len(stated) > 1:
            row.fail("", "give an uncertainty on every row, or on none")
        if "time" in row and not space.clock:
            row.fail("time", "only the clock space has times")
        measured = Measurement(
            row.numbers("value", space.measured),
            _weight(row, space),
            row.get("time", float) if space.clock else 0.0,
        )
        links[peer].append(measured if head == node else measured.reversed())
    return {peer: tuple(rows) for peer, rows in links.items()}, False not in stated


def _weight(row: Section, space: Space) -> tuple[float, ...]:
    size = space.measured
    reals = size - space.circles
    given = [key for key in _UNCERTAINTIES if key in row]
    if "weight" in given:
        if len(given) > 1:
            row.fail("", f"give 'weight' or {given[0]!r}, not both")
        weight = _matrix(row, "weight", size)
        _invert(row, "weight", weight)
        if any(any(line[reals:]) for line in weight[:reals]):
            row.fail("weight", "real and circular coordinates cannot be coupled")
    else:
        weight = _diagonal([1.0] * size)
        if given:
            for index, line in enumerate(_real_weight(row, reals)):
                weight[index][:reals] = line
            for index, kappa in enumerate(_kappas(row, space.circles), reals):
                weight[index][index] = kappa
    flat = tuple(part for line in weight for part in line)
    if not all(map(math.isfinite, flat)) or not all(flat[:: size + 1]):
        row.fail(given[0], "is too large or too small to compute with")
    return flat


def _real_weight(row: Section, reals: int) -> Matrix:
    given = [key for key in ("sigma", "covariance") if key in row]
    if not reals:
        if given:
            row.fail(given[0], "a phase takes 'kappa', which is about 1 / sigma^2")
        return []
    if len(given) != 1:
        row.fail("", "give either 'sigma' or 'covariance'")
    if "sigma" in given:
        return _diagonal([1 / sigma / sigma for sigma in _positive(row, "sigma", reals)])
    return _invert(row, "covariance", _matrix(row, "covariance", reals))


def _kappas(row: Section, circles: int) -> Sequence[float]:
    if not circles and "kappa" in row:
        row.fail("kappa", "only phases have a kappa; set 'space', or give 'sigma'")
    return _positive(row, "kappa", circles) if circles else ()


def _positive(row: Section, key: str, count: int) -> Sequence[float]:
    numbers = row.numbers(key, count, spread=True)
    if min(numbers) <= 0:
        row.fail(key, f"must be above 0, got {min(numbers):g}")
    return numbers


def _diagonal(parts: Sequence[float]) -> Matrix:
    return [[part * (i == j) for j in range(len(parts))] for i, part in enumerate(parts)]


def _matrix(row: Section, key: str, size: int) -> Matrix:
    flat = row.numbers(key, size * size)
    matrix = [list(flat[start : start + size]) for start in range(0, len(flat), size)]
    scales = [math.sqrt(abs(part)) for part in flat[:: size + 1]]
    for i in range(size):
        for j in range(i):
            if abs(matrix[i][j] - matrix[j][i]) > _ASYMMETRY * scales[i] * scales[j]:
                row.fail(key, "must be symmetric")
    return matrix


def _invert(row: Section, key: str, matrix: Matrix) -> Matrix:
    if len(matrix) == 1:
        if matrix[0][0] <= 0:
            row.fail(key, f"must be above 0, got {matrix[0][0]:g}")
        return [[1 / matrix[0][0]]]
    # A scalar node never pays for NumPy.
    import numpy as np

    try:
        with np.errstate(all="ignore"):
            root = np.linalg.inv(np.linalg.cholesky(np.array(matrix)))
            inverse: Matrix = (root.T @ root).tolist()
    except np.linalg.LinAlgError:
        row.fail(key, "must be positive definite")
    return inverse
