"""The central solution of a network, in any space.

The maximum-likelihood offsets leave no current at a free node: `J^T W (r - J x) = 0`. On lengths
and clocks that is one linear solve. On circles the residual becomes its sine, and `torus` searches.
Where the group does not commute the slopes change too, and `gauss_newton` searches.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from syncmesh.analysis.gauge import Gauge, centred
from syncmesh.analysis.gauss_newton import GaussNewton
from syncmesh.analysis.graph import isolated_nodes, names_of
from syncmesh.analysis.least_squares import least_squares
from syncmesh.analysis.linear_model import LinearModel
from syncmesh.analysis.maximiser import Maximiser
from syncmesh.analysis.models import likelihood_of, model_of
from syncmesh.analysis.robust import fit_robustly
from syncmesh.analysis.torus import Torus
from syncmesh.errors import InputError
from syncmesh.network.model import Floats, Network
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Space

Estimator = Literal["ml", "eigen-q", "eigen-a"]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)


@dataclass(frozen=True, slots=True, kw_only=True)
class Solution:
    offsets: Floats
    """Shape (nodes, size), in the network's gauge. NaN for the nodes named below."""
    isolated: tuple[str, ...]
    undetermined: tuple[str, ...]
    trust: Floats | None = None
    """In a robust solve, the share of its weight that each row kept."""
    variance: float = 1.0
    """Of unit weight, by which a robust solve told outliers from noise."""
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
    on_task: Callable[[str], None] = lambda task: None,
) -> Solution:
    """Solve the whole network at once.

    Args:
        estimator: Maximum likelihood, or for the circles the top eigenvector of Q or of A.
        covariance: Of all measured values, from `read_covariance`. It replaces the weights.
        robust: Down-weight rows that do not fit.
        beta: Regularises Q as the agents' eigenvector iteration does.
        near: Offsets whose own local maximum is returned, unless a likelier one is found.
        on_task: Is told what is being done.
    """
    _check_choices(network, estimator, covariance, robust)
    gauge = Gauge.of(network)
    space, undetermined = network.space, np.zeros_like(gauge.held)
    offsets, settled = gauge.values.copy(), True
    if space.commutes and space.lengths:
        model = model_of(real_part(network), gauge.held)
        offsets[:, : model.network.space.size] = _solve_reals(model, gauge, covariance)
        undetermined = model.undetermined
    likelihood = likelihood_of(network, gauge.held) if robust else None
    # Gross errors make the plain search slow, and its answer no better a start.
    if likelihood and likelihood.dof and (start := likelihood.start()) is not None:
        offsets = start
    elif not space.linear:
        search, part = maximiser_of(network, on_task)
        offsets[:, part] = _searched(search, estimator, beta)
        if near is not None:
            offsets[:, part] = search.better(search.climb(near[:, part]), offsets[:, part])
        settled = search.settled
    trust, variance = np.ones(len(network.tails)) if robust else None, 1.0
    if likelihood and likelihood.dof:
        model = model_of(network, gauge.held, offsets)
        state, trust, noise, settled = fit_robustly(likelihood, model.state_of(offsets), on_task)
        offsets = np.where(gauge.held[:, None], offsets, model.offsets_of(state))
        variance = noise.variance
    isolated = isolated_nodes(network)
    offsets[isolated | undetermined] = np.nan
    return Solution(
        offsets=centred(network, gauge, offsets),
        isolated=names_of(network, isolated),
        undetermined=names_of(network, undetermined),
        trust=trust,
        variance=variance,
        converged=settled,
    )


def _check_choices(
    network: Network, estimator: str, covariance: Floats | None, robust: bool
) -> None:
    if estimator not in ESTIMATORS:
        raise InputError(f"unknown estimator {estimator!r}: use {', '.join(ESTIMATORS)}")
    if estimator != "ml" and not (network.space.angles and network.space.commutes):
        raise InputError(f"{estimator} estimates phases, but the space is {network.space.name}")
    if robust and (estimator != "ml" or covariance is not None):
        raise InputError("--robust needs maximum likelihood and links with independent noise")
    if covariance is not None and network.space.angles:
        raise InputError(
            "a full covariance describes Gaussian noise, so it cannot apply to phases or rotations"
        )


def maximiser_of(
    network: Network, on_task: Callable[[str], None] = lambda task: None
) -> tuple[Maximiser, slice]:
    """The search for the coordinates that are not linear, and where they stand in an offset."""
    if network.space.commutes:
        return Torus(circular_part(network)), slice(network.space.lengths, None)
    return GaussNewton(network, on_task), slice(None)


def real_part(network: Network) -> Network:
    if not network.space.angles:
        return network
    return _coordinates(network, slice(network.space.lengths), Product(network.space.lengths, 0))


def circular_part(network: Network) -> Network:
    return _coordinates(
        network, slice(network.space.lengths, None), Product(0, network.space.angles)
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


def _solve_reals(model: LinearModel, gauge: Gauge, covariance: Floats | None) -> Floats:
    network = model.network
    known = gauge.values[:, : network.space.size]
    start = np.where(gauge.held[:, None], known, known[gauge.anchors[network.component_labels]])
    state = least_squares(model, network.weights, covariance).refine(model.state_of(start))
    return np.where(gauge.held[:, None], known, model.offsets_of(state))


def _searched(search: Maximiser, estimator: Estimator, beta: float | None) -> Floats:
    if estimator == "ml" or not isinstance(search, Torus):
        return search.maximum()
    if estimator == "eigen-q":
        return np.column_stack([circle.q_estimate(beta) for circle in search.each_circle])
    return np.column_stack([circle.a_estimate() for circle in search.each_circle])
