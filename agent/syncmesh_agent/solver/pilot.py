"""The root's decisions: what the network does in the next period, and when it may stop.

The root sees sums only, never a measurement or another node's offset.
"""

import math
import sys
from collections.abc import Callable, Iterator

from syncmesh_agent.methods.rules import mixing
from syncmesh_agent.protocol.messages import Status, Verb
from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.loss import CLIPPED_VARIANCE, FINAL_HUBER_SHARE
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Space

Instruction = tuple[Verb, float, float]

# Near enough to a maximum, in standard deviations, to compare its likelihood or change the loss.
_ROUGH = 0.05
_MOST_ROUGH_PERIODS = 60
_MOST_HUBER_PERIODS = 8
# A second start is tried when a residual, or the typical noise, is at least this many radians.
_SUSPECT_RESIDUAL = 0.6
_SUSPECT_NOISE = 0.3
_HALF_TURN = math.pi - 1e-3
_NUDGE = 0.5
_EIGEN_SETTLED = 1e-4
_MOST_EXPLORING_PERIODS = 12
_MOST_HYBRID_EIGEN_PERIODS = 100
# With no bound to trust, the estimate of the error must be this far inside the tolerance.
_UNPROVED_MARGIN = 1e-3
# On a quadratic cost the newest iterate gets a share of one or more. Much less means that the
# older ones, whose currents were only interpolated, are misleading, and they are forgotten.
_LEAST_NEWEST_SHARE = 0.5
_STALLED_PERIODS = 20
_LONGEST_TRACE = 256


