"""The root's search for the answer: how each period ends.

A plan is a generator. Each `yield` ends a period, and `census` is then that of the next one's
first values. The method's own plan comes first, then a way off saddles, then the robust loss.

Carrying on minimises the energy over the plane through the last three iterates. With s and t the
steps to the two earlier ones, L the stiffness and f the current, the shares (a, b) solve

    [s'Ls  s'Lt] [a]   [s'f]
    [s'Lt  t'Lt] [b] = [t'f]
"""

import math
from collections.abc import Callable, Iterator, Sequence

from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.loss import CLIPPED_VARIANCE, FINAL_HUBER_SHARE
from syncmesh_agent.solver.orders import Instruction, Mix, Nudge, Refine, Retreat
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.solver.stopping import StoppingRule
from syncmesh_agent.spaces.space import Space

Plan = Iterator[Instruction]

# Near enough to a maximum, in standard deviations, to compare its likelihood or change the loss.
_ROUGH = 0.05
_MOST_ROUGH_PERIODS = 60
_MOST_HUBER_PERIODS = 8
_HALF_TURN = math.pi - 1e-3
_NUDGE = 0.5
# On a quadratic cost the newest iterate gets a share of one or more. Much less means that the
# older ones, whose currents were only interpolated, are misleading, and they are forgotten.
_LEAST_NEWEST_SHARE = 0.5


class Search:
    def __init__(
        self,
        settings: Settings,
        space: Space,
        stopping: StoppingRule,
        opening: Callable[["Search"], Plan],
        *,
        maximum_likelihood: bool,
    ) -> None:
        self.stopping = stopping
        self.tree_start = stopping.census
        self._settings = settings
        self._space = space
        self._linear = space.linear and not settings.robust
        self._accepted_cost, self._retreat = math.inf, 1.0
        self._plan = self._whole_plan(opening(self), maximum_likelihood)

    @property
    def census(self) -> Census:
        return self.stopping.census

    def review(self, census: Census) -> Instruction:
        """Take the census of a period's first values, and say how the period is to end."""
        self.stopping.take(census)
        return next(self._plan)

    def begin(self, instruction: Instruction) -> Instruction:
        """An instruction after which costs cannot be compared with earlier ones."""
        self._accepted_cost = math.inf
        self.stopping.forget_progress()
        return instruction

    def carry_on(self) -> Instruction:
        """Mixing assumes a quadratic cost. Where that misleads, fall back on ever shorter steps."""
        cost = self.census.cost
        if not self._linear and cost > self._accepted_cost * (1 + 1e-9) and self._retreat > 0.01:
            share, self._retreat = self._retreat, self._retreat / 2
            return Retreat(share)
        self._accepted_cost, self._retreat = cost, 1.0
        mix = best_mix(self.census.products)
        if not self._linear and 1 - mix.newer - mix.older < _LEAST_NEWEST_SHARE:
            return Refine()
        return mix

    def until(self, done: Callable[[], bool], most_periods: int) -> Plan:
        for _ in range(most_periods):
            if done():
                return
            yield self.carry_on()

    def solve_roughly(self, most_periods: int = _MOST_ROUGH_PERIODS) -> Plan:
        return self.until(self._roughly_solved, most_periods)

    def _whole_plan(self, opening: Plan, maximum_likelihood: bool) -> Plan:
        yield from opening
        if maximum_likelihood and self.census.angle > _HALF_TURN:
            # Measurements of only 0 and pi exert no torque, even on a saddle.
            yield self.begin(Nudge(_NUDGE))
        if self._settings.robust:
            yield from self._discount_outliers()
        while True:
            self.stopping.armed = True
            yield self.carry_on()

    def _discount_outliers(self) -> Plan:
        """Tighten Huber's loss from least squares down to the noise, then change to Cauchy's.

        A tight loss barely moves a start that the tree took through a gross error.
        """
        if self.stopping.freedom <= 0:
            return
        yield from self.solve_roughly(2)
        unit = self._residual_unit(self.census.squares)
        for _ in range(_MOST_ROUGH_PERIODS):
            if not unit:
                return
            yield self.begin(Refine(1.0, unit))
            yield self.carry_on()
            earlier, unit = unit, self._residual_unit(self.census.clipped / CLIPPED_VARIANCE)
            if unit > 0.95 * earlier:
                break
        if self._settings.scale_known:
            unit = math.sqrt(self._space.measured)
        yield self.begin(Refine(1.0, unit))
        yield from self.solve_roughly(_MOST_HUBER_PERIODS)
        yield self.begin(Refine(FINAL_HUBER_SHARE, unit))

    def _residual_unit(self, squares: float) -> float:
        stopping = self.stopping
        least = 1.0 if self._settings.scale_known else 1e3 * stopping.resolution
        return max(math.sqrt(squares / stopping.freedom), least) * math.sqrt(self._space.measured)

    def _roughly_solved(self) -> bool:
        reach = _ROUGH * (self.stopping.noise_scale or self.stopping.resolution)
        return self.census.energy <= max(reach * reach, self.census.rounding_energy)


def best_mix(products: Sequence[float]) -> Mix:
    ss, st, tt, sf, tf = products
    if ss <= 0:
        return Mix()
    # In ratios, since the products themselves may be near underflow.
    if tt > 0 and (independence := 1 - (st / ss) * (st / tt)) > 1e-10:
        first, second = sf / ss, tf / tt
        newer, older = first - st / ss * second, second - st / tt * first
        return Mix(newer / independence, older / independence)
    return Mix(sf / ss)
