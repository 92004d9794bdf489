"""The root's search for a robust answer, which ends at a minimum of Cauchy's loss.

That loss has many minima, and a heavy bad row would pick a wrong one. So every row is first given
a common noise f besides its own sigma: `variance = sigma^2 + f^2`. While f is large, rows have one
vote each, and the majority wins. It then falls by steps, and the loss rejects more and more:

    rejected = sum of x / (1 + x),    x = (residual / width)^2

If that stays under half of the spare rows, the sigmas hold. Otherwise the noise scale s is the
fixed point of `s^2 = sum of trust^2 residual^2 / (0.53 * (spare rows - outliers))`.

A huge error spoils the digits of every base below it in the tree, and a rejected tree link cannot
carry the bound. So such rows are set aside, and the solve begins again with a tree around them.
"""

import math
from collections.abc import Generator

from syncmesh_agent.solver.census import RowSummary
from syncmesh_agent.solver.loss import CAUCHY_LIMIT, CLIPPED_VARIANCE, FINAL_HUBER_SHARE
from syncmesh_agent.solver.orders import Instruction, Mix, Refine, SetAside, Vote
from syncmesh_agent.solver.search import Plan, Search

_MOST_LEVELS = 60
_PERIODS_PER_LEVEL = 8
_SLOWEST_FALL, _FASTEST_FALL = 1 / 3, 1e-6
# Of Gaussian noise under Cauchy's loss at its own scale: the mean of trust^2 r^2, and of 1 - trust.
_KEPT_VARIANCE, _USUAL_REJECTION = 0.53, 0.12
# Stated sigmas stand unless the noise is this many times larger.
_TOO_SMALL = 1.5
# Rounding, in units of the common noise.
_COARSE = 1e-4
_LEAST_UNIT = 1e-100


def discount_outliers(search: Search) -> Plan:
    if search.stopping.freedom <= 0:
        return
    summary = RowSummary(*search.tree_start.products[: len(RowSummary._fields)])
    if summary.voters == search.tree_start.nodes:
        yield from _Descent(search, summary).plan()
    else:
        yield from _tighten_huber(search)


class _Descent:
    def __init__(self, search: Search, summary: RowSummary) -> None:
        self._search, self._summary = search, summary
        self._measured = search.space.measured
        self._spare = search.stopping.freedom / self._measured
        self._stated = search.settings.scale_known
        self._sigma = math.exp(summary.log_sigmas / search.tree_start.rows)
        """Of a usual row."""
        self._least = max(1e3 * search.stopping.resolution, _LEAST_UNIT)

    def plan(self) -> Plan:
        search = self._search
        median = yield from self._vote()
        fitting = self._spare - self._rejected(1.0)
        scale = 1.0
        if not self._stated or (self._spare > 2 and fitting < 0.7 * self._spare):
            scale = yield from self._find_scale(4 * median / self._sigma)
        # Noise of that scale would leave few rows within their sigmas.
        if self._stated and (scale < _TOO_SMALL or fitting > max(0.5, 10 * self._spare / scale)):
            scale = 1.0
        yield self._cauchy(scale)
        for _ in range(_PERIODS_PER_LEVEL):
            yield from search.solve_roughly(1)
            yield from self._set_aside()

    def _vote(self) -> Generator[Instruction, None, float]:
        """Returns the last common noise that kept half of the spare rows."""
        search = self._search
        least = self._sigma * (0.03 if self._stated else self._least)
        median = floor = max(math.sqrt(self._summary.misclosures), least)
        for _ in range(_MOST_LEVELS):
            yield search.begin(Vote(floor))
            yield search.carry_on()
            yield from search.until(self._settled, _PERIODS_PER_LEVEL)
            census, share = search.census, self._rejected(1.0) / self._spare
            # Below the noise good rows are rejected too, so only a lack of digits counts then.
            if share <= 0.5 or max(census.grain, math.sqrt(census.rounding_energy)) > _COARSE:
                yield from self._set_aside()
            median = floor if share <= 0.5 else median
            if floor <= least or (share > 0.75 and floor < median / 10 and not self._stated):
                break
            # No row that is still trusted is further off than this.
            fall = math.sqrt(census.clipped) if share <= 0.5 or self._stated else 1.0
            floor = max(floor * min(max(fall, _FASTEST_FALL), _SLOWEST_FALL), least)
        return median

    def _find_scale(self, scale: float) -> Generator[Instruction, None, float]:
        search, spare = self._search, self._spare
        least = 1.0 if self._stated else self._least
        scale = max(scale, least)
        for _ in range(_MOST_LEVELS):
            yield self._cauchy(scale)
            yield search.carry_on()
            excess = (self._rejected(scale) - _USUAL_REJECTION * spare) / (1 - _USUAL_REJECTION)
            good = (spare - min(max(excess, 0.0), spare / 2)) * self._measured
            earlier, scale = scale, math.sqrt(search.census.clipped / _KEPT_VARIANCE / good)
            scale = max(scale, least)
            if abs(scale / earlier - 1) < 0.05:
                break
        return scale

    def _cauchy(self, scale: float) -> Instruction:
        return self._search.begin(Refine(0.0, scale * math.sqrt(self._measured)))

    def _rejected(self, scale: float) -> float:
        return self._search.census.squares / self._measured / (CAUCHY_LIMIT * scale) ** 2

    def _settled(self) -> bool:
        census = self._search.census
        return census.energy <= max(0.05 * max(1.0, census.clipped), census.rounding_energy)

    def _set_aside(self) -> Plan:
        if self._search.census.blunders:
            yield SetAside()
            self._search.abandoned = True
            while True:
                yield Mix()


def _tighten_huber(search: Search) -> Plan:
    """For live rows, which change, and beside agents that know no votes.

    Huber's loss is tightened from least squares down to the noise, since a tight one barely moves
    a start that the tree took through a gross error. It ends as a blend with Cauchy's.
    """
    stated, measured, stopping = search.settings.scale_known, search.space.measured, search.stopping

    def unit_of(squares: float) -> float:
        least = 1.0 if stated else 1e3 * stopping.resolution
        return max(math.sqrt(squares / stopping.freedom), least) * math.sqrt(measured)

    yield from search.solve_roughly(2)
    unit = unit_of(search.census.squares)
    for _ in range(_MOST_LEVELS):
        if not unit:
            return
        yield search.begin(Refine(1.0, unit))
        yield search.carry_on()
        earlier, unit = unit, unit_of(search.census.clipped / CLIPPED_VARIANCE)
        if unit > 0.95 * earlier:
            break
    if stated:
        unit = math.sqrt(measured)
    yield search.begin(Refine(1.0, unit))
    yield from search.solve_roughly(_PERIODS_PER_LEVEL)
    yield search.begin(Refine(FINAL_HUBER_SHARE, unit))
