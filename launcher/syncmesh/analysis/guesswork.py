"""Where a robust answer is only a guess.

If setting rows aside leaves another row with no redundancy, nothing confirms that row: it could as
well be the bad one. Random errors `z` find such rows, since `z - J F^-1 J^T W z` is zero on them
alone. Errors on just those rows, and on the ones set aside, then move just the nodes in doubt.
"""

from typing import NamedTuple

import numpy as np

from syncmesh.analysis.gauge import Gauge, component_sums
from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.network.model import Floats, Mask, Network

_PROBES = 3
# Far above what leaks through rows set aside, and far below what any real redundancy lets show.
_TRACE = 1e-5
# Rows agree if they differ by less than this many of their sigmas.
_ALIKE = 4.0


class Guesswork(NamedTuple):
    rows: Mask
    """Kept, but confirmed by no more rows than contradict them."""
    nodes: Mask


def find_guesswork(
    stated: LeastSquares,
    kept: LeastSquares,
    dropped: Mask,
    residuals: Floats,
    gauge: Gauge,
    scale: float,
) -> Guesswork:
    """`kept` is `stated` with next to no weight on the `dropped` rows. `scale` is the noise's."""
    model, network = stated.model, stated.model.network
    sigmas = np.sqrt(stated.noise_variances())
    probes = np.random.default_rng(0).standard_normal((_PROBES, *sigmas.shape)) * sigmas

    def unconfirmed(problem: LeastSquares) -> Mask:
        shown = [problem.unexplained(probe * ~dropped[:, None]) / sigmas for probe in probes]
        return np.asarray(np.abs(shown).max(axis=(0, 2)) < _TRACE)

    rows = unconfirmed(kept) & ~unconfirmed(stated) & ~dropped
    usual, moved = (
        np.abs([kept.step(probe * among[:, None]) for probe in probes]).max(axis=0)
        for among in (np.ones_like(rows), rows | dropped)
    )
    nodes = (moved > _TRACE * usual).any(axis=1) & model.free.any(axis=1)

    outvoted = _outvoted(network, dropped, residuals, _ALIKE * scale * sigmas)
    rows |= (outvoted[network.tails] | outvoted[network.heads]) & ~dropped
    nodes |= outvoted & ~gauge.held
    # If the zero itself is in doubt, so is every node that counts from it.
    zeros = np.where(gauge.centred, (nodes | outvoted) & gauge.in_mean, outvoted & gauge.held)
    nodes |= (component_sums(network, zeros.astype(float)) > 0) & (gauge.centred | ~gauge.held)
    return Guesswork(rows, nodes)


def _outvoted(network: Network, dropped: Mask, residuals: Floats, slack: Floats) -> Mask:
    """Nodes where as many dropped rows agree with each other as there are kept ones."""
    size = len(network.node_ids)
    ends, aside = np.r_[network.tails, network.heads], np.tile(dropped, 2)
    kept = np.bincount(ends[~aside], minlength=size)
    ends, votes, slack = (
        ends[aside],
        np.r_[-residuals, residuals][aside],
        np.r_[slack, slack][aside],
    )
    outvoted = np.zeros(size, dtype=bool)
    for node in np.flatnonzero((np.bincount(ends, minlength=size) >= kept) & (kept > 1)):
        own, margins = votes[ends == node], slack[ends == node]
        agree = (np.abs(own[:, None] - own) < np.hypot(margins[:, None], margins)).all(axis=2)
        outvoted[node] = agree.sum(axis=1).max() >= kept[node]
    return outvoted
