"""Compare the agents' offsets with a central solution of the same problem."""

from dataclasses import dataclass

import numpy as np

from syncmesh.analysis.central import circular_part, reweighted, solve_central
from syncmesh.analysis.gauge import Gauge, wrapped
from syncmesh.analysis.least_squares import EPSILON
from syncmesh.analysis.torus import SAME_COST, Torus
from syncmesh.network.model import Floats, Network


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison:
    max_difference: float | None
    """Over all coordinates of all nodes. None if no node has an offset."""
    max_sigmas: float | None
    """The same in standard deviations of the offset. None without sigmas."""
    worst_node: str | None
    within_bound: bool | None
    """Whether the agents' error bound holds, up to rounding. None without a bound or sigmas."""
    cost: float | None = None
    """For phases: the sum of `kappa (1 - cos residual)` at the given offsets."""
    central_cost: float | None = None
    certified_global: bool | None = None
    """Whether the offsets sit at a maximum that is proved global. False proves nothing, unless
    `central_cost` is lower. None where there is no test: eigenvectors and coupled circles."""


def verify(
    network: Network,
    offsets: Floats,
    sigma: Floats,
    *,
    method: str = "auto",
    beta: float | None = None,
    trust: Floats | None = None,
    error_bound: float | None = None,
) -> Comparison:
    """`offsets` and `sigma` are as in `assess`; `method` and `beta` are the agents' settings."""
    network = reweighted(network, trust)
    space, gauge = network.space, Gauge.of(network)
    spectral = method == "eigen" and space.circles > 0
    linked = np.r_[network.tails, network.heads]
    whole = space.circles > 0 and bool(np.isfinite(offsets[linked]).all())
    # The solver holds one node of a zero-mean component at zero, and centres afterwards.
    shift = np.where(gauge.centred[:, None], offsets[gauge.anchors[network.component_labels]], 0.0)
    start = np.where(gauge.held[:, None], gauge.values, np.nan_to_num(offsets - shift))
    central = solve_central(
        network,
        estimator="eigen-q" if spectral else "ml",
        beta=beta,
        near=start if whole and not spectral else None,
    ).offsets

    cost = central_cost = certified = None
    if whole:
        torus = Torus(circular_part(network))
        cost, central_cost = (
            float(torus.costs(phases[:, space.reals :]).sum()) for phases in (offsets, central)
        )
        if not spectral:
            summit = torus.climb(start[:, space.reals :])
            certified = torus.certify(summit)
            if torus.costs(summit).sum() > central_cost * (1 + SAME_COST) + EPSILON:
                certified = False

    differences = np.abs(wrapped(space, offsets - central))
    scaled = differences / np.where(sigma > 0, sigma, np.nan)
    max_difference, max_sigmas = _largest(differences), _largest(scaled)
    worst_node = within_bound = None
    if max_difference is not None:
        ranked = differences if max_sigmas is None else scaled
        worst_node = network.node_ids[int(np.nanargmax(ranked)) // space.dimension]
    if error_bound is not None and max_sigmas is not None:
        rounding = 16 * EPSILON * np.nanmax(np.abs(central), axis=0)
        within_bound = not np.any(differences > error_bound * sigma + rounding)
    return Comparison(
        max_difference=max_difference,
        max_sigmas=max_sigmas,
        worst_node=worst_node,
        within_bound=within_bound,
        cost=cost,
        central_cost=central_cost,
        certified_global=certified,
    )


def _largest(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmax(values))
