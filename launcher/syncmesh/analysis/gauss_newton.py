"""Maximum likelihood in any group that does not commute, from the space's own factors.

With whitened residuals `e` and their Jacobian `J`, the Gauss-Newton step solves
`J^T J step = -J^T e`. Factoring `J^T J` is most of the work, so one factor serves for several
steps, corrected by the gradients seen since (L-BFGS). Those also supply the curvature that
Gauss-Newton leaves out, which matters where residuals are large. A step that raises the cost is
halved. The decrement `-step^T J^T e` is the squared distance left, in standard deviations.
"""

from collections.abc import Callable, Iterator

import numpy as np

from syncmesh.analysis.factor import Factor
from syncmesh.analysis.graph import spanning_forest
from syncmesh.analysis.least_squares import EPSILON
from syncmesh.analysis.likelihood import GroupLikelihood
from syncmesh.analysis.search import Search
from syncmesh.network.model import Floats, Network

SETTLED_SIGMAS = 1e-7

_MAX_STEPS = 1000
_MAX_HALVINGS = 30
# A factor is renewed unless each step with it cuts the decrement by this much, on average.
_LEAST_GAIN = 3.0
_GRACE_STEPS = 3
_MEMORY = 20
# With residuals under this many radians, other minima cost far more.
_SUSPECT_ANGLE = 0.6
_NUDGES, _NUDGE = 4, 0.7


class GaussNewton(Search):
    def __init__(self, network: Network, on_task: Callable[[str], None] = lambda task: None):
        super().__init__(network)
        self._likelihood = GroupLikelihood(network, self._gauge.held)
        self._group, self._on_task, self._steps = self._likelihood.group, on_task, 0

    def _row_costs(self, points: Floats) -> Floats:
        """Twice the negative log-likelihood, which is how the chordal cost is usually given."""
        return self._likelihood.squares(points)

    def maximum(self) -> Floats:
        start = self._likelihood.start()
        best = self.climb(self._along_tree() if start is None else start)
        if self._likelihood.factors(best).angle.max(initial=0) < _SUSPECT_ANGLE or self.certify(
            best
        ):
            return best
        for other in self._other_starts(best):
            best = self.better(best, self.climb(other))
        return best

    def certify(self, points: Floats) -> bool | None:
        chordal = self._likelihood.chordal
        return chordal.is_global_minimum(points) if chordal else None

    def _other_starts(self, best: Floats) -> Iterator[Floats]:
        """Nudges also get off a saddle, where rows at half a turn exert no torque."""
        yield self._along_tree()
        rng, group = np.random.default_rng(0), self._group
        turns = np.outer(~self._gauge.held, [part.angular for part in group.tangent])
        for _ in range(_NUDGES):
            yield group.perturb(best, turns * rng.normal(0, _NUDGE, turns.shape))

    def _along_tree(self) -> Floats:
        """Each pass composes a node's path with its ancestor's, which doubles its length."""
        group, forest = self._group, spanning_forest(self._network, self._gauge.held)
        values = self._network.values[forest.rows]
        paths = np.vstack((self._gauge.values, group.identity))
        paths[forest.nodes] = np.where(forest.signs[:, None] > 0, values, group.invert(values))
        above = np.full(len(paths), len(paths) - 1)
        above[forest.nodes] = forest.parents
        while (above < len(paths) - 1).any():
            paths, above = group.multiply(paths[above], paths), above[above]
        return self._tidied(paths[:-1])

    def _tidied(self, points: Floats) -> Floats:
        return np.where(self._gauge.held[:, None], self._gauge.values, self._group.tidy(points))

    def climb(self, points: Floats) -> Floats:
        likelihood, weights = self._likelihood, self._network.weights
        here = likelihood.at(points)
        cost, downhill = float(here.squares.sum()), here.currents()
        noise = EPSILON * max(np.abs(points).max(), np.pi)
        rounding = float(4 * noise**2 * np.einsum("eii->", weights))
        factor, pairs, first = None, list[tuple[Floats, Floats]](), np.inf
        for _ in range(_MAX_STEPS):
            self._steps += 1
            self._on_task(f"solving: step {self._steps}, cost {cost:.6g}")
            if fresh := factor is None:
                factor, pairs = Factor(here.model.information(weights)), []
            direction = _corrected(factor, pairs[-_MEMORY:], downhill)
            decrement = float(direction @ downhill)
            variance = min(
                cost / max(likelihood.dof, 1), 1.0 if self._network.scale_known else np.inf
            )
            if decrement <= max(SETTLED_SIGMAS**2 * variance, rounding):
                return self._tidied(likelihood.moved(points, here.model.spread(direction)))
            first = decrement if fresh else first
            # A cost is a sum of squares, each of which carries the rounding of its residual.
            ceiling = cost * (1 + 1e-13) + 2 * (cost * rounding) ** 0.5 + rounding
            for halvings in range(_MAX_HALVINGS):
                moved = likelihood.moved(points, here.model.spread(direction / 2**halvings))
                there = likelihood.at(moved)
                if there.squares.sum() <= ceiling:
                    break
            else:
                if fresh:
                    break
                factor = None
                continue
            step, change = direction / 2**halvings, downhill - (downhill := there.currents())
            points, here, cost = moved, there, float(there.squares.sum())
            pairs.append((step, change))
            slow = decrement > first / _LEAST_GAIN ** (len(pairs) - _GRACE_STEPS)
            if halvings or step @ change <= 0 or (slow and len(pairs) >= _GRACE_STEPS):
                factor = None
        self.settled = False
        return self._tidied(points)


def _corrected(factor: Factor, pairs: list[tuple[Floats, Floats]], downhill: Floats) -> Floats:
    """The two loops of L-BFGS, over pairs of a step and the change of gradient along it."""
    shares = []
    for step, change in reversed(pairs):
        shares.append(step @ downhill / (step @ change))
        downhill = downhill - shares[-1] * change
    direction: Floats = factor.solve(downhill)
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        direction = direction + (share - change @ direction / (step @ change)) * step
    return direction
