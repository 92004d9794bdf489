"""Monte Carlo error against noise, beside the Cramér-Rao bound.

Simulating agents is slow, and a plain mean of few trials is noisy. So each trial's noise is also
given to the linearised estimator, whose own mean comes from thousands of cheap draws. Correcting
by the difference (a control variate) removes most of the scatter, and never uses the bound:

    error = mean(e) - b (mean(c over the trials) - mean(c over all draws)),  b = cov(e, c) / var(c)

where `e` is a trial's error and `c` the linearised estimator's.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from syncmesh.analysis.analysis_options import Levels, SweepOptions, check_positive
from syncmesh.analysis.central import Estimator, circular_part, real_part, solve_central
from syncmesh.analysis.gauge import Gauge, in_gauge, wrapped
from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.analysis.models import model_of
from syncmesh.analysis.von_mises import edge_information
from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.method_choice import check_fit, method_name, settings_of
from syncmesh.network.emulate import redraw
from syncmesh.network.model import Floats, Network
from syncmesh.options import MethodOptions
from syncmesh_agent.solver.setup import Settings

FORMAT = 1

Parameter = Literal["kappa", "sigma"]

_DEFAULT_LEVELS = {"kappa": (1.0, 2.0, 5.0, 10.0, 20.0, 50.0), "sigma": (0.01, 0.1, 1.0)}
_DEFAULT_ESTIMATORS = {
    "kappa": ("global-q", "global-a", "local-q", "hybrid"),
    "sigma": ("ml", "auto"),
}

_CENTRAL: dict[str, Estimator] = {"ml": "ml", "global-q": "eigen-q", "global-a": "eigen-a"}
# The paper's two local estimators keep its local stopping rule.
_AGENTS = {
    "local-q": Settings(method="eigen", stop="local", tol=1e-4, max_rounds=20_000),
    "hybrid": Settings(method="hybrid", stop="local", tol=1e-4, max_rounds=20_000),
}
_CONTROL_DRAWS = 4000
_CONTROL_VALUES = 4_000_000
_MIN_TRIALS_TO_CORRECT = 5


@dataclass(frozen=True, slots=True, kw_only=True)
class Score:
    error: float
    """Mean circular error for phases; else mean square error, for clocks of the offset."""
    standard_error: float
    plain_mean: float
    """The mean over the trials alone, without the control variate."""
    coverage: float | None
    """For Gaussian noise, how often the truth lies within 1.96 sigma."""
    rounds: float | None
    """The agents' mean."""
    unconverged: int
    """Trials that ended at the limit on rounds. They count with the offsets they had then."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Point:
    level: float
    bound: float
    scores: dict[str, Score]


@dataclass(frozen=True, slots=True, kw_only=True)
class Sweep:
    """Each estimator's error at each level of noise. The fields are the keys of `sweep --json`."""

    name: str
    seed: int
    parameter: Parameter
    measure: str
    trials: int
    points: tuple[Point, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `sweep --json` prints."""
        lists = {"points": list(map(asdict, self.points)), "warnings": list(self.warnings)}
        return {"format": FORMAT} | asdict(self) | lists


def sweep_of(
    network: Network,
    options: SweepOptions,
    reading: SourceOptions,
    on_trial: Callable[[int], None] = lambda total: None,
) -> Sweep:
    if options.kappas is not None and options.sigmas is not None:
        raise InputError("give --kappas or --sigmas, not both")
    if options.trials is not None and options.trials < 2:
        raise InputError(f"--trials must be at least 2, not {options.trials}")
    phases = options.kappas is not None or (options.sigmas is None and network.space.angles > 0)
    parameter: Parameter = "kappa" if phases else "sigma"
    # A lone --kappa or --sigma would otherwise be ignored.
    listed, single = (options.kappas, reading.kappa) if phases else (options.sigmas, reading.sigma)
    levels = _numbers(f"--{parameter}s", single if listed is None else listed)
    estimators = [
        str(method_name(one, simulated=True)).strip() for one in _items(options.estimators)
    ]
    return sweep_noise(
        network, parameter, levels, estimators, trials=options.trials, on_trial=on_trial
    )


def _items(given: object) -> list[Any]:
    if isinstance(given, str):
        return given.split(",")
    return [] if given is None else list(given) if isinstance(given, Iterable) else [given]


def _numbers(option: str, given: Levels | None) -> list[float]:
    try:
        numbers = sorted(set(map(float, _items(given))))
    except (TypeError, ValueError):
        raise InputError(f"{option} takes numbers with commas between, not {given!r}") from None
    check_positive(option, *numbers)
    return numbers


def sweep_noise(
    network: Network,
    parameter: Parameter,
    levels: Sequence[float] = (),
    estimators: Sequence[str] = (),
    *,
    trials: int | None = None,
    on_trial: Callable[[int], None] = lambda total: None,
) -> Sweep:
    """Give every link the same noise at each level. Only the graph and its fixed nodes matter.

    No `levels` or no `estimators` means the usual ones. `on_trial` is told the total of trials.
    """
    space, phases = network.space, parameter == "kappa"
    if not space.commutes:
        raise InputError(
            f"sweep cannot measure errors in {space.name}: give it the graph alone, as a table "
            "with only from and to, with --space real or phase"
        )
    if not (space.angles if phases else space.lengths):
        other = "phase" if phases else "real"
        raise InputError(f"space {space.name} has no {parameter} to sweep: add --space {other}")
    for name in estimators:
        if not phases and name in _DEFAULT_ESTIMATORS["kappa"]:
            raise InputError(f"{name} estimates phases, so it has no place in a sweep of sigma")
    part = circular_part(network) if phases else real_part(network)
    part = replace(part, truth=None, zero_mean=False, datum=(), fixed_sigmas={})
    part = replace(part, events=(), link_faults={}, specs={})
    for name in set(estimators).difference(_CENTRAL):
        _agents(name, part)
    levels = levels or _DEFAULT_LEVELS[parameter]
    estimators = estimators or _DEFAULT_ESTIMATORS[parameter]
    # One trial on a larger network costs more, and also scatters less.
    trials = trials or min(max(600 // len(network.tails), 10), 100)
    tell = partial(on_trial, trials * len(levels))
    points = tuple(
        _Level(part, parameter, level, np.random.default_rng([network.seed, 2, place])).run(
            estimators, trials, tell
        )
        for place, level in enumerate(levels)
    )
    warnings = network.warnings
    if failed := sum(score.unconverged for point in points for score in point.scores.values()):
        warnings += (f"{failed} runs did not converge; they count with the offsets they reached",)
    return Sweep(
        name=network.name,
        seed=network.seed,
        parameter=parameter,
        measure="mean circular error" if phases else "mean square error",
        trials=trials,
        points=points,
        warnings=warnings,
    )


def circular_error(errors: Floats) -> float:
    """One minus the squared length of the mean phasor, averaged over the circles."""
    phasors = np.exp(1j * errors)
    return float(np.mean(np.abs(phasors - phasors.mean(axis=0)) ** 2))


class _Level:
    def __init__(
        self, network: Network, parameter: Parameter, level: float, rng: np.random.Generator
    ) -> None:
        self._level, self._rng = level, rng
        self._network = network = redraw(network, self._rng, **{parameter: level})
        held = Gauge.of(network).held
        self._model = model_of(network, held)
        self._problem = LeastSquares(self._model, edge_information(network))
        self._scored = ~held & ~self._model.undetermined
        if self._scored.sum() < (2 if network.space.angles else 1):
            raise InputError("too few nodes are free for an error to be measured")
        self._variances = self._select(self._problem.variances())

    def _select(self, values: Floats) -> Floats:
        return values[self._scored, : self._network.space.measured]

    def bound(self) -> float:
        """`Tr C / k`, for k free nodes. The circular error ignores a common turn, and with it
        `sum(C) / k^2`."""
        bound = float(self._variances.mean())
        if self._network.space.angles:
            total = self._problem.factor.solve(np.ones(self._model.size)).sum()
            bound -= total / (self._variances.size * len(self._variances))
        return bound

    def run(self, estimators: Sequence[str], trials: int, on_trial: Callable[[], None]) -> Point:
        draws = min(_CONTROL_DRAWS, _CONTROL_VALUES // self._network.values.size)
        controls = []
        outcomes: dict[str, list[tuple[float, ...]]] = {name: [] for name in estimators}
        for trial in range(max(trials, draws)):
            # The agents' start depends on the truth, so each trial has its own.
            network = replace(self._network, truth=None) if trial < trials else self._network
            network = redraw(network, self._rng)
            assert network.truth is not None
            noise = network.values - self._model.predict(self._model.state_of(network.truth))
            linear = self._problem.step(np.sin(noise) if network.space.angles else noise)
            controls.append(self._measures(self._model.offsets_of(linear)))
            if trial < trials:
                truth = in_gauge(network, network.truth)
                for name in outcomes:
                    offsets, rounds, converged = _estimate(name, network)
                    errors = wrapped(network.space, offsets - truth)
                    outcomes[name].append((*self._measures(errors), rounds, not converged))
                on_trial()
        scores = {
            name: self._score(name, np.array(rows), np.array(controls))
            for name, rows in outcomes.items()
        }
        return Point(level=self._level, bound=self.bound(), scores=scores)

    def _measures(self, errors: Floats) -> tuple[float, float]:
        errors = self._select(errors)
        if self._network.space.angles:
            return circular_error(errors), 0.0
        return float(np.mean(errors**2)), float(np.mean(errors**2 <= 1.96**2 * self._variances))

    def _score(self, name: str, outcomes: Floats, controls: Floats) -> Score:
        errors, covered, rounds, unconverged = outcomes.T
        error, standard_error = _controlled_mean(errors, controls[:, 0])
        gaussian = not self._network.space.angles
        return Score(
            error=error,
            standard_error=standard_error,
            plain_mean=float(errors.mean()),
            coverage=_controlled_mean(covered, controls[:, 1])[0] if gaussian else None,
            rounds=float(rounds.mean()) if name not in _CENTRAL else None,
            unconverged=int(unconverged.sum()),
        )


def _controlled_mean(samples: Floats, controls: Floats) -> tuple[float, float]:
    """A mean and its standard error. The first controls saw the same noise as the samples."""
    count = len(samples)
    paired = controls[:count]
    slope = 0.0
    if count >= _MIN_TRIALS_TO_CORRECT:
        # If every trial was covered, no slope can be fitted. One is right for a linear problem.
        spread = paired.var()
        slope = float(np.cov(samples, paired, bias=True)[0, 1] / spread) if spread else 1.0
    variance = (samples - slope * paired).var(ddof=1) / count
    variance += slope**2 * controls.var() / len(controls)
    mean = samples.mean() - slope * (paired.mean() - controls.mean())
    return float(mean), float(np.sqrt(variance))


def _estimate(name: str, network: Network) -> tuple[Floats, int, bool]:
    """The offsets, the rounds taken, and whether they converged."""
    if name in _CENTRAL:
        solution = solve_central(network, estimator=_CENTRAL[name])
        return solution.offsets, 0, solution.converged
    from syncmesh.backends.sim import simulate

    reports = simulate(network, _agents(name, network)).reports
    ordered = [reports[node] for node in network.node_ids]
    for report in ordered:
        if report.fault:
            raise InputError(f"--estimators {name}: {report.fault}")
    unknown = (0.0,) * network.space.dimension
    return (
        np.array([report.offset or unknown for report in ordered]),
        max(report.rounds for report in ordered),
        all(report.state in ("converged", "isolated") for report in ordered),
    )


def _agents(name: str, network: Network) -> Settings:
    try:
        settings = _AGENTS.get(name) or settings_of(MethodOptions(method=name))
    except InputError as error:
        cause = str(error).removeprefix("--method: ")
        if cause.startswith("unknown method"):
            usual = ", ".join([*_CENTRAL, *_AGENTS, "auto", "jacobi"])
            cause = f"unknown estimator {name!r}: use {usual}, an entry point or FILE.py:CLASS"
        raise InputError(cause) from None
    check_fit(settings, network.space)
    return settings
