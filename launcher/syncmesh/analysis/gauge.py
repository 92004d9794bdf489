"""What pins each component: its fixed nodes, a reference node, or a zero mean.

Differences leave a common shift open. Solvers hold one node, and a zero mean is applied afterwards
as `x - s^T x`, where `s` averages the datum's nodes. That turns a covariance `C` into `P C P^T`,
with `P = I - 1 s^T`.
"""

from dataclasses import dataclass

import numpy as np

from syncmesh.network.emulate import wrap_angles
from syncmesh.network.model import Floats, Indices, Mask, Network
from syncmesh_agent.spaces.space import Space


@dataclass(frozen=True, slots=True)
class Gauge:
    held: Mask
    """The nodes that a solve does not move: the fixed ones, and one in each other component."""
    values: Floats
    """A fixed node's known offset; zero elsewhere."""
    anchors: Indices
    """One held node for each component."""
    floating: Mask
    """For each component, whether it has no fixed node."""
    centred: Mask
    """For each node, whether its component is shifted to zero mean after the solve."""
    in_mean: Mask
    """The nodes that count in that mean."""

    @classmethod
    def of(cls, network: Network) -> "Gauge":
        labels = network.component_labels
        values = np.zeros((len(labels), network.space.dimension))
        held = np.zeros(len(labels), dtype=bool)
        anchors = np.unique(labels, return_index=True)[1]
        floating = np.ones(len(anchors), dtype=bool)
        if network.reference is not None and network.reference in network.index:
            reference = network.index[network.reference]
            anchors[labels[reference]] = reference
        for name, value in reversed(list(network.fixed.items())):
            node = network.index[name]
            values[node], held[node] = value, True
            anchors[labels[node]], floating[labels[node]] = node, False
        held[anchors] = True
        centred = floating[labels] & network.zero_mean
        datum = np.zeros(len(labels), dtype=bool)
        datum[[network.index[name] for name in network.datum]] = True
        in_mean = centred & (datum | ~np.isin(labels, labels[datum]))
        return cls(held, values, anchors, floating, centred, in_mean)


def wrapped(space: Space, values: Floats) -> Floats:
    """A copy with the circular coordinates in [-pi, pi]. Small angles keep all their digits."""
    result = np.array(values, dtype=float)
    result[..., space.reals :] = wrap_angles(result[..., space.reals :])
    return result


def in_gauge(network: Network, offsets: Floats) -> Floats:
    """Shift each component of `offsets`, such as the truth, into the network's gauge."""
    gauge = Gauge.of(network)
    anchors = gauge.anchors[network.component_labels]
    return centred(network, gauge, offsets - (offsets[anchors] - gauge.values[anchors]))


def centred(network: Network, gauge: Gauge, offsets: Floats) -> Floats:
    """Wrap the phases, and remove the mean of the known offsets where the gauge asks for it."""
    if gauge.centred.any():
        reals = network.space.reals
        counted = np.where(gauge.in_mean[:, None], offsets, np.nan)
        counts = np.maximum(component_sums(network, np.isfinite(counted).astype(float)), 1)
        mean = component_sums(network, counted) / counts
        mean[:, reals:] = np.arctan2(
            component_sums(network, np.sin(counted[:, reals:])),
            component_sums(network, np.cos(counted[:, reals:])),
        )
        offsets = offsets - np.where(gauge.centred[:, None], mean, 0.0)
    return wrapped(network.space, offsets)


def mean_shares(network: Network, gauge: Gauge, offsets: Floats) -> Floats:
    """How far the mean that `centred` removes moves when each coordinate moves by one."""
    pull = np.where(np.isfinite(offsets) & gauge.in_mean[:, None], 1.0, 0.0)
    pull[:, network.space.reals :] *= np.cos(np.nan_to_num(offsets[:, network.space.reals :]))
    totals = component_sums(network, pull)
    shares = np.zeros_like(pull)
    np.divide(pull, totals, out=shares, where=gauge.centred[:, None] & (totals != 0))
    return shares


def component_sums(network: Network, values: Floats) -> Floats:
    """For each node, the sum of `values` over its component, leaving out NaN."""
    labels = network.component_labels
    totals = np.zeros((labels.max() + 1, *values.shape[1:]))
    np.add.at(totals, labels, np.nan_to_num(values))
    return totals[labels]
