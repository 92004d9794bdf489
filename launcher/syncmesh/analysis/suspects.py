"""Find rows whose residuals are too large to be noise (Baarda's data snooping).

One bad row also bends its neighbours' residuals. So the worst row is set aside, the fit is updated
without it, and the test is repeated. Rows that no data can tell apart, such as those of a lone
cycle, are all named.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc

from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.network.model import Floats, Indices

FALSE_ALARM_RATE = 0.01
"""The chance that a network with only good rows has any suspect."""

# A row whose residual shows less than this share of its own error cannot be checked.
MIN_REDUNDANCY = 1e-7
_MAX_PASSES = 50


class RowTests:
    """Each row's weighted residual, and that quantity's covariance if the row is good."""

    def __init__(self, weights: Floats, currents: Floats, covariances: Floats) -> None:
        self._whiten = np.linalg.inv(np.linalg.cholesky(weights))
        self.currents = currents
        self.covariances = covariances

    def inverse_roots(self, rows: Indices | slice) -> Floats:
        """Matrices `B` with `B^T B` the covariance's inverse, in the directions that have any."""
        whiten = self._whiten[rows]
        shares, axes = np.linalg.eigh(whiten @ self.covariances[rows] @ whiten.swapaxes(1, 2))
        scale = np.where(shares > MIN_REDUNDANCY, np.maximum(shares, MIN_REDUNDANCY) ** -0.5, 0.0)
        return np.asarray(scale[:, :, None] * (axes.swapaxes(1, 2) @ whiten))

    def statistics(self) -> tuple[Floats, Indices]:
        """Each row's chi-square, and its degrees of freedom: none if it cannot be checked."""
        roots = self.inverse_roots(slice(None))
        scores = np.einsum("eij,ej->ei", roots, self.currents)
        return (scores**2).sum(axis=1), np.count_nonzero(roots.any(axis=2), axis=1)


def tail_probabilities(statistics: Floats, ranks: Indices) -> Floats:
    return np.where(ranks > 0, chdtrc(np.maximum(ranks, 1), statistics), 1.0)


def flagged(statistics: Floats, ranks: Indices, tails: Floats) -> list[int]:
    """The rows that fail at the level shared out among all rows tested, worst first."""
    rows = np.flatnonzero(tails < FALSE_ALARM_RATE / max(1, int(np.count_nonzero(ranks))))
    return [int(row) for row in rows[np.lexsort((-statistics[rows], tails[rows]))]]


def snoop(
    problem: LeastSquares, tests: RowTests, chi_square: float, dof: int, floor: float | None
) -> list[int]:
    """Suspect rows, worst first.

    `floor` is None if the noise scale is known. Otherwise each row is compared with the scatter of
    the others, but never with less than this variance, which is that of rounding.
    """
    suspects: list[int] = []
    removed: list[Floats] = []
    least = 1e-12 * chi_square
    statistics, ranks = tests.statistics()
    while True:
        if floor is None:
            tails = tail_probabilities(statistics, ranks)
        else:
            own, others = np.maximum(ranks, 1), np.maximum(dof - ranks, 1)
            scatter = np.maximum(np.maximum(chi_square - statistics, least) / others, floor)
            tails = fdtrc(own, others, statistics / own / scatter)
            tails[(ranks == 0) | (ranks >= dof)] = 1.0
        failing = flagged(statistics, ranks, tails)
        if not failing or len(removed) == _MAX_PASSES:
            return list(dict.fromkeys(suspects + failing))
        worst = failing[0]
        chi_square, dof = chi_square - statistics[worst], dof - int(ranks[worst])
        _set_aside(problem, tests, worst, removed)
        statistics, ranks = tests.statistics()
        suspects += [row for row in failing if row == worst or ranks[row] == 0]


def _set_aside(problem: LeastSquares, tests: RowTests, row: int, removed: list[Floats]) -> None:
    """Update `tests` as if `row` had not been measured."""
    root = tests.inverse_roots(np.array([row]))[0]
    columns = []
    for direction in root:
        error = np.zeros_like(tests.currents)
        error[row] = direction
        columns.append(problem.weigh(problem.unexplained(error)))
    influence = np.stack(columns, axis=2)
    for earlier in removed:
        influence -= earlier @ (root @ earlier[row]).T
    tests.currents = tests.currents - influence @ (root @ tests.currents[row])
    tests.covariances = tests.covariances - influence @ influence.swapaxes(1, 2)
    tests.covariances[row] = 0.0
    removed.append(influence)
