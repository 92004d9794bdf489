"""The `measurements` of a node's configuration. A row reads the same at both ends of its link."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from syncmesh_agent.config.section import ConfigError, at
from syncmesh_agent.spaces.space import Measurement, Space, diagonal

_UNCERTAINTIES = ("sigma", "kappa", "covariance", "weight")
_ASYMMETRY = 1e-6

Matrix = list[list[float]]
Numbers = tuple[float, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredRow:
    from_: str
    to: str
    value: Numbers
    time: float | None = None
    sigma: Numbers | None = None
    kappa: Numbers | None = None
    covariance: Numbers | None = None
    weight: Numbers | None = None

    @property
    def uncertainties(self) -> list[str]:
        return [key for key in _UNCERTAINTIES if getattr(self, key) is not None]


def group_rows(
    rows: Sequence[StoredRow], node: str, neighbours: Collection[str], space: Space
) -> tuple[dict[str, tuple[Measurement, ...]], bool]:
    """The rows by neighbour, and whether they state their uncertainty."""
    links: dict[str, list[Measurement]] = {peer: [] for peer in neighbours}
    stated = not rows or bool(rows[0].uncertainties)
    for number, row in enumerate(rows):
        with at(f"measurements[{number}]"):
            if (row.from_ == node) == (row.to == node):
                raise ConfigError(f"exactly one of 'from' and 'to' must be this node, {node!r}")
            peer = row.to if row.from_ == node else row.from_
            if peer not in links:
                raise ConfigError(f"{peer!r} is not listed under 'neighbours'")
            if bool(row.uncertainties) != stated:
                raise ConfigError("give an uncertainty on every row, or on none")
            measured = _measurement(row, space)
        links[peer].append(measured if row.to == node else space.reverse(measured))
    return {peer: tuple(rows) for peer, rows in links.items()}, stated


def counted(key: str, numbers: Numbers | None, count: int) -> Numbers:
    if numbers is None:
        raise ConfigError(f"{key!r} is missing")
    if len(numbers) != count:
        raise ConfigError(f"expected {count} number{'s' * (count > 1)}, got {len(numbers)}", key)
    return numbers


def _measurement(row: StoredRow, space: Space) -> Measurement:
    if space.timed and row.time is None:
        raise ConfigError("'time' is missing")
    if row.time is not None and not space.timed:
        raise ConfigError("only the clock space has times", "time")
    value = counted("value", row.value, space.value_size)
    if not space.commutes:
        with at("value"):
            value = space.normalise(value)
    return Measurement(value, _weight(row, space), 0.0 if row.time is None else row.time)


def _weight(row: StoredRow, space: Space) -> tuple[float, ...]:
    size = space.measured
    reals = space.lengths
    given = row.uncertainties
    if "weight" in given:
        if len(given) > 1:
            raise ConfigError(f"give 'weight' or {given[0]!r}, not both")
        weight = _matrix("weight", row.weight, size)
        _invert("weight", weight)
        if any(any(line[reals:]) for line in weight[:reals]):
            raise ConfigError("real and circular coordinates cannot be coupled", "weight")
    else:
        weight = _diagonal([1.0] * size)
        if given:
            for index, line in enumerate(_real_weight(row, reals)):
                weight[index][:reals] = line
            for index, kappa in enumerate(_kappas(row, space.angles), reals):
                weight[index][index] = kappa * space.kappa_weight
    flat = tuple(part for line in weight for part in line)
    if space.isotropic and flat != diagonal([flat[0]] * reals + [flat[-1]] * space.angles):
        raise ConfigError(f"{space.name} takes one sigma and one kappa for all axes", given[0])
    if not all(map(math.isfinite, flat)) or not all(flat[:: size + 1]):
        raise ConfigError("is too large or too small to compute with", given[0])
    return flat


def _real_weight(row: StoredRow, reals: int) -> Matrix:
    given = [key for key in ("sigma", "covariance") if key in row.uncertainties]
    if not reals:
        if given:
            raise ConfigError("a phase takes 'kappa', which is about 1 / sigma^2", given[0])
        return []
    if len(given) != 1:
        raise ConfigError("give either 'sigma' or 'covariance'")
    if "sigma" in given:
        return _diagonal([1 / sigma / sigma for sigma in _positive("sigma", row.sigma, reals)])
    return _invert("covariance", _matrix("covariance", row.covariance, reals))


def _kappas(row: StoredRow, circles: int) -> Sequence[float]:
    if not circles and row.kappa is not None:
        raise ConfigError("only phases have a kappa; set 'space', or give 'sigma'", "kappa")
    return _positive("kappa", row.kappa, circles) if circles else ()


def _positive(key: str, numbers: Numbers | None, count: int) -> Sequence[float]:
    """One number may stand for all."""
    numbers = counted(key, numbers * count if numbers and len(numbers) == 1 else numbers, count)
    if min(numbers) <= 0:
        raise ConfigError(f"must be above 0, got {min(numbers):g}", key)
    return numbers


def _diagonal(parts: Sequence[float]) -> Matrix:
    return [[part * (i == j) for j in range(len(parts))] for i, part in enumerate(parts)]


def _matrix(key: str, numbers: Numbers | None, size: int) -> Matrix:
    flat = counted(key, numbers, size * size)
    matrix = [list(flat[start : start + size]) for start in range(0, len(flat), size)]
    scales = [math.sqrt(abs(part)) for part in flat[:: size + 1]]
    for i in range(size):
        for j in range(i):
            if abs(matrix[i][j] - matrix[j][i]) > _ASYMMETRY * scales[i] * scales[j]:
                raise ConfigError("must be symmetric", key)
    return matrix


def _invert(key: str, matrix: Matrix) -> Matrix:
    if len(matrix) == 1:
        if matrix[0][0] <= 0:
            raise ConfigError(f"must be above 0, got {matrix[0][0]:g}", key)
        return [[1 / matrix[0][0]]]
    # A scalar node never pays for NumPy.
    import numpy as np

    try:
        with np.errstate(all="ignore"):
            root = np.linalg.inv(np.linalg.cholesky(np.array(matrix)))
            inverse: Matrix = (root.T @ root).tolist()
    except np.linalg.LinAlgError:
        raise ConfigError("must be positive definite", key) from None
    return inverse
