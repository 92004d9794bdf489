"""The central solution of a network, in any space."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from syncmesh.analysis.gauge import Gauge, centred
from syncmesh.analysis.graph import isolated_nodes, names_of
from syncmesh.analysis.least_squares import EPSILON, least_squares
from syncmesh.analysis.linear_model import LinearModel
from syncmesh.analysis.torus import Torus
from syncmesh.analysis.von_mises import row_costs
from syncmesh.errors import InputError
from syncmesh.network.model import Floats, Network
from syncmesh_agent.solver.loss import CLIPPED_VARIANCE, FINAL_HUBER_SHARE, RobustLoss
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Space

Estimator = Literal["ml", "eigen-q", "eigen-a"]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)

MIN_TRUST = 1e-10
"""Any less, and a node whose rows are all distrusted could not be solved for."""

_MAX_REWEIGHTINGS = 300


@dataclass(frozen=True, slots=True, kw_only=True)
class Solution:
    offsets: Floats
    """Shape (nodes, dimension), in the network's gauge. NaN for the nodes named below."""
    isolated: tuple[str, ...]
    undetermined: tuple[str, ...]
    trust: Floats | None = None
    """In a robust solve, the share of its weight that each row kept."""
    converged: bool = True
    """False if the search for phases, or the robust reweighting, ran out of steps."""


def solve_central(
    network: Network,
    *,
    estimator: Estimator = "ml",
    covariance: Floats | None = None,
    robust: bool = False,
    beta: float | None = None,
    near: Floats | None = None,
) -> Solution:
    """Solve the whole network at once.

    Args:
        estimator: Maximum likelihood, or for the circles the top eigenvector of Q or of A.
        covariance: Of all measured values, from `read_covariance`. It replaces the weights.
        robust: Down-weight rows that do not fit.
        beta: Regularises Q as the agents' eigenvector iteration does.
        near: Offsets whose own local maximum is returned, unless a likelier one is found.
    """
    _check_choices(network, estimator, covariance, robust)
    gauge = Gauge.of(network)
    offsets, settled, undetermined = gauge.values.copy(), True, np.zeros_like(gauge.held)
    reals = network.space.reals
    if reals:
        model = LinearModel(real_part(network), gauge.held)
        offsets[:, :reals] = _solve_reals(model, gauge, covariance)
        undetermined = model.undetermined
    if network.space.circles:
        torus = Torus(circular_part(network))
        offsets[:, reals:] = _solve_circles(torus, estimator, beta)
        if near is not None:
            offsets[:, reals:] = torus.better(torus.climb(near[:, reals:]), offsets[:, reals:])
        settled = torus.settled
    trust = None
    if robust:
        offsets, trust, settled = _reweight(network, gauge, offsets)
    isolated = isolated_nodes(network)
    offsets[isolated | undetermined] = np.nan
    return Solution(
        offsets=centred(network, gauge, offsets),
        isolated=names_of(network, isolated),
        undetermined=names_of(network, undetermined),
        trust=trust,
        converged=settled,
    )


def _check_choices(
    network: Network, estimator: str, covariance: Floats | None, robust: bool
) -> None:
    if estimator not in ESTIMATORS:
        raise InputError(f"unknown estimator {estimator!r}: use {', '.join(ESTIMATORS)}")
    if estimator != "ml" and not network.space.circles:
        raise InputError(f"{estimator} estimates phases, but the space is {network.space.name}")
    if robust and (estimator != "ml" or covariance is not None):
        raise InputError("--robust needs maximum likelihood and links with independent noise")
    if covariance is not None and network.space.circles:
        raise InputError("a full covariance describes Gaussian noise, so it cannot apply to phases")


def real_part(network: Network) -> Network:
    if not network.space.circles:
        return network
    return _coordinates(network, slice(network.space.reals), Product(network.space.reals, 0))


def circular_part(network: Network) -> Network:
    return _coordinates(
        network, slice(network.space.reals, None), Product(0, network.space.circles)
    )


def _coordinates(network: Network, part: slice, space: Space) -> Network:
    return replace(
        network,
        space=space,
        values=network.values[:, part],
        weights=network.weights[:, part, part],
        fixed={node: value[part] for node, value in network.fixed.items()},
        truth=None,
    )


def reweighted(network: Network, trust: Floats | None) -> Network:
    if trust is None:
        return network
    return replace(network, weights=network.weights * np.maximum(trust, MIN_TRUST)[:, None, None])


def _solve_reals(model: LinearModel, gauge: Gauge, covariance: Floats | None) -> Floats:
    network = model.network
    known = gauge.values[:, : network.space.reals]
    start = np.where(gauge.held[:, None], known, known[gauge.anchors[network.component_labels]])
    state = least_squares(model, network.weights, covariance).refine(model.state_of(start))
    return np.where(gauge.held[:, None], known, model.offsets_of(state))


def _solve_circles(torus: Torus, estimator: Estimator, beta: float | None) -> Floats:
    if estimator == "eigen-q":
        return np.column_stack([circle.q_estimate(beta) for circle in torus.circles])
    if estimator == "eigen-a":
        return np.column_stack([circle.a_estimate() for circle in torus.circles])
    return torus.maximum()


def _reweight(network: Network, gauge: Gauge, offsets: Floats) -> tuple[Floats, Floats, bool]:
    """Huber's convex loss finds the right basin; Cauchy's then all but drops the outliers.

    These are the agents' losses.
    """
    model = LinearModel(network, gauge.held)
    reals, measured = network.space.reals, network.space.measured
    trust = np.ones(len(network.tails))
    spare = network.values.size - model.size
    if spare == 0:
        return offsets, trust, True
    floor = 100 * EPSILON * np.abs(network.values).max() or 1.0
    scale, settled = 1.0, False
    for huber_share, tolerance in ((1.0, 1e-2), (FINAL_HUBER_SHARE, 1e-5)):
        for _ in range(_MAX_REWEIGHTINGS):
            costs = _row_costs(network, model.residuals(model.state_of(offsets)))
            if not network.scale_known and huber_share == 1:
                clipped = 2 * float(costs @ trust**2)
                scale = max(np.sqrt(clipped / spare / CLIPPED_VARIANCE), floor)
            loss = RobustLoss(huber_share, scale * np.sqrt(measured))
            previous = trust
            trust = np.maximum([loss.weigh(cost)[1] for cost in costs.tolist()], MIN_TRUST)
            weighted = reweighted(network, trust)
            if reals:
                part = LinearModel(real_part(weighted), gauge.held)
                offsets[:, :reals] = _solve_reals(part, gauge, None)
            if network.space.circles:
                offsets[:, reals:] = Torus(circular_part(weighted)).climb(offsets[:, reals:])
            if settled := bool(np.abs(trust / previous - 1).max() < tolerance):
                break
    return offsets, trust, settled


def _row_costs(network: Network, residuals: Floats) -> Floats:
    reals = network.space.measured - network.space.circles
    flat, weights = residuals[:, :reals], network.weights
    gaussian = np.einsum("ei,eij,ej->e", flat, weights[:, :reals, :reals], flat) / 2
    return np.asarray(gaussian + row_costs(weights[:, reals:, reals:], residuals[:, reals:]))
