"""Check a split of the measurements into a consistent part and a residual against both laws.

voltage:  the consistent parts sum to zero around every cycle
current:  D W residual = 0 at every node that is not fixed
"""

from dataclasses import dataclass, replace

import numpy as np

from syncmesh.analysis.gauge import Gauge, wrapped
from syncmesh.analysis.graph import spanning_forest, strengths
from syncmesh.analysis.least_squares import EPSILON, least_squares
from syncmesh.analysis.models import model_of
from syncmesh.analysis.von_mises import cost_derivatives
from syncmesh.network.model import Floats, Network

_TOLERANCE = 1e-6


@dataclass(frozen=True, slots=True, kw_only=True)
class KirchhoffCheck:
    voltage: float | None
    """The largest sum of the consistent part around a cycle. None for clocks, whose rows belong
    to different times."""
    current: float
    """The largest net weighted residual at a node that is not fixed, over the node's total weight:
    the step that the node would still take."""
    holds: bool
    """Both are as small as rounding allows."""


def check_kirchhoff(
    network: Network, offsets: Floats, residuals: Floats, covariance: Floats | None = None
) -> KirchhoffCheck:
    known = np.abs(np.r_[network.values.ravel(), np.nan_to_num(offsets).ravel()])
    rounding = 100 * EPSILON * known.max(initial=0.0) * np.sqrt(len(network.node_ids))
    allowed = _TOLERANCE * np.abs(residuals).max(initial=0.0) + rounding
    voltage = None if network.space.timed else _voltage(network, network.values - residuals)
    current = _current(network, residuals, covariance)
    holds = bool(max(voltage or 0.0, current) <= allowed)
    return KirchhoffCheck(voltage=voltage, current=current, holds=holds)


def _voltage(network: Network, consistent: Floats) -> float:
    """Each row outside a spanning tree closes one cycle, and these cycles span all others."""
    forest = spanning_forest(network, Gauge.of(replace(network, fixed={})).held)
    steps = forest.signs[:, None] * consistent[forest.rows]
    zero = np.zeros(len(network.node_ids))
    sums = np.column_stack([forest.sum_down(zero, step) for step in steps.T])
    around = wrapped(network.space, consistent - (sums[network.heads] - sums[network.tails]))
    return float(np.abs(around).max(initial=0.0))


def _current(network: Network, residuals: Floats, covariance: Floats | None) -> float:
    model = model_of(network, np.array([node in network.fixed for node in network.node_ids]))
    problem = least_squares(model, network.weights, covariance)
    currents = problem.weigh(residuals)
    if network.space.angles:
        reals = network.space.lengths
        torus = network.weights[:, reals:, reals:]
        currents[:, reals:] = cost_derivatives(torus, residuals[:, reals:])[0]
    totals = strengths(network, np.einsum("eii->e", problem.weights))[np.nonzero(model.free)[0]]
    steps = np.abs(model.gather(currents)) / np.where(totals > 0, totals, 1.0)
    if network.times is not None:
        # A drift's current is a weighted residual times a time.
        steps /= np.array([1.0, np.ptp(network.times) or 1.0])[np.nonzero(model.free)[1]]
    return float(steps.max(initial=0.0))
