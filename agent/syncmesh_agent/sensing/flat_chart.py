"""A node's offset in the flat coordinates in which the tracker follows it.

Where offsets add, those are the offset's own. A pose is followed as its numbers less the
identity's, and normalised when it is read. Unlike any three angles, a quaternion's parts are smooth
in every attitude once their sign is kept, and a turn by a small angle a moves them by a / 2.
"""

import operator
from collections.abc import Sequence
from dataclasses import replace

from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import diagonal
from syncmesh_agent.tracking.tracker import UNKNOWN, Estimate

_MOMENT = 1e-3


class Chart:
    flows = True
    """Whether neighbours can hand offsets on by adding links. If not, they come from the solves."""

    def __init__(self, setup: NodeSetup) -> None:
        self.setup = setup
        """As the tracker is to see it."""

    @staticmethod
    def of(setup: NodeSetup) -> "Chart":
        return Chart(setup) if setup.space.commutes else _PoseChart(setup)

    def flatten(self, report: NodeReport) -> NodeReport:
        return report

    def restore(self, estimate: Estimate) -> Estimate:
        return estimate

    def restore_held(self, held: Held) -> Held:
        return held


class _PoseChart(Chart):
    flows = False

    def __init__(self, setup: NodeSetup) -> None:
        space = self._space = setup.space
        self._previous = space.identity
        circles = sum(coordinate.angular for coordinate in space.coordinates)
        self._radians_per_unit = 1.0 if circles else 2.0
        flat = Product(space.size - circles, circles)
        fixed = setup.fixed and self._numbers(setup.fixed)
        super().__init__(
            replace(setup, space=flat, fixed=fixed, links=dict.fromkeys(setup.links, ()))
        )

    def flatten(self, report: NodeReport) -> NodeReport:
        space, pose = self._space, report.offset
        if not (report.final and pose and report.covariance):
            return replace(report, offset=None, covariance=None, residuals={})
        place, turn = pose[: space.lengths], pose[space.lengths :]
        if space.size > space.dimension:
            agreement = sum(map(operator.mul, turn, self._previous[space.lengths :]))
            self._previous = pose = (*place, *(-part if agreement < 0 else part for part in turn))
        variances = report.covariance[:: space.dimension + 1]
        of_turn = max(variances[space.lengths :]) / self._radians_per_unit**2
        covariance = diagonal([*variances[: space.lengths], *[of_turn] * len(turn)])
        return replace(report, offset=self._numbers(pose), covariance=covariance, residuals={})

    def restore(self, estimate: Estimate) -> Estimate:
        pose = self._pose(estimate.offset)
        moves = zip(estimate.offset, estimate.rate, strict=True)
        soon = self._pose([value + rate * _MOMENT for value, rate in moves])
        rate = tuple(part / _MOMENT for part in self._space.deviation(soon, pose))
        return replace(estimate, offset=pose, sigma=self._sigmas(estimate.sigma), rate=rate)

    def restore_held(self, held: Held) -> Held:
        if not (held.offset and held.covariance):
            return held
        sigmas = self._sigmas([part**0.5 for part in held.covariance[:: self._space.size + 1]])
        covariance = diagonal([sigma * sigma for sigma in sigmas])
        return held._replace(offset=self._pose(held.offset), covariance=covariance)

    def _numbers(self, pose: Sequence[float]) -> tuple[float, ...]:
        return tuple(map(operator.sub, pose, self._space.identity))

    def _pose(self, numbers: Sequence[float]) -> tuple[float, ...]:
        return self._space.normalise(tuple(map(operator.add, numbers, self._space.identity)))

    def _sigmas(self, flat: Sequence[float]) -> tuple[float, ...]:
        lengths = self._space.lengths
        angle = min(UNKNOWN, self._radians_per_unit * max(flat[lengths:]))
        return (*flat[:lengths], *[angle] * self._space.angles)