class Pilot:
    def __init__(self, settings: Settings, space: Space, census: Census, calm: int) -> None:
        """`calm`: how many samples in a row must be under the threshold for a local stop."""
        self._settings = settings
        self._space = space
        self._calm_needed = calm
        self._calm = 0
        self.linear = not (space.circles or settings.robust)
        self.certified = is_certified(settings)
        free = census.nodes - max(census.fixed, 1)
        self._freedom = census.rows * space.measured - free * space.dimension
        self._resolution = sys.float_info.epsilon * math.sqrt(census.magnitude / census.rows)
        self._least_squares = 0.0
        self._least_energy, self._stalled = math.inf, 0
        self._accepted_cost, self._retreat = math.inf, 1.0
        self.error_bound: float | None = None
        self._trace: list[tuple[int, float]] = []
        self._trace_stride = 1
        self._latest: tuple[int, float] | None = None
        self.census = census
        self._absorb(census)
        # The tree start is the answer if it is close enough and no other maximum can exist.
        self._closing = self.certified and (self.linear or self._freedom <= 0)
        self._strategy = self._plan()

    @property
    def noise_scale(self) -> float | None:
        """One if the weights are absolute; else a lower bound from the residuals, if any."""
        if self._settings.scale_known:
            return 1.0
        if self._freedom <= 0:
            return None
        scale = math.sqrt(self._least_squares / self._freedom)
        return scale if scale > self._resolution else None

    def review(self, census: Census) -> Instruction:
        """Take the census of a period's first values, and say how the period is to end."""
        self._absorb(census)
        self._closing = False
        if census.energy < self._least_energy:
            self._least_energy, self._stalled = census.energy, 0
        else:
            self._stalled += 1
        return next(self._strategy)

    def judge(self, sample: int, figure: float) -> Status | None:
        """Decide on one round's values, given their energy or, for a local stop, largest step."""
        if not self.certified:
            self._record(sample, figure)
            self._calm = self._calm + 1 if figure < self._settings.tol else 0
            if not self._closing:
                return None
            if self._calm >= self._calm_needed:
                return Status.CONVERGED
            return Status.PRECISION if self._stalled_at_floor() else None

        error, allowance = math.sqrt(figure), math.sqrt(self.census.rounding_energy)
        scale, tol = self.noise_scale, self._settings.tol
        # Offsets too large for the tolerance are still right to their last digit, and that passes.
        bound = (
            (error + allowance) / scale + min(self.census.grain / scale, tol / 2) if scale else None
        )
        self.error_bound = None if self.census.unproved or not self._closing else bound
        if bound is not None:
            self._record(sample, bound)
        if not self._closing:
            return None
        at_floor = error <= allowance or self._stalled_at_floor()
        if bound is None:
            # Without noise to compare with, the answer must be as exact as the input.
            return Status.CONVERGED if at_floor or error <= self._resolution else None
        if bound <= tol * (_UNPROVED_MARGIN if self.census.unproved and not at_floor else 1):
            return Status.CONVERGED
        return Status.PRECISION if at_floor else None

    def trace(self) -> tuple[tuple[int, float], ...]:
        """The figure that the stop depends on, by round, thinned to a constant length."""
        if self._latest is None or self._latest == self._trace[-1]:
            return tuple(self._trace)
        return *self._trace, self._latest

    def _absorb(self, census: Census) -> None:
        self.census = census
        # The ML fit can remove no more of the squares than the energy. Clipping, which changes
        # nothing unless the loss is robust, keeps gross errors from inflating the scale.
        self._least_squares = max(0.0, census.clipped - census.energy)

    def _stalled_at_floor(self) -> bool:
        near_floor = self.census.energy <= 1e6 * self.census.rounding_energy
        return near_floor and self._stalled >= _STALLED_PERIODS

    def _record(self, sample: int, figure: float) -> None:
        self._latest = sample, figure
        if self._trace and sample < self._trace[-1][0] + self._trace_stride:
            return
        self._trace.append((sample, figure))
        if len(self._trace) > _LONGEST_TRACE:
            del self._trace[1::2]
            self._trace_stride *= 2

    def _plan(self) -> Iterator[Instruction]:
        """Each `yield` ends a period; `self.census` is then that of the next one's first values."""
        settings = self._settings
        if settings.method == "hybrid":
            yield from self._until(self._eigen_settled, _MOST_HYBRID_EIGEN_PERIODS)
            yield self._begin(Verb.REFINE)
        elif self._space.circles and settings.method == "auto" and settings.schedule == "sync":
            yield from self._compare_starts()
        if settings.method != "eigen" and self.census.angle > _HALF_TURN:
            # Measurements of only 0 and pi exert no torque, even on a saddle.
            yield self._begin(Verb.NUDGE, _NUDGE)
        if settings.robust:
            yield from self._discount_outliers()
        while True:
            self._closing = True
            yield self._carry_on()

    def _compare_starts(self) -> Iterator[Instruction]:
        """In heavy noise, the tree start and the eigenvector start each miss maxima."""
        yield from self._until(self._roughly_solved, _MOST_ROUGH_PERIODS)
        first = self.census
        noisy = self._settings.scale_known and first.looseness > _SUSPECT_NOISE
        if self._freedom <= 0 or not (noisy or first.angle > _SUSPECT_RESIDUAL):
            return
        yield self._begin(Verb.EXPLORE)
        for _ in range(_MOST_EXPLORING_PERIODS):
            if self._eigen_settled():
                break
            yield Verb.MIX, 0.0, 0.0
        yield self._begin(Verb.REFINE)
        yield from self._until(self._roughly_solved, _MOST_ROUGH_PERIODS)
        if self.census.cost > first.cost:
            yield self._begin(Verb.RESTORE)

    def _discount_outliers(self) -> Iterator[Instruction]:
        """Tighten Huber's loss from least squares down to the noise, then change to Cauchy's.

        A tight loss barely moves a start that the tree took through a gross error.
        """
        if self._freedom <= 0:
            return
        yield from self._until(self._roughly_solved, 2)
        unit = self._residual_unit(self.census.squares)
        for _ in range(_MOST_ROUGH_PERIODS):
            if not unit:
                return
            yield self._begin(Verb.REFINE, 1.0, unit)
            yield self._carry_on()
            earlier, unit = unit, self._residual_unit(self.census.clipped / CLIPPED_VARIANCE)
            if unit > 0.95 * earlier:
                break
        if self._settings.scale_known:
            unit = math.sqrt(self._space.measured)
        yield self._begin(Verb.REFINE, 1.0, unit)
        yield from self._until(self._roughly_solved, _MOST_HUBER_PERIODS)
        yield self._begin(Verb.REFINE, FINAL_HUBER_SHARE, unit)

    def _residual_unit(self, squares: float) -> float:
        least = 1.0 if self._settings.scale_known else 1e3 * self._resolution
        return max(math.sqrt(squares / self._freedom), least) * math.sqrt(self._space.measured)

    def _until(self, done: Callable[[], bool], most_periods: int) -> Iterator[Instruction]:
        for _ in range(most_periods):
            if done():
                return
            yield self._carry_on()

    def _roughly_solved(self) -> bool:
        reach = _ROUGH * (self.noise_scale or self._resolution)
        return self.census.energy <= max(reach * reach, self.census.rounding_energy)

    def _eigen_settled(self) -> bool:
        return self.census.step < _EIGEN_SETTLED

    def _begin(self, verb: Verb, first: float = 0.0, second: float = 0.0) -> Instruction:
        self._accepted_cost = self._least_energy = math.inf
        return verb, first, second

    def _carry_on(self) -> Instruction:
        """Mixing assumes a quadratic cost. Where that misleads, fall back on ever shorter steps."""
        cost = self.census.cost
        if not self.linear and cost > self._accepted_cost * (1 + 1e-9) and self._retreat > 0.01:
            share, self._retreat = self._retreat, self._retreat / 2
            return Verb.RETREAT, share, 0.0
        self._accepted_cost, self._retreat = cost, 1.0
        first, second = mixing(self.census.products)
        if not self.linear and 1 - first - second < _LEAST_NEWEST_SHARE:
            return Verb.REFINE, 0.0, 0.0
        return Verb.MIX, first, second


def is_certified(settings: Settings) -> bool:
    """The eigenvector is not the ML answer, so no distance to that can stop it."""
    return settings.stop == "certified" and settings.method != "eigen"
