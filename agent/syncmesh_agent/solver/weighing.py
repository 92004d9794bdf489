"""The loss that one node applies to each of its rows. Both ends of a link choose alike."""

import math
from collections.abc import Sequence

from syncmesh_agent.solver.census import RowSummary
from syncmesh_agent.solver.loss import RobustLoss
from syncmesh_agent.solver.orders import Instruction, Refine, Vote
from syncmesh_agent.solver.problem import LocalProblem
from syncmesh_agent.solver.tree import Tree

_MUTED = RobustLoss(1.0, 1e100, 1e-300)
# Shares of trust: under the first a row spoils digits, and under the second it is no tree link.
_GROSS, _REJECTED = 1e-6, 1e-3
# Of rows that nothing else tells apart, the one with the larger value is rejected.
_TIE_BREAK = 0.1
_MOST_PASSES = 6


class Weighing:
    def __init__(self, problem: LocalProblem, tree: Tree) -> None:
        self._problem, self._parent = problem, tree.parent
        self._space = problem.setup.space
        self._voted = False
        self.losses: list[list[RobustLoss | None]] | None = None
        """By link and row. None is least squares."""
        self.counted: list[Sequence[int]] = [range(len(rows)) for rows in problem.rows]
        """By link, the rows that are not set aside, or that the tree cannot do without."""
        if any(problem.set_aside):
            in_tree = {tree.parent, *tree.children()}
            self.counted = [
                problem.trusted(link) or (rows if link in in_tree else ())
                for link, rows in enumerate(self.counted)
            ]
            self.losses = [
                [None if row in counted else _MUTED for row in range(len(rows))]
                for rows, counted in zip(problem.rows, self.counted, strict=True)
            ]

    def obey(self, instruction: Instruction) -> None:
        rows = self._problem.rows
        if isinstance(instruction, Refine) and instruction.unit:
            self.losses = [[RobustLoss(*instruction)] * len(link) for link in rows]
        elif isinstance(instruction, Vote):
            self._voted = True
            self.losses = [
                [self._vote(link, row, instruction.noise) for row in range(len(rows[link]))]
                for link in range(len(rows))
            ]

    def summary(self, costs: Sequence[Sequence[float]]) -> RowSummary:
        """Of the tree start, where the rows have these costs."""
        setup = self._problem.setup
        if setup.live or not setup.settings.robust:
            return RowSummary()
        links = enumerate(self._problem.rows)
        rows = [(link, row) for link, made in links for row in range(len(made))]
        return RowSummary(
            voters=1,
            log_sigmas=sum(-math.log(self._weight(*row)) / 4 for row in rows),
            misclosures=sum(
                costs[link][row] / self._weight(link, row)
                for link, row in rows
                if row in self.counted[link]
            ),
        )

    def rejected(self, trust: Sequence[Sequence[float]]) -> list[frozenset[int]]:
        return [self._under(_REJECTED, link, trust) for link in range(len(self.counted))]

    def blunders(self, trust: Sequence[Sequence[float]]) -> int:
        """Rows that call for another tree."""
        if not self._voted or self._problem.passes >= _MOST_PASSES:
            return 0
        return sum(
            len(self._under(_REJECTED if link == self._parent else _GROSS, link, trust) - aside)
            for link, aside in enumerate(self._problem.set_aside)
        )

    def _under(self, share: float, link: int, trust: Sequence[Sequence[float]]) -> frozenset[int]:
        pairs = zip(trust[link], self.losses[link] if self.losses else (), strict=False)
        return frozenset(
            row for row, (kept, loss) in enumerate(pairs) if loss and kept < share * loss.scale
        )

    def _weight(self, link: int, row: int) -> float:
        measured = self._space.measured
        return sum(self._problem.rows[link][row].measurement.weight[:: measured + 1]) / measured

    def _vote(self, link: int, row: int, noise: float) -> RobustLoss:
        size = max(map(abs, self._problem.rows[link][row].measurement.value))
        common = noise * noise * (1 + _TIE_BREAK * math.log1p(size / noise))
        inflation = common * self._weight(link, row) + self._problem.setup.settings.scale_known
        return RobustLoss(0.0, math.sqrt(self._space.measured * inflation), 1 / inflation)
