"""The robust solution: the minimum of Cauchy's loss, reached from starts that bad rows cannot drag.

With `q` a row's weighted squared residual, `m` its coordinates and `s^2` the noise's variance,

    loss = sum of w log(1 + q / w),    w = 2.385^2 m s^2,    trust = 1 / (1 + q / w)

and refitting with weights `trust * W` lowers the loss. `s` is found along the way (`noise_level`),
so sigmas that are all too small do not make every row an outlier.

A row's pull fades as it grows, so its size does not matter, but the loss has many minima. There are
several starts, and the likeliest end is kept. Data snooping is exact for one bad row, however
heavy. Least absolute deviations, with one vote for each row, copes with many. False loop closures
can fold a pose graph beyond both, so it also starts from its odometry.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from syncmesh.analysis.factor import SingularError
from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.analysis.likelihood import MIN_TRUST, Likelihood
from syncmesh.analysis.noise_level import DECISIVE, NoiseJudge, NoiseLevel
from syncmesh.analysis.suspects import RowTests, snoop
from syncmesh.network.model import Floats, Network
from syncmesh_agent.solver.loss import CAUCHY_LIMIT

_MOST_UNKNOWNS_TO_SNOOP = 20_000
_SNOOPING_ROUNDS = 4
_CHAIN = 0.8
_DEVIATION_STEPS = 15
_REFIT_STEPS = 20
_ROUGH_STEPS, _ROUGH = 60, 0.05
_FINE_STEPS, _FINE = 1000, 1e-5
_LONGEST_STRIDE = 64
_NARROWING = 25
# A value this many times the usual one is taken for a stand-in, such as 999999999.
_SENTINEL_RATIO = 100


class RobustFit(NamedTuple):
    state: Floats
    trust: Floats
    noise: NoiseLevel
    settled: bool


def fit_robustly(
    likelihood: Likelihood, state: Floats, on_task: Callable[[str], None]
) -> RobustFit:
    """`state` is the maximum-likelihood answer. There must be a spare measurement."""
    search = _Reweighter(likelihood, on_task)
    try:
        best = search.redescend(search.least_deviations(state), None, bent=True)
    except SingularError:
        # A sentinel in a pose is also a lever, and can be too long to solve with.
        if (begun := search.without_sentinels()) is None:
            raise
        state = begun
        best = search.redescend(state, None, bent=True)
    for start in (search.along_odometry, search.without_suspects):
        with suppress(SingularError):
            if (begun := start(state)) is None:
                continue
            other = search.redescend(begun, None)
            # Among equals the later start wins, since it breaks ties with more care.
            if other.noise.score < best.noise.score + DECISIVE:
                best = other
    if best.noise.dof is not None:
        # Bad rows that are half trusted bend their neighbours, and so seem to prove more noise.
        narrow = best.noise._replace(variance=best.noise.variance / _NARROWING)
        with suppress(SingularError):
            other = search.redescend(search.redescend(best.state, narrow).state, None)
            if other.noise.score + DECISIVE < best.noise.score:
                best = other
    return search.redescend(best.state, best.noise, rough=False)


def cauchy_loss(network: Network, squares: Floats, variance: float) -> float:
    """In units of -2 log likelihood."""
    width = _width(network, variance)
    return float(width * np.log1p(squares / width).sum() / variance)


def _width(network: Network, variance: float) -> float:
    return CAUCHY_LIMIT**2 * network.space.measured * variance


class _Reweighter:
    def __init__(self, likelihood: Likelihood, on_task: Callable[[str], None]) -> None:
        self._likelihood, self._on_task = likelihood, on_task
        self._network = network = likelihood.network
        self._heft = np.einsum("eii->e", network.weights) / network.space.measured
        self._steps = 0

    def _judge(self, state: Floats, dof: int) -> NoiseJudge:
        network = self._network
        return NoiseJudge.of(network, dof, network.scale_known, float(np.abs(state).max()))

    def _step(self, state: Floats, trust: Floats) -> tuple[Floats, Floats]:
        """A step, and the weighted square of the change that it makes to each row."""
        self._steps += 1
        self._on_task(f"discounting bad links: step {self._steps}")
        here = self._likelihood.at(state)
        step = here.step(trust)
        change = here.model.predict(step)
        return step, np.einsum("ei,eij,ej->e", change, self._network.weights, change)

    def _advance(
        self, state: Floats, step: Floats, cost: Callable[[Floats], float], longest: int = 1
    ) -> Floats:
        """Go further while that lowers the cost of the squares, or less far if need be."""
        likelihood = self._likelihood

        def cost_at(stride: float) -> float:
            return cost(likelihood.squares(likelihood.moved(state, stride * step)))

        stride, reached, start = 1.0, cost_at(1.0), cost_at(0.0)
        while stride < longest and (further := cost_at(2 * stride)) < reached < start:
            stride, reached = 2 * stride, further
        while stride > 1 / _LONGEST_STRIDE and reached > start * (1 + 1e-9):
            stride /= 2
            reached = cost_at(stride)
        return likelihood.moved(state, stride * step)

    def _refit(self, state: Floats, trust: Floats) -> tuple[Floats, Floats]:
        likelihood = self._likelihood
        with suppress(SingularError):
            # Bad rows can twist poses into a minimum that small steps never leave.
            afresh = likelihood.start(np.maximum(trust / trust.max(), MIN_TRUST))
            if (
                afresh is not None
                and trust @ (likelihood.squares(afresh) - likelihood.squares(state)) < 0
            ):
                state = afresh
        step, changes = self._step(state, trust)
        return self._advance(state, step, lambda squares: float(trust @ squares)), changes

    def least_deviations(self, state: Floats) -> Floats:
        """Near the least sum of the residuals' plain lengths."""
        spare = max(1, self._likelihood.dof // self._network.space.measured)
        movement = 0.0
        for _ in range(_DEVIATION_STEPS):
            lengths = np.sqrt(self._likelihood.squares(state) / self._heft)
            usual = np.sort(lengths)[-(spare + 1) // 2]
            if not (least := max(usual / 10, movement / 100)):
                break
            state, changes = self._refit(state, 1 / self._heft / np.maximum(lengths, least))
            movement = float(np.sqrt((changes / self._heft).max()))
            if movement < usual / 10:
                break
        return state

    def along_odometry(self, state: Floats) -> Floats | None:
        """From the rows between nodes that were named one after the other, if they are a chain."""
        network = self._network
        onward = np.abs(network.heads - network.tails) == 1
        if onward.sum() < _CHAIN * len(network.node_ids):
            return None
        return self._likelihood.start(np.where(onward, 1.0, MIN_TRUST**0.5))

    def without_sentinels(self) -> Floats | None:
        sizes = np.abs(self._network.values).max(axis=1)
        ratios = np.maximum(sizes / (_SENTINEL_RATIO * np.median(sizes) or 1.0), 1.0)
        return self._likelihood.start(ratios**-2.0)

    def without_suspects(self, state: Floats) -> Floats | None:
        """The best fit of the rows that pass their tests. A huge error drowns the others in its
        rounding, so the tests begin again once it is gone."""
        network, likelihood = self._network, self._likelihood
        if likelihood.unknowns > _MOST_UNKNOWNS_TO_SNOOP:
            return None
        kept, dof = np.ones(len(network.tails)), likelihood.dof
        for _ in range(_SNOOPING_ROUNDS):
            here = likelihood.at(state)
            weights = (
                network.weights * np.maximum(kept, MIN_TRUST / here.model.leverage())[:, None, None]
            )
            problem = LeastSquares(here.model, weights)
            tests = RowTests.of(problem, here.model.residuals(state) * kept[:, None])
            found = snoop(problem, tests, self._judge(state, dof))
            if not found.groups:
                break
            kept[[self._likeliest_culprit(group) for group in found.groups]] = 0.0
            dof -= len(found.groups) * network.space.measured
            for _ in range(_REFIT_STEPS):
                state, changes = self._refit(state, kept)
                if changes.sum() <= _ROUGH**2 * (kept @ likelihood.squares(state)) / max(dof, 1):
                    break
            if dof <= 0 or found.complete:
                break
        return state

    def _likeliest_culprit(self, rows: list[int]) -> int:
        """Of rows that no test can tell apart. Files tend to close their loops last."""
        if len(rows) == 1:
            return rows[0]
        sizes = np.abs(self._network.values).max(axis=1)
        largest = rows[int(sizes[rows].argmax())]
        return largest if sizes[largest] > _SENTINEL_RATIO * np.median(sizes) else max(rows)

    def redescend(
        self, state: Floats, given: NoiseLevel | None, *, bent: bool = False, rough: bool = True
    ) -> RobustFit:
        """Minimise the loss, at a given noise level or while finding the level.

        `bent`: the state may still be springing back from a huge error.
        """
        network, likelihood = self._network, self._likelihood
        most, tolerance = (_ROUGH_STEPS, _ROUGH) if rough else (_FINE_STEPS, _FINE)
        movement, settled = 0.0, False
        for _ in range(most):
            squares, judge = likelihood.squares(state), self._judge(state, likelihood.dof)
            noise = given or judge.among(squares)
            width = _width(network, noise.variance)
            # A row is no outlier for a residual that is like the movement of its nodes.
            springing = bent and movement * self._heft.min() > width
            trust = 1 / (1 + squares / (movement * self._heft if springing else width))
            step, changes = self._step(state, trust)
            rounding = NoiseJudge.of(network, 0, False, float(np.abs(state).max())).floor
            if settled := bool(changes.max() <= max(tolerance**2 * noise.variance, 16 * rounding)):
                state = likelihood.moved(state, step)
                break
            if springing:
                state = self._advance(state, step, partial(np.dot, trust))
            else:
                loss = partial(cauchy_loss, network, variance=noise.variance)
                state = self._advance(state, step, loss, _LONGEST_STRIDE)
            movement = min(float((changes / self._heft).max()), movement or np.inf)
        return RobustFit(state, trust, noise, settled)
