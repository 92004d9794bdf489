"""Compare the agents' offsets with a central solution of the same problem.

    difference in sigmas = max over coordinates of |x - x_central| / sigma

must not exceed the agents' bound. A robust run's bound is for its own final weights, which may
themselves be wrong. So it is also compared with a robust solve that knows nothing of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from syncmesh.analysis.assess import assess
from syncmesh.analysis.central import maximiser_of, solve_central
from syncmesh.analysis.gauge import Gauge, anchored, deviations
from syncmesh.analysis.least_squares import EPSILON
from syncmesh.analysis.likelihood import MIN_TRUST
from syncmesh.analysis.maximiser import SAME_COST
from syncmesh.analysis.models import likelihood_of, model_of
from syncmesh.analysis.robust import cauchy_loss
from syncmesh.network.model import Floats, Network

# Two sound robust estimators differ by a fraction of a sigma.
_ROBUST_SLACK = 3.0
# In -2 log likelihood: less than this is no reason to prefer one answer.
_EQUAL_LOSS = 4.0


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
    """At the given offsets: the sum of `kappa (1 - cos residual)`, or poses' chordal cost."""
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
    network = network if trust is None else _frozen(network, trust, offsets)
    space, gauge = network.space, Gauge.of(network)
    spectral = method == "eigen" and not space.linear
    linked = np.r_[network.tails, network.heads]
    whole = not space.linear and bool(np.isfinite(offsets[linked]).all())
    # The solver holds one node of a zero-mean component at zero, and centres afterwards.
    start = anchored(network, gauge, offsets, gauge.centred)
    start = np.where(gauge.held[:, None], gauge.values, start)
    central = solve_central(
        network,
        estimator="eigen-q" if spectral else "ml",
        beta=beta,
        near=start if whole and not spectral else None,
    ).offsets

    cost = central_cost = certified = None
    if whole:
        search, part = maximiser_of(network)
        cost, central_cost = (float(search.costs(x[:, part]).sum()) for x in (offsets, central))
        if not spectral:
            summit = search.climb(start[:, part])
            certified = search.certify(summit)
            if search.costs(summit).sum() > central_cost * (1 + SAME_COST) + EPSILON:
                certified = False

    comparison = _compare(network, offsets, central, sigma, error_bound)
    return replace(comparison, cost=cost, central_cost=central_cost, certified_global=certified)


def _frozen(network: Network, trust: Floats, offsets: Floats) -> Network:
    """With these shares of its weights. A row that must keep more, for the sake of the solver, is
    moved towards the fit, so that it pulls no harder."""
    shares = np.maximum(trust, MIN_TRUST)
    values = network.values
    if (shares > trust).any():
        model = model_of(network, Gauge.of(network).held, offsets)
        state = model.state_of(offsets)
        nearer = model.values_leaving(state, model.residuals(state) * (trust / shares)[:, None])
        values = np.where((shares > trust)[:, None] & np.isfinite(nearer), nearer, values)
    return replace(network, values=values, weights=network.weights * shares[:, None, None])


def verify_robustly(network: Network, offsets: Floats) -> Comparison:
    """Out of bounds means far from the central robust answer, and a worse fit by its own loss."""
    central = solve_central(network, robust=True)
    found = assess(network, central.offsets, trust=central.trust, sigmas=True)
    sigma = found.sigma * (found.sigma_factor or 1.0)
    if found.guesswork:
        sigma[found.guesswork.nodes] = np.nan
    comparison = _compare(network, offsets, central.offsets, sigma, _ROBUST_SLACK)
    held = Gauge.of(network).held
    likelihood, model = likelihood_of(network, held), model_of(network, held, central.offsets)
    theirs, ours = (likelihood.squares(model.state_of(x)) for x in (offsets, central.offsets))
    known = np.isfinite(theirs + ours)
    loss, central_loss = (cauchy_loss(network, q[known], central.variance) for q in (theirs, ours))
    if comparison.within_bound is False and loss < central_loss + _EQUAL_LOSS:
        return replace(comparison, within_bound=None)
    return comparison


def _compare(
    network: Network, offsets: Floats, central: Floats, sigma: Floats, bound: float | None
) -> Comparison:
    differences = np.abs(deviations(network.space, offsets, central))
    scaled = differences / np.where(sigma > 0, sigma, np.nan)
    max_difference, max_sigmas = _largest(differences), _largest(scaled)
    worst_node = within_bound = None
    if max_difference is not None:
        ranked = differences if max_sigmas is None else scaled
        worst_node = network.node_ids[int(np.nanargmax(ranked)) // network.space.dimension]
    if bound is not None and max_sigmas is not None:
        rounding = 16 * EPSILON * np.nanmax(np.abs(central), axis=0)[: sigma.shape[1]]
        within_bound = not np.any(differences > bound * sigma + rounding)
    return Comparison(
        max_difference=max_difference,
        max_sigmas=max_sigmas,
        worst_node=worst_node,
        within_bound=within_bound,
    )


def _largest(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmax(values))
