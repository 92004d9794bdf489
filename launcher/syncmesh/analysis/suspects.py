"""Find rows whose residuals are too large to be noise (Baarda's data snooping).

With `W` the rows' weights, `J` their slopes and `F = J^T W J`, the weighted residuals `g = W r`
have the covariance `G = W - W J F^-1 J^T W`. A good row's statistic

    T_e = g_e^T G_ee^+ g_e

is chi-square, on as many degrees of freedom as `G_ee` has rank. It is also what the whole
chi-square falls by without that row.

One bad row also bends its neighbours' residuals. So the worst row is set aside, the fit is updated
without it, and the test is repeated. Rows that no data can tell apart, such as those of a lone
cycle, are all named.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.analysis.noise_level import NoiseJudge, NoiseLevel
from syncmesh.network.model import Floats, Indices

FALSE_ALARM_RATE = 0.01
"""The chance that a network with only good rows has any suspect."""

# A row whose residual shows less than this share of its own error cannot be checked.
MIN_REDUNDANCY = 1e-7
MAX_PASSES = 50
# What is left of a chi-square below this share of it is the rounding of the rows set aside.
_DROWNED = 1e-20


@dataclass(frozen=True, slots=True)
class Screening:
    groups: list[list[int]]
    """Suspect rows, worst first. Those of one group cannot be told apart."""
    figures: list[float]
    """For each group, the root of its statistic, at the noise level found."""
    noise: NoiseLevel
    complete: bool = True
    """False if more rows may be bad than could be set aside."""


class RowTests:
    """Each row's residual and weighted residual, and the latter's covariance if the row is good."""

    def __init__(self, problem: LeastSquares, errors: Floats, covariances: Floats) -> None:
        self._whiten = np.linalg.inv(np.linalg.cholesky(problem.weights))
        self.errors = errors
        self.currents = problem.weigh(errors)
        self.covariances = covariances

    @classmethod
    def of(cls, problem: LeastSquares, errors: Floats) -> "RowTests":
        """Whatever a solver left unconverged is no fault of a row, and is fitted first."""
        covariances = problem.current_covariances(problem.row_covariances)
        return cls(problem, problem.unexplained(errors), covariances)

    @property
    def chi_square(self) -> float:
        return abs(float(np.vdot(self.errors, self.currents)))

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


def _tails(statistics: Floats, ranks: Indices, variance: float, dof: int | None) -> Floats:
    """The chance of so large a statistic. `dof` is what the variance rests on, if estimated."""
    own = np.maximum(ranks, 1)
    scaled = statistics / variance
    tails = chdtrc(own, scaled) if dof is None else fdtrc(own, max(dof, 1), scaled / own)
    return np.where(ranks > 0, tails, 1.0)


def _level(ranks: Indices) -> float:
    """The false alarms are shared out among all rows tested."""
    return FALSE_ALARM_RATE / max(1, int(np.count_nonzero(ranks)))


def screen(statistics: Floats, ranks: Indices, noise: NoiseLevel) -> Screening:
    """Test each row once, as it stands."""
    rows = np.flatnonzero(_tails(statistics, ranks, noise.variance, noise.dof) < _level(ranks))
    rows = rows[np.argsort(-statistics[rows], kind="stable")]
    figures = np.sqrt(statistics[rows] / noise.variance)
    return Screening(rows[:, None].tolist(), figures.tolist(), noise)


class _Pass(NamedTuple):
    rows: list[int]
    statistic: float
    rank: int
    remainder: float


def snoop(problem: LeastSquares, tests: RowTests, judge: NoiseJudge) -> Screening:
    """Set rows aside for as long as any might be bad, then judge how many were. Uses up `tests`."""
    passes: list[_Pass] = []
    removed: list[tuple[Floats, Floats]] = []
    whole = tests.chi_square
    statistics, ranks = tests.statistics()
    level, left, drowned = _level(ranks), judge.dof, False
    while len(passes) < MAX_PASSES and not drowned and ranks.any():
        if not _worth_a_pass(statistics, ranks, judge, left):
            break
        worst, before = int(statistics.argmax()), statistics
        rank = int(ranks[worst])
        _set_aside(problem, tests, worst, removed)
        statistics, ranks = tests.statistics()
        tied = np.flatnonzero((ranks == 0) & (before > before[worst] / 2)).tolist()
        drowned, left = tests.chi_square < _DROWNED * whole, left - rank
        passes.append(_Pass(tied, before[worst], rank, 0.0 if drowned else tests.chi_square))
    if drowned and not judge.stated:
        judge = replace(judge, floor=max(judge.floor, _DROWNED * whole / judge.dof))

    sizes = np.array([one.statistic for one in passes])
    freedoms = np.array([one.rank for one in passes], dtype=np.intp)
    remainders = np.array([whole, *(one.remainder for one in passes)])
    noise = judge.along(sizes, freedoms, remainders)
    if noise.dof is None:
        tails = _tails(sizes, freedoms, 1.0, None)
    else:
        # Each row is compared with the scatter of the good rows after it.
        last = np.maximum(np.arange(1, len(passes) + 1), noise.outliers)
        dofs = judge.dof - np.r_[0, np.cumsum(freedoms)][last]
        scatters = np.maximum(remainders[last] / np.maximum(dofs, 1), judge.floor)
        tails = fdtrc(freedoms, np.maximum(dofs, 1), sizes / freedoms / scatters)
        tails[2 * dofs < judge.dof] = 1.0
    count = noise.outliers
    while count < len(passes) and tails[count] < level:
        count += 1
    named = [one for place, one in enumerate(passes[:count]) if tails[place] < level]
    more = screen(statistics, ranks, noise) if count == MAX_PASSES else Screening([], [], noise)
    return Screening(
        groups=[one.rows for one in named] + more.groups,
        figures=[(one.statistic / noise.variance) ** 0.5 for one in named] + more.figures,
        noise=noise,
        complete=not (drowned or count == MAX_PASSES),
    )


def _worth_a_pass(statistics: Floats, ranks: Indices, judge: NoiseJudge, left: int) -> bool:
    """Whether some row fails at the least variance that may turn out to be the noise's."""
    variance = judge.floor
    if not judge.stated:
        if 2 * (left - 1) < judge.dof:
            return False
        if judge.dof > 2 * MAX_PASSES * judge.measured:
            tested = ranks > 0
            medians = chdtri(np.arange(1, judge.measured + 1), 0.5)[ranks[tested] - 1]
            variance = max(variance, float(np.median(statistics[tested] / medians)))
    worst = [int(statistics.argmax())]
    return bool(_tails(statistics[worst], ranks[worst], variance, None)[0] < _level(ranks))


