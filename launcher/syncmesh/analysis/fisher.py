"""Fisher information in node and spanning-tree coordinates, and the counts of spanning trees.

    F = D_W W D_W^T        along a tree S:  D_WS^-1 F D_WS^-T

`D_W` is the incidence matrix without the held nodes, and `D_WS` its columns on the tree. As
`det D_WS = +-1`, both have one determinant. With one held node that is the sum, over all spanning
trees, of the product of their weights (the matrix-tree theorem).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import bsr_array

from syncmesh.analysis.gauge import Gauge
from syncmesh.analysis.graph import Forest, spanning_forest
from syncmesh.analysis.least_squares import LeastSquares, least_squares
from syncmesh.analysis.linear_model import DifferenceModel
from syncmesh.analysis.models import model_of
from syncmesh.analysis.von_mises import edge_information
from syncmesh.network.model import Floats, Indices, Mask, Network
from syncmesh_agent.spaces.product import Product

MAX_DENSE_UNKNOWNS = 1000
"""The matrix in tree coordinates is dense, so it is only formed up to this size."""


@dataclass(frozen=True, slots=True, kw_only=True)
class FisherMatrices:
    """Both list a node's or a tree row's coordinates next to each other."""

    nodes: Indices
    """The nodes that are not held."""
    tree_rows: Indices
    """For each of them, the row that leads towards a held node."""
    instant: float | None
    """For clocks, the time of the offsets: the middle of the measurements."""
    by_node: Floats
    by_tree: Floats
    """For the true differences along `tree_rows`, each in its row's direction."""


def log_spanning_trees(network: Network) -> float:
    """Repeated rows count as parallel links. Components' counts are multiplied."""
    unit = np.ones((len(network.tails), 1, 1))
    plain = replace(network, space=Product(), weights=unit, fixed={})
    return LeastSquares(DifferenceModel(plain, Gauge.of(plain).held), unit).factor.log_determinant


def log_weighted_spanning_trees(network: Network) -> float | None:
    """Each tree counts with the product of its rows' information. Vectors have multi-trees."""
    return log_det_fisher(replace(network, fixed={})) if network.space.commutes else None


def log_det_fisher(
    network: Network, covariance: Floats | None = None, offsets: Floats | None = None
) -> float | None:
    """Of the offsets that are not held. None if some are undetermined. Poses need `offsets`."""
    problem = _problem(network, Gauge.of(network).held, covariance, offsets)
    return None if problem.model.undetermined.any() else problem.factor.log_determinant


def fisher_matrices(network: Network, covariance: Floats | None = None) -> FisherMatrices | None:
    """None above the dense limit, if no offset is free or some are undetermined, and for poses."""
    if not network.space.commutes:
        return None
    held = Gauge.of(network).held
    problem = _problem(network, held, covariance)
    model = problem.model
    if not 0 < model.size <= MAX_DENSE_UNKNOWNS or model.undetermined.any():
        return None
    instant = None
    if network.times is not None:
        instant = float(network.time_origin + (network.times.min() + network.times.max()) / 2)
    blocks = np.linalg.inv(model.to_instant(instant or 0.0)[~held])
    to_state = bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))
    by_node = (to_state.T @ problem.factor.matrix @ to_state).toarray()

    forest = spanning_forest(network, held)
    paths = np.kron(_paths(forest, held), np.eye(network.space.dimension))
    return FisherMatrices(
        nodes=np.flatnonzero(~held),
        tree_rows=forest.rows[np.argsort(forest.nodes)],
        instant=instant,
        by_node=by_node,
        by_tree=paths.T @ by_node @ paths,
    )


def _problem(
    network: Network, held: Mask, covariance: Floats | None, offsets: Floats | None = None
) -> LeastSquares:
    return least_squares(model_of(network, held, offsets), edge_information(network), covariance)


def _paths(forest: Forest, held: Mask) -> Floats:
    """`D_WS^-T`: each free node's offset as a signed sum of the differences along the tree."""
    place = np.cumsum(~held) - 1
    paths = np.zeros((len(forest.nodes),) * 2)
    for node, parent, sign in zip(forest.nodes, forest.parents, forest.signs, strict=True):
        if not held[parent]:
            paths[place[node]] = paths[place[parent]]
        paths[place[node], place[node]] = sign
    return paths
