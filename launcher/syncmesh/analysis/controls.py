"""Control points: fixed nodes that are known only to within a sigma.

A control value `c` with covariance `S` adds `(x - c)^T S^-1 (x - c)` to the cost. That is the cost
of a link which measures zero from a *mark*, an extra node fixed at `c`. With its marks and their
links, a network has only exact fixed nodes, and every solver and test applies to it unchanged.

A clock's row measures one number, so its control is two rows, at times `+-T` with
`T = sigma_offset / sigma_drift` and weight `1 / (2 sigma_offset^2)`. Together they give `S^-1`.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from syncmesh.analysis.graph import isolated_nodes
from syncmesh.network.model import Floats, Network


def with_marks(network: Network) -> Network:
    """The marks come after the network's own nodes, and their rows after its own rows."""
    isolated = isolated_nodes(network) if network.fixed_sigmas else ()
    controls = [node for node in network.fixed_sigmas if not isolated[network.index[node]]]
    if not controls:
        return network
    marks = [_mark_name(node, network) for node in controls]
    tails = len(network.node_ids) + np.arange(len(controls))
    heads = np.array([network.index[node] for node in controls])
    known = np.array([network.fixed[node] for node in controls])
    sigmas = np.array([network.fixed_sigmas[node] for node in controls])
    times = network.times
    if times is None:
        weights = np.eye(sigmas.shape[1]) / sigmas[:, None] ** 2
    else:
        tails, heads = np.repeat(tails, 2), np.repeat(heads, 2)
        weights = np.repeat(0.5 / sigmas[:, 0] ** 2, 2)[:, None, None]
        reach = np.outer(sigmas[:, 0] / sigmas[:, 1], (-1, 1)).ravel()
        times = np.r_[times, reach - network.time_origin]
    adjusted = set(controls)
    fixed = {node: value for node, value in network.fixed.items() if node not in adjusted}
    return replace(
        network,
        node_ids=(*network.node_ids, *marks),
        tails=np.r_[network.tails, tails],
        heads=np.r_[network.heads, heads],
        values=np.r_[
            network.values,
            np.tile(network.space.identity[: network.space.value_size], (len(tails), 1)),
        ],
        weights=np.r_[network.weights, weights],
        times=times,
        fixed=fixed | dict(zip(marks, map(tuple, known.tolist()), strict=True)),
        fixed_sigmas={},
        row_labels=None,
        truth=None if network.truth is None else np.r_[network.truth, known],
    )


def _mark_name(node: str, network: Network) -> str:
    name = f"{node} (control)"
    while name in network.index:
        name += "'"
    return name


def offsets_with_marks(marked: Network, offsets: Floats) -> Floats:
    """From the offsets of the network's own nodes."""
    marks = [marked.fixed[node] for node in marked.node_ids[len(offsets) :]]
    return np.vstack((offsets, *marks))


def covariance_with_marks(marked: Network, covariance: Floats | None) -> Floats | None:
    """From the covariance of the network's own rows."""
    if covariance is None:
        return None
    controls = marked.weights[len(covariance) // marked.weights.shape[1] :]
    return np.asarray(block_diag(covariance, *np.linalg.inv(controls)))
