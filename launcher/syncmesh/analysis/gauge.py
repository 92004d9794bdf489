"""What pins each component: its fixed nodes, a reference node, or a zero mean.

Differences leave a common shift open. Solvers hold one node, and a zero mean is applied afterwards
as `x - s^T x`, where `s` averages the datum's nodes. That turns a covariance `C` into `P C P^T`,
with `P = I - 1 s^T`. Where the group does not commute, the shift is composed on the left, and both
`1` and `s` become a matrix for each node.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from syncmesh.analysis.graph import component_members
from syncmesh.network.emulate import wrap_angles
from syncmesh.network.model import Floats, Indices, Mask, Network
from syncmesh_agent.spaces.lie_group import LieGroup
from syncmesh_agent.spaces.space import Space

_NUDGE = 1e-5


@dataclass(frozen=True, slots=True)
class Gauge:
    held: Mask
    """The nodes that a solve does not move: the fixed ones, and one in each other component."""
    values: Floats
    """A fixed node's known offset; the identity elsewhere."""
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
        values = np.tile(np.array(network.space.identity, dtype=float), (len(labels), 1))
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
    result, angles = np.array(values, dtype=float), slice(space.dimension - space.angles, None)
    result[..., angles] = wrap_angles(result[..., angles])
    return result


def deviations(space: Space, points: Floats, origins: Floats) -> Floats:
    """`Space.deviation` for arrays."""
    if isinstance(space, LieGroup):
        return space.steps_to(points, origins)
    return wrapped(space, points - origins)


def anchored(network: Network, gauge: Gauge, offsets: Floats, components: Mask) -> Floats:
    """Shift the nodes marked in `components`, so that their anchor has its held value."""
    space, anchors = network.space, gauge.anchors[network.component_labels]
    if isinstance(space, LieGroup):
        shifts = space.multiply(gauge.values[anchors], space.invert(offsets[anchors]))
        shifted = space.multiply(shifts, offsets)
    else:
        shifted = offsets - (offsets[anchors] - gauge.values[anchors])
    return np.where(components[:, None], shifted, offsets)


def in_gauge(network: Network, offsets: Floats) -> Floats:
    """Shift each component of `offsets`, such as the truth, into the network's gauge."""
    gauge = Gauge.of(network)
    return centred(network, gauge, anchored(network, gauge, offsets, np.ones_like(gauge.held)))


def centred(network: Network, gauge: Gauge, offsets: Floats) -> Floats:
    """Normalise the offsets, and remove the mean of the known ones where the gauge asks for it."""
    space = network.space
    if isinstance(space, LieGroup):
        offsets = offsets.copy()
        for nodes, members in _means(network, gauge, offsets):
            sums = _mean_terms(space, offsets[members]).sum(axis=0)
            shift = np.array(space.shift_to_zero_mean(sums.tolist(), len(members)))
            move = space.perturb(np.array(space.identity), shift)
            offsets[nodes] = space.multiply(move, offsets[nodes])
        return space.tidy(offsets)
    if gauge.centred.any():
        angles = slice(space.dimension - space.angles, None)
        counted = np.where(gauge.in_mean[:, None], offsets, np.nan)
        counts = np.maximum(component_sums(network, np.isfinite(counted).astype(float)), 1)
        mean = component_sums(network, counted) / counts
        mean[:, angles] = np.arctan2(
            component_sums(network, np.sin(counted[:, angles])),
            component_sums(network, np.cos(counted[:, angles])),
        )
        offsets = offsets - np.where(gauge.centred[:, None], mean, 0.0)
    return wrapped(space, offsets)


class Centring(NamedTuple):
    """`centred` to first order: an error `d` becomes `d - carries @ (sum of shares @ d)`."""

    shares: Floats
    carries: Floats


def centring(network: Network, gauge: Gauge, offsets: Floats) -> Centring | None:
    """At these centred offsets. None if no component has a zero mean."""
    space, unit = network.space, np.eye(network.space.dimension)
    if not gauge.centred.any():
        return None
    if not isinstance(space, LieGroup):
        pull = np.where(np.isfinite(offsets) & gauge.in_mean[:, None], 1.0, 0.0)
        angles = slice(space.dimension - space.angles, None)
        pull[:, angles] *= np.cos(np.nan_to_num(offsets[:, angles]))
        totals = component_sums(network, pull)
        shares = (
            np.divide(pull, totals, out=np.zeros_like(pull), where=totals != 0)[..., None] * unit
        )
        return Centring(shares, np.broadcast_to(unit, shares.shape))
    shares, carries = np.zeros((2, len(offsets), *unit.shape))
    for nodes, members in _means(network, gauge, offsets):
        shares[members], carries[nodes] = _group_centring(space, offsets[members], offsets[nodes])
    return Centring(shares, carries)


def _group_centring(group: LieGroup, members: Floats, points: Floats) -> Centring:
    identity, sums = np.array(group.identity), _mean_terms(group, members).sum(axis=0)

    def slopes(function: Callable[[Floats], Floats], size: int) -> Floats:
        changes = [function(nudge) - function(-nudge) for nudge in _NUDGE * np.eye(size)]
        return np.stack(changes, axis=-1) / (2 * _NUDGE)

    def shift(change: Floats) -> Floats:
        return np.array(group.shift_to_zero_mean((sums + change).tolist(), len(members)))

    def moves(step: Floats) -> Floats:
        return group.steps_to(group.multiply(group.perturb(identity, step), points), points)

    terms = slopes(lambda step: _mean_terms(group, group.perturb(members, step)), group.dimension)
    return Centring(-slopes(shift, len(sums)) @ terms, slopes(moves, group.dimension))


def _means(network: Network, gauge: Gauge, offsets: Floats) -> Iterator[tuple[Indices, Indices]]:
    """For each component with a zero mean: its nodes, and those of them that count."""
    counted = gauge.in_mean & np.isfinite(offsets).all(axis=1)
    for nodes in component_members(network):
        if counted[nodes].any():
            yield nodes, nodes[counted[nodes]]


def _mean_terms(space: Space, points: Floats) -> Floats:
    return np.array([space.mean_terms(point) for point in points.tolist()])


def component_sums(network: Network, values: Floats) -> Floats:
    """For each node, the sum of `values` over its component, leaving out NaN."""
    labels = network.component_labels
    totals = np.zeros((labels.max() + 1, *values.shape[1:]))
    np.add.at(totals, labels, np.nan_to_num(values))
    return totals[labels]
