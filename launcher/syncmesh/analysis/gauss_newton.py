"""Maximum likelihood in any group that does not commute, from the space's own factors.

With whitened residuals `e` and their Jacobian `J`, the Gauss-Newton step solves

    J^T J step = -J^T e

and the decrement `-step^T J^T e` is the squared distance left, in standard deviations. Factoring
is most of the work, so one factor serves for several steps, corrected by the gradients seen since
(L-BFGS). A step that raises the cost is halved.

Where residuals are large, the curvature that `J^T J` leaves out can be the greater part. If the
first few factors do not end the climb, later ones are of the true Hessian, damped as far as it
takes to make it positive definite (Levenberg-Marquardt).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.sparse import csc_array, diags_array

from syncmesh.analysis.factor import Factor, SingularError
from syncmesh.analysis.graph import spanning_forest
from syncmesh.analysis.least_squares import EPSILON
from syncmesh.analysis.likelihood import GroupLikelihood, Linearised
from syncmesh.analysis.maximiser import Maximiser
from syncmesh.network.model import Floats, Network

SETTLED_SIGMAS = 1e-6

_MAX_STEPS = 300
_MAX_HALVINGS = 30
_PLAIN_FACTORS = 4
_DAMPINGS = (0.0, *10.0 ** np.arange(-8, 3))
# A factor is renewed unless each step with it cuts the decrement by this much, on average.
_LEAST_GAIN = 3.0
_GRACE_STEPS = 3
_MEMORY = 20
# With residuals under this many radians, other minima cost far more.
_SUSPECT_ANGLE = 0.6
_NUDGES, _NUDGE = 4, 0.7


class GaussNewton(Maximiser):
    def __init__(self, network: Network, on_task: Callable[[str], None] = lambda task: None):
        super().__init__(network)
        self._likelihood = GroupLikelihood(network, self._gauge.held)
        self._group, self._on_task, self._steps = self._likelihood.group, on_task, 0
        self._total_weight = float(np.einsum("eii->", network.weights))

    def _row_costs(self, points: Floats) -> Floats:
        """Twice the negative log-likelihood, which is how the chordal cost is usually given."""
        return self._likelihood.squares(points)

    def maximum(self) -> Floats:
        start = self._likelihood.start()
        best = self.climb(self._along_tree() if start is None else start)
        calm = self._likelihood.factors(best).angle.max(initial=0) < _SUSPECT_ANGLE
        if calm or not self.settled or self.certify(best):
            return best
        for other in self._other_starts(best):
            best = self.better(best, self.climb(other))
        self.settled = True  # Another start that leads nowhere does not spoil the first.
        return self.climb(best)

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
        likelihood, points = self._likelihood, self._eased(points)
        here = likelihood.at(points)
        factor, pairs, first, factors = None, list[tuple[Floats, Floats]](), np.inf, 0
        downhill = here.currents()
        for _ in range(_MAX_STEPS):
            cost = float(here.squares.sum())
            self._steps += 1
            self._on_task(f"solving: step {self._steps}, cost {cost:.6g}")
            if fresh := factor is None:
                factor = self._factor(points, here, exact=factors >= _PLAIN_FACTORS)
                factors, pairs = factors + 1, []
            direction = _corrected(factor, pairs[-_MEMORY:], downhill)
            decrement, rounding = float(direction @ downhill), self._rounding(points, cost)
            if decrement <= max(SETTLED_SIGMAS**2 * self._variance(cost), rounding):
                return self._tidied(likelihood.moved(points, here.model.spread(direction)))
            first = decrement if fresh else first
            ceiling = cost + 2 * (cost * rounding) ** 0.5 + rounding
            for halvings in range(_MAX_HALVINGS):
                step = here.model.spread(direction / 2**halvings)
                moved = self._eased(likelihood.moved(points, step))
                if (there := likelihood.at(moved)).squares.sum() <= ceiling:
                    before, downhill = downhill, there.currents()
                    pairs.append((direction / 2**halvings, before - downhill))
                    points, here = moved, there
                    break
            slow = decrement > first / _LEAST_GAIN ** (len(pairs) - _GRACE_STEPS)
            if halvings or np.dot(*pairs[-1]) <= 0 or (slow and len(pairs) >= _GRACE_STEPS):
                factor = None
        self.settled = False
        return self._tidied(points)

    def _eased(self, points: Floats) -> Floats:
        """A turn swings distant nodes along arcs, which a linear step would leave."""
        chordal = self._likelihood.chordal
        return chordal.with_best_translations(points) if chordal else points

    def _hessian(self, points: Floats) -> csc_array:
        return self._likelihood.hessian(points)

    def _factor(self, points: Floats, here: Linearised, exact: bool) -> Factor:
        plain = here.model.information(self._network.weights)
        if exact:
            hessian = self._hessian(points)
            left_out = diags_array(abs(hessian - plain).sum(axis=0))
            for damping in _DAMPINGS:
                with suppress(SingularError):
                    return Factor(csc_array(hessian + damping * left_out))
        return Factor(plain)

    def _variance(self, cost: float) -> float:
        """Of unit weight. Data that are far better than stated deserve their digits."""
        shown = cost / max(self._likelihood.dof, 1)
        return min(1.0, 1e4 * shown) if self._network.scale_known else shown

    def _rounding(self, points: Floats, cost: float) -> float:
        """The decrement that float64 alone would leave."""
        largest = max(float(np.abs(points).max()), np.pi)
        return (2 * EPSILON * largest) ** 2 * self._total_weight + (1e3 * EPSILON) ** 2 * cost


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
