"""How good a set of offsets is: their uncertainty, the fit, and which rows look wrong.

    sigma = sqrt(diag F^-1)        chi-square = r^T W r,  on (measured values - unknowns) degrees

A residual's own covariance is `W^-1 - J F^-1 J^T`, and its share of `W^-1` is the redundancy.
Where no noise is stated, every sigma is multiplied by `sqrt(chi-square / degrees)`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from syncmesh.analysis.factor import SingularError
from syncmesh.analysis.gauge import Gauge, centring
from syncmesh.analysis.graph import bridge_rows, isolated_nodes, names_of
from syncmesh.analysis.guesswork import Guesswork, find_guesswork
from syncmesh.analysis.least_squares import LeastSquares, least_squares
from syncmesh.analysis.likelihood import MIN_TRUST
from syncmesh.analysis.models import model_of
from syncmesh.analysis.noise_level import POOR_FIT, NoiseJudge, NoiseLevel
from syncmesh.analysis.suspects import RowTests, Screening, screen, snoop
from syncmesh.analysis.von_mises import as_gaussian, edge_information
from syncmesh.network.model import Floats, Mask, Network

SIGMA_NODE_LIMIT = 20_000
"""Above this many nodes, sigmas cost more than the solve, and are computed only on request."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Assessment:
    sigma: Floats
    """Shape (nodes, dimension): the Cramér-Rao bound in the network's gauge, or NaN."""
    sigma_at_instant: Floats
    """The same for clocks at the instant asked for, and not at time 0."""
    residuals: Floats
    """Shape (rows, measured): measured minus fitted. NaN where an end has no offset."""
    standardised: Floats
    """Each residual over its own standard deviation. NaN where that is zero or unknown."""
    sizes: Floats
    """The root of each row's test statistic: for one coordinate, the size of the last."""
    redundancy: Floats
    """For each row, the share of its own error that shows in its residual. NaN without sigmas."""
    screening: Screening | None
    """None if no row could be tested."""
    guesswork: Guesswork | None
    """After a robust solve that discounted some rows: what rests on a guess."""
    unchecked: Mask
    """Rows that fit whatever their value: bridges, and clock rows with no redundancy."""
    chi_square: float | None
    """None if some offsets are missing. After a robust solve it leaves out the suspects."""
    dof: int
    p_value: float | None
    """None if there is no redundancy, or if the noise scale came from the residuals."""
    noise_scale: float | None
    """The sigma of unit weight, where the network gives none and the residuals do."""
    undetermined: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    """Why sigmas are missing, if they are."""

    @property
    def suspects(self) -> tuple[int, ...]:
        """Rows that are unlikely to be only noisy, worst first."""
        groups = self.screening.groups if self.screening else []
        return tuple(row for group in groups for row in group)

    @property
    def sigma_factor(self) -> float | None:
        """How many times too small the stated sigmas are, if the suspects are not to blame."""
        if self.p_value is None or not self.screening or self.screening.noise.dof is None:
            return None
        return float(np.sqrt(self.screening.noise.variance))


def assess(
    network: Network,
    offsets: Floats,
    *,
    trust: Floats | None = None,
    covariance: Floats | None = None,
    sigmas: bool | None = None,
    instant: float = 0.0,
    on_task: Callable[[str], None] = lambda task: None,
) -> Assessment:
    """Judge `offsets`, which are in the network's gauge and NaN where unknown.

    Args:
        trust: The share of its weight that each row kept in a robust solve.
        covariance: Of all measured values. It replaces the weights.
        sigmas: Whether to compute sigmas; by default, up to `SIGMA_NODE_LIMIT` nodes. Without
            them a residual is divided by its measurement's sigma, which understates it.
        instant: For clocks, the time of `sigma_at_instant`.
        on_task: Is told what is being done.
    """
    warnings = []
    if sigmas is None:
        sigmas = len(network.node_ids) <= SIGMA_NODE_LIMIT
        if not sigmas:
            warnings.append(
                f"above {SIGMA_NODE_LIMIT:,} nodes, sigmas and the full test for bad links are "
                "left out: add --sigmas to get them"
            )
    # A pose's sigma depends on where all the others are.
    sigmas &= network.space.commutes or bool(np.isfinite(offsets[~isolated_nodes(network)]).all())
    assessor = _Assessor(network, offsets, trust, covariance)
    try:
        return assessor.assess(sigmas, warnings, instant, on_task)
    except SingularError as error:
        return assessor.assess(False, [f"no sigmas: {error}"], instant, on_task)


