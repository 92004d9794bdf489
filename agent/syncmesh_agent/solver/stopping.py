"""The root's proof that a solve may stop. It sees sums only, never a measurement or an offset.

With E the energy of draining one round's currents, A that of their rounding allowance, s the
noise scale and g the rounding of the offsets themselves, in standard deviations:

    bound = (sqrt(E) + sqrt(A)) / (s c) + min(g / s, tol / 2)

On a line c = 1. With angles, the cost curves at least `c = cos(largest residual)` times as much as
the weights say. Past a quarter turn that proves nothing: the search then nudges every node, which
takes them off a saddle, and c is taken as 0.001.

If the weights are only relative, `s^2 = (squared residuals - E) / degrees of freedom`, which is a
lower bound since the ML fit can remove no more than E.
"""

import math
import sys

from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.frames import Status
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Space

# With no bound to trust, the estimate of the error must be this far inside the tolerance.
_UNPROVED_MARGIN = 1e-3
_LEAST_CURVATURE = 1e-3
_STALLED_PERIODS = 20
_LONGEST_TRACE = 256


class StoppingRule:
    def __init__(
        self, settings: Settings, space: Space, census: Census, *, certified: bool, calm: int
    ) -> None:
        """`calm`: how many samples in a row must be under the threshold for a local stop."""
        self._settings = settings
        self._calm_needed = calm
        self._calm = 0
        self.certified = certified
        self.census = census
        free = census.nodes - max(census.fixed, 1)
        self.freedom = census.rows * space.measured - free * space.dimension
        self.resolution = sys.float_info.epsilon * math.sqrt(census.magnitude / census.rows)
        """The least noise scale that the measurements' digits can show."""
        self._least_energy, self._stalled = math.inf, 0
        self.error_bound: float | None = None
        self._trace: list[tuple[int, float]] = []
        self._trace_stride = 1
        self._latest: tuple[int, float] | None = None
        # The tree start is the answer if it is close enough and no other maximum can exist.
        self.armed = certified and ((space.linear and not settings.robust) or self.freedom <= 0)
        """The search is over, so that the iteration may stop where it is."""

    @property
    def noise_scale(self) -> float | None:
        """One if the weights are absolute; else a lower bound from the residuals, if any."""
        if self._settings.scale_known:
            return 1.0
        if self.freedom <= 0:
            return None
        # Clipping, which changes nothing unless the loss is robust, keeps gross errors out.
        scale = math.sqrt(max(0.0, self.census.clipped - self.census.energy) / self.freedom)
        return scale if scale > self.resolution else None

    @property
    def may_be_saddle(self) -> bool:
        return self.certified and self._curvature() <= _LEAST_CURVATURE

    def _curvature(self) -> float:
        """A robust bound is for frozen weights, which leave far rows nothing to bend."""
        angle = 0.0 if self._settings.robust else self.census.angle
        return max(math.cos(angle), _LEAST_CURVATURE)

    def take(self, census: Census) -> None:
        """Of a period's first values."""
        self.census, self.armed = census, False
        if census.energy < self._least_energy:
            self._least_energy, self._stalled = census.energy, 0
        else:
            self._stalled += 1

    def forget_progress(self) -> None:
        self._least_energy = math.inf

    def judge(self, sample: int, figure: float) -> Status | None:
        """Decide on one round's values, given their energy or, for a local stop, largest step."""
        return (self._judge_energy if self.certified else self._judge_step)(sample, figure)

    def trace(self) -> tuple[tuple[int, float], ...]:
        """The figure that the stop depends on, by round, thinned to a constant length."""
        if self._latest is None or self._latest == self._trace[-1]:
            return tuple(self._trace)
        return *self._trace, self._latest

    def _judge_step(self, sample: int, step: float) -> Status | None:
        self._record(sample, step)
        self._calm = self._calm + 1 if step < self._settings.tol else 0
        if not self.armed:
            return None
        if self._calm >= self._calm_needed:
            return Status.CONVERGED
        return Status.PRECISION if self._stalled_at_floor() else None

    def _judge_energy(self, sample: int, energy: float) -> Status | None:
        census, scale, tol = self.census, self.noise_scale, self._settings.tol
        error, allowance = math.sqrt(energy), math.sqrt(census.rounding_energy)
        # Offsets too large for the tolerance are still right to their last digit, and that passes.
        bound = estimate = None
        if scale:
            grain = min(census.grain / scale, tol / 2)
            estimate = (error + allowance) / scale + grain
            bound = (error + allowance) / scale / self._curvature() + grain
            self._record(sample, bound)
        self.error_bound = None if census.unproved or not self.armed else bound
        if not self.armed:
            return None
        at_floor = error <= allowance or self._stalled_at_floor()
        if bound is None or estimate is None:
            # Without noise to compare with, the answer must be as exact as the input.
            return Status.CONVERGED if at_floor or error <= self.resolution else None
        if bound <= tol * (_UNPROVED_MARGIN if census.unproved and not at_floor else 1):
            return Status.CONVERGED
        if at_floor and estimate <= tol:
            self.error_bound = None
            return Status.CONVERGED
        return Status.PRECISION if at_floor else None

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
