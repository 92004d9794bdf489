"""How good a set of offsets is: their uncertainty, the fit, and which rows look wrong."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from syncmesh.analysis.central import MIN_TRUST
from syncmesh.analysis.factor import SingularError
from syncmesh.analysis.gauge import Gauge, mean_shares
from syncmesh.analysis.graph import bridge_rows, isolated_nodes, names_of
from syncmesh.analysis.least_squares import EPSILON, LeastSquares, least_squares
from syncmesh.analysis.linear_model import LinearModel
from syncmesh.analysis.suspects import RowTests, flagged, snoop, tail_probabilities
from syncmesh.analysis.von_mises import as_gaussian, edge_information
from syncmesh.network.model import Floats, Indices, Mask, Network

SIGMA_NODE_LIMIT = 20_000
"""Above this many nodes, sigmas cost more than the solve, and are computed only on request."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Assessment:
    sigma: Floats
    """Shape (nodes, dimension): the Cramér-Rao bound in the network's gauge, or NaN."""
    residuals: Floats
    """Shape (rows, measured): measured minus fitted. NaN where an end has no offset."""
    standardised: Floats
    """Each residual over its own standard deviation. NaN where that is zero or unknown."""
    redundancy: Floats
    """For each row, the share of its own error that shows in its residual. NaN without sigmas."""
    suspects: tuple[int, ...]
    """Rows that are unlikely to be only noisy, worst first."""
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


def assess(
    network: Network,
    offsets: Floats,
    *,
    trust: Floats | None = None,
    covariance: Floats | None = None,
    sigmas: bool | None = None,
) -> Assessment:
    """Judge `offsets`, which are in the network's gauge and NaN where unknown.

    Args:
        trust: The share of its weight that each row kept in a robust solve.
        covariance: Of all measured values. It replaces the weights.
        sigmas: Whether to compute sigmas; by default, up to `SIGMA_NODE_LIMIT` nodes. Without
            them a residual is divided by its measurement's sigma, which understates it.
    """
    warnings = []
    if sigmas is None:
        sigmas = len(network.node_ids) <= SIGMA_NODE_LIMIT
        if not sigmas:
            warnings.append(
                f"above {SIGMA_NODE_LIMIT:,} nodes, sigmas and the full test for bad links are "
                "left out: add --sigmas to get them"
            )
    assessor = _Assessor(network, offsets, trust, covariance)
    try:
        return assessor.assess(sigmas, warnings)
    except SingularError as error:
        return assessor.assess(False, [f"no sigmas: {error}"])


class _Assessor:
    def __init__(
        self, network: Network, offsets: Floats, trust: Floats | None, covariance: Floats | None
    ) -> None:
        self._network, self._trust = network, trust
        self._scale_known = network.scale_known or covariance is not None
        self._gauge = Gauge.of(network)
        self._model = model = LinearModel(network, self._gauge.held)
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
        self._dof = network.values.size - model.size
        magnitude = np.abs(np.r_[0.0, network.values.ravel(), np.nan_to_num(offsets[:, 0])]).max()
        self._rounding = float(max((4 * EPSILON * magnitude) ** 2, np.finfo(float).tiny))

    def _find_residuals(self, covariance: Floats | None) -> Floats:
        """An undetermined clock's rows still have residuals: every best fit gives the same."""
        model = self._model
        state = model.state_of(self._offsets)
        if not model.undetermined.any():
            return model.residuals(state)
        missing = np.where(np.isnan(state) & ~self._open[:, None], np.nan, 0.0)
        rest = least_squares(
            LinearModel(self._network, ~model.undetermined), self._solved.weights, covariance
        )
        return model.residuals(rest.refine(np.nan_to_num(state)) + missing)

    def assess(self, sigmas: bool, warnings: list[str]) -> Assessment:
        network, stated = self._network, self._stated
        unchecked = bridge_rows(network, self._gauge.held)
        variances = np.full(self._offsets.shape, np.nan)
        redundancy = np.full(len(unchecked), np.nan)
        if sigmas:
            variances = self._solved.variances(mean_shares(network, self._gauge, self._offsets))
            spreads, tests = self._exact_tests(unchecked)
            statistics, ranks = tests.statistics()
            unchecked |= ranks == 0
            redundancy = np.where(unchecked, 0.0, (spreads / stated.noise_variances()).mean(axis=1))
        else:
            spreads = stated.noise_variances()
            statistics = np.einsum("ei,ei->e", self._errors, stated.weigh(self._errors))
            ranks = np.where(unchecked, 0, network.space.measured)

        if not self._complete or self._dof == 0:
            suspects = []
        elif sigmas and self._trust is None:
            floor = None if self._scale_known else self._rounding
            least = stated.unexplained(self._errors)
            suspects = snoop(stated, tests, float(np.vdot(least, tests.currents)), self._dof, floor)
        else:
            statistics = statistics / self._typical_variance(ranks)
            suspects = flagged(statistics, ranks, tail_probabilities(statistics, ranks))

        dropped = [] if self._trust is None else suspects
        chi_square = self._chi_square(dropped) if self._complete else None
        dof = max(0, self._dof - int(ranks[dropped].sum()))
        p_value = noise_scale = None
        if chi_square is not None and dof and self._scale_known:
            p_value = float(chdtrc(dof, chi_square))
        elif chi_square is not None and dof:
            noise_scale = float(np.sqrt(chi_square / dof))
        scale = 1.0 if self._scale_known else np.nan if noise_scale is None else noise_scale
        sigma = np.where(variances == 0, 0.0, scale * np.sqrt(variances))
        sigma[self._open] = np.nan

        deviations = scale * np.sqrt(np.maximum(spreads, 0.0))
        usable = (deviations > 0) & ~unchecked[:, None] & np.isfinite(self._residuals)
        standardised = np.full(deviations.shape, np.nan)
        np.divide(self._errors, deviations, out=standardised, where=usable)
        return Assessment(
            sigma=sigma,
            residuals=self._residuals,
            standardised=standardised,
            redundancy=redundancy,
            suspects=tuple(suspects),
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
        stated, errors = self._stated, self._errors
        fitted = self._solved.row_covariances()
        if self._trust is None:
            spreads = stated.noise_variances() - np.einsum("eii->ei", fitted)
            covariances = stated.current_covariances(fitted)
            # Whatever the solver left unconverged is no fault of a row.
            errors = stated.unexplained(errors)
        else:
            # The row's noise is as stated, though the fit gave it less weight.
            kept = np.eye(fitted.shape[1]) - fitted @ self._solved.weights
            of_residuals = (kept @ np.linalg.inv(stated.weights) + fitted) @ kept.swapaxes(1, 2)
            spreads = np.einsum("eii->ei", of_residuals)
            covariances = stated.weights @ of_residuals @ stated.weights
        covariances[bridges] = 0.0
        return spreads, RowTests(stated.weights, stated.weigh(errors), covariances)

    def _chi_square(self, without: list[int]) -> float:
        errors = self._errors.copy()
        errors[without] = 0.0
        return float(np.vdot(errors, self._stated.weigh(errors)))

    def _typical_variance(self, ranks: Indices) -> float:
        """The variance of unit weight, without the rows that a robust solve all but dropped."""
        if self._scale_known:
            return 1.0
        dropped = [] if self._trust is None else np.flatnonzero(self._trust < 0.1).tolist()
        dof = max(1, self._dof - int(ranks[dropped].sum()))
        return max(self._chi_square(dropped) / dof, self._rounding)