def _set_aside(
    problem: LeastSquares, tests: RowTests, row: int, removed: list[tuple[Floats, Floats]]
) -> None:
    """Update `tests` as if `row` had not been measured."""
    root = tests.inverse_roots(np.array([row]))[0]
    on_errors, on_currents = np.zeros((2, *tests.currents.shape, len(root)))
    for place, direction in enumerate(root):
        error = np.zeros_like(tests.currents)
        error[row] = direction
        on_errors[..., place] = left = problem.unexplained(error)
        on_currents[..., place] = problem.weigh(left)
    for errors, currents in removed:
        overlap = (root @ currents[row]).T
        on_errors -= _each_times(errors, overlap)
        on_currents -= _each_times(currents, overlap)
    score = root @ tests.currents[row]
    tests.errors = tests.errors - on_errors @ score
    tests.currents = tests.currents - on_currents @ score
    tests.covariances = tests.covariances - on_currents @ on_currents.swapaxes(1, 2)
    tests.covariances[row] = 0.0
    removed.append((on_errors, on_currents))


def _each_times(blocks: Floats, matrix: Floats) -> Floats:
    """One large product is far quicker than a small one for each row."""
    return np.asarray(np.dot(blocks.reshape(-1, len(matrix)), matrix)).reshape(blocks.shape)
