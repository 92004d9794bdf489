"""The root's search for the answer: how each period ends.

A plan is a generator. Each `yield` ends a period, and `census` is then that of the next one's
first values. The method's own plan comes first, then a way off saddles, then the robust loss.

Carrying on minimises the energy over the plane through the last three iterates. With s and t the
steps to the two earlier ones, L the stiffness and f the current, the shares (a, b) solve

    [s'Ls  s'Lt] [a]   [s'f]
    [s'Lt  t'Lt] [b] = [t'f]
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.orders import Instruction, Mix, Nudge, Refine, Retreat
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.solver.stopping import StoppingRule
from syncmesh_agent.spaces.space import Space

Plan = Iterator[Instruction]

# Near enough to a maximum, in standard deviations, to compare its likelihood or change the loss.
_ROUGH = 0.05
_MOST_ROUGH_PERIODS = 60
_FORGIVEN_PERIODS = 8
_HALF_TURN = math.pi - 1e-3
_NUDGE, _SLIGHT_NUDGE = 0.5, 0.05
# On a quadratic cost the newest iterate gets a share of one or more. Much less means that the
# older ones, whose currents were only interpolated, are misleading, and they are forgotten.
_LEAST_NEWEST_SHARE = 0.5


class Search:
    def __init__(
        self,
        settings: Settings,
        space: Space,
        stopping: StoppingRule,
        plans: Sequence[Callable[["Search"], Plan]],
    ) -> None:
        self.settings, self.space, self.stopping = settings, space, stopping
        self.tree_start = stopping.census
        self.abandoned = False
        """The solve is to begin again."""
        self._linear = space.linear and not settings.robust
        # Turning a long arm follows a curved valley, where a good step may raise the cost a while.
        self._accepted: deque[float] = deque(maxlen=1 if space.commutes else _FORGIVEN_PERIODS)
        self._retreat = 1.0
        self._nudged = False
        self._plan = chain(chain.from_iterable(plan(self) for plan in plans), self._close_in())

    @property
    def census(self) -> Census:
        return self.stopping.census

    def review(self, census: Census) -> Instruction:
        """Take the census of a period's first values, and say how the period is to end."""
        self.stopping.take(census)
        return next(self._plan)

    def begin(self, instruction: Instruction) -> Instruction:
        """An instruction after which costs cannot be compared with earlier ones."""
        self._accepted.clear()
        self.stopping.forget_progress()
        return instruction

    def carry_on(self) -> Instruction:
        """Mixing assumes a quadratic cost. Where that misleads, fall back on ever shorter steps."""
        cost, ceiling = self.census.cost, max(self._accepted, default=math.inf)
        if not self._linear and cost > ceiling * (1 + 1e-9) and self._retreat > 0.01:
            share, self._retreat = self._retreat, self._retreat / 2
            return Retreat(share)
        self._accepted.append(cost)
        self._retreat = 1.0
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

    def leave_half_turns(self) -> Plan:
        """Measurements of only 0 and pi exert no torque, even on a saddle."""
        if self.census.angle > _HALF_TURN:
            self._nudged = True
            yield self.begin(Nudge(_NUDGE))

    def _close_in(self) -> Plan:
        while True:
            if self.stopping.may_be_saddle and not self._nudged:
                # A saddle attracts only the values that some symmetry keeps on its ridge.
                self._nudged = True
                yield self.begin(Nudge(_SLIGHT_NUDGE))
            else:
                self.stopping.armed = True
                yield self.carry_on()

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