class _Assessor:
    def __init__(
        self, network: Network, offsets: Floats, trust: Floats | None, covariance: Floats | None
    ) -> None:
        self._network, self._trust = network, trust
        self._scale_known = network.scale_known or covariance is not None
        self._gauge = Gauge.of(network)
        self._model = model = model_of(network, self._gauge.held, offsets)
        self._open = isolated_nodes(network) | model.undetermined
        self._offsets = np.where(self._open[:, None], np.nan, offsets)
        information = edge_information(network)
        self._stated = self._solved = least_squares(model, information, covariance)
        if trust is not None:
            self._solved = LeastSquares(
                model, information * np.maximum(trust, MIN_TRUST)[:, None, None]
            )
        self._residuals = self._find_residuals(covariance)
        self._complete = bool(np.isfinite(self._residuals).all())
        self._errors = np.nan_to_num(as_gaussian(network, information, self._residuals))
        dof = len(network.tails) * network.space.measured - model.size
        magnitude = np.abs(np.nan_to_num(np.r_[model.state_of(offsets), offsets])).max(initial=0.0)
        self._judge = NoiseJudge.of(network, dof, self._scale_known, float(magnitude))

    def _find_residuals(self, covariance: Floats | None) -> Floats:
        """An undetermined clock's rows still have residuals: every best fit gives the same."""
        model = self._model
        state = model.state_of(self._offsets)
        if not model.undetermined.any():
            return model.residuals(state)
        missing = np.where(np.isnan(state) & ~self._open[:, None], np.nan, 0.0)
        rest = least_squares(
            model_of(self._network, ~model.undetermined), self._solved.weights, covariance
        )
        return model.residuals(rest.refine(np.nan_to_num(state)) + missing)

    def assess(
        self, sigmas: bool, warnings: list[str], instant: float, on_task: Callable[[str], None]
    ) -> Assessment:
        network, stated, judge = self._network, self._stated, self._judge
        unchecked = bridge_rows(network, self._gauge.held)
        variances = np.full((2, *self._model.free.shape), np.nan)
        redundancy = np.full(len(unchecked), np.nan)
        squares = np.einsum("ei,ei->e", self._errors, stated.weigh(self._errors))
        if sigmas:
            on_task("computing sigmas")
            mean = centring(network, self._gauge, self._offsets)
            variances[:] = self._solved.variances(mean)
            if instant:
                variances[1] = self._solved.variances(mean, instant)
            spreads, tests = self._exact_tests(unchecked)
            statistics, ranks = tests.statistics()
            unchecked |= ranks == 0
            redundancy = np.where(unchecked, 0.0, (spreads / stated.noise_variances()).mean(axis=1))
        else:
            spreads = stated.noise_variances()
            statistics = np.einsum("ei,eij,ej->e", self._errors, stated.weights, self._errors)
            ranks = np.where(unchecked, 0, network.space.measured)

        screening = guesswork = None
        chi_square, dof = float(squares.sum()) if self._complete else None, judge.dof
        if chi_square is not None and np.isfinite(chi_square) and dof:
            on_task("testing the links")
            if sigmas and self._trust is None:
                screening = snoop(stated, tests, judge)
            else:
                screening = screen(statistics, ranks, judge.among(squares))
            if self._trust is not None:
                dropped = np.isin(np.arange(len(ranks)), screening.groups)
                chi_square, dof, guesswork = self._without(dropped, screening.noise.variance)
                screening = replace(screening, noise=self._confirmed(screening, chi_square, dof))

        p_value = noise_scale = None
        if chi_square is not None and dof and self._scale_known:
            p_value = float(chdtrc(dof, chi_square))
        elif chi_square is not None and dof:
            noise_scale = float(np.sqrt(chi_square / dof))
        scale = 1.0 if self._scale_known else np.nan if noise_scale is None else noise_scale
        sigma = np.where(variances == 0, 0.0, scale * np.sqrt(variances))
        sigma[:, self._open] = np.nan

        deviations = scale * np.sqrt(np.maximum(spreads, 0.0))
        usable = (deviations > 0) & ~unchecked[:, None] & np.isfinite(self._residuals)
        standardised = np.full(deviations.shape, np.nan)
        np.divide(self._errors, deviations, out=standardised, where=usable)
        sizes = np.full(len(statistics), np.nan)
        np.divide(np.sqrt(statistics), scale, out=sizes, where=usable.any(axis=1))
        return Assessment(
            sigma=sigma[0],
            sigma_at_instant=sigma[1],
            residuals=self._residuals,
            standardised=standardised,
            sizes=sizes,
            redundancy=redundancy,
            screening=screening,
            guesswork=guesswork,
            unchecked=unchecked,
            chi_square=chi_square,
            dof=dof,
            p_value=p_value,
            noise_scale=noise_scale,
            undetermined=names_of(network, self._model.undetermined),
            warnings=tuple(warnings),
        )

    def _exact_tests(self, bridges: Mask) -> tuple[Floats, RowTests]:
        """The variance of each residual, and the rows' tests, given what the fit absorbs."""
        stated, fitted = self._stated, self._solved.row_covariances
        if self._trust is None:
            spreads = stated.noise_variances() - np.einsum("eii->ei", fitted)
            tests = RowTests.of(stated, self._errors)
        else:
            # The row's noise is as stated, though the fit gave it less weight.
            kept = np.eye(fitted.shape[1]) - fitted @ self._solved.weights
            of_residuals = (kept @ np.linalg.inv(stated.weights) + fitted) @ kept.swapaxes(1, 2)
            spreads = np.einsum("eii->ei", of_residuals)
            tests = RowTests(stated, self._errors, stated.weights @ of_residuals @ stated.weights)
        tests.covariances[bridges] = 0.0
        return spreads, tests

    def _without(self, dropped: Mask, variance: float) -> tuple[float, int, Guesswork | None]:
        """The chi-square of the other rows, its degrees of freedom, and what they leave open."""
        stated = self._stated
        dof = max(0, self._judge.dof - int(dropped.sum()) * self._judge.measured)
        errors = self._errors * ~dropped[:, None]
        shares = np.where(dropped, MIN_TRUST, 1.0)[:, None, None]
        kept, guesswork = LeastSquares(self._model, stated.weights * shares), None
        chi_square = float(np.vdot(errors, kept.weigh(errors)))
        with suppress(SingularError):
            errors = kept.unexplained(errors)
            # A sound robust fit leaves a little more than the least, which is no sign of a poor
            # one. Offsets that are far from the best must not borrow its figure.
            if chi_square < 2 * (least := float(np.vdot(errors, kept.weigh(errors)))):
                chi_square = least
            if dropped.any():
                guesswork = find_guesswork(
                    stated, kept, dropped, self._errors, self._gauge, variance**0.5
                )
        return chi_square, dof, guesswork

    def _confirmed(self, screening: Screening, chi_square: float, dof: int) -> NoiseLevel:
        """The noise level by that chi-square."""
        noise = screening.noise
        if noise.dof is None or not (dof and self._scale_known):
            return noise
        if chdtrc(dof, chi_square) >= POOR_FIT:
            return noise._replace(variance=1.0, dof=None)
        return noise._replace(variance=chi_square / dof)
