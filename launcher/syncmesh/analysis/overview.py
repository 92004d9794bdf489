"""Everything that `syncmesh analyze` says about a network, as plain data."""

import math
from dataclasses import asdict, replace
from typing import Any

import networkx as nx
import numpy as np

from syncmesh.analysis.assess import Assessment, assess
from syncmesh.analysis.central import solve_central
from syncmesh.analysis.fisher import (
    MAX_DENSE_UNKNOWNS,
    FisherMatrices,
    fisher_matrices,
    log_det_fisher,
    log_spanning_trees,
    log_weighted_spanning_trees,
)
from syncmesh.analysis.gauge import Gauge, wrapped
from syncmesh.analysis.graph import bridge_rows, linked_pairs
from syncmesh.analysis.kirchhoff import check_kirchhoff
from syncmesh.analysis.rounds import expected_rounds
from syncmesh.analysis.von_mises import edge_information
from syncmesh.errors import InputError
from syncmesh.network.model import Floats, Network

FORMAT = 1
# Beyond this, the rounding of a determinant could change the count's last digit.
_MAX_EXACT_COUNT = 1e10


def overview(
    network: Network, *, tol: float, covariance: Floats | None = None, matrices: bool = False
) -> dict[str, Any]:
    """`tol` is for the expected rounds; `matrices` adds the Fisher matrices themselves."""
    dense = fisher_matrices(network, covariance)
    if matrices and dense is None:
        raise InputError(
            f"--matrices needs 1 to {MAX_DENSE_UNKNOWNS:,} unknowns, and no undetermined node"
        )
    solution = solve_central(network, covariance=covariance)
    fit = assess(network, solution.offsets, covariance=covariance, sigmas=True)
    components = int(network.component_labels.max()) + 1
    trees = log_spanning_trees(network)
    bridges = bridge_rows(network, Gauge.of(replace(network, fixed={})).held)
    summary = {
        "format": FORMAT,
        "name": network.name,
        "space": network.space.name,
        "emulated": network.truth is not None,
        "nodes": len(network.node_ids),
        "links": len(network.tails),
        "linked_pairs": len(linked_pairs(network)),
        "components": components,
        "cycles": len(network.tails) - len(network.node_ids) + components,
        "spanning_trees": round(math.exp(trees)) if trees < math.log(_MAX_EXACT_COUNT) else None,
        "log_spanning_trees": trees,
        "log_weighted_spanning_trees": log_weighted_spanning_trees(network),
        "log_det_fisher": log_det_fisher(network, covariance),
        "log_det_fisher_tree": dense and float(np.linalg.slogdet(dense.by_tree)[1]),
        "scale_known": network.scale_known or covariance is not None,
        "noise_scale": fit.noise_scale,
        "chi_square": fit.chi_square,
        "dof": fit.dof,
        "p_value": fit.p_value,
        "kirchhoff": asdict(check_kirchhoff(network, solution.offsets, fit.residuals, covariance)),
        "bridges": [_ends(network, row) for row in np.flatnonzero(bridges).tolist()],
        "cut_nodes": _cut_nodes(network),
        "isolated": list(solution.isolated),
        "undetermined": list(solution.undetermined),
        "suspects": [_ends(network, row) for row in fit.suspects],
        "expected_rounds": asdict(expected_rounds(network, tol, fit.noise_scale or 1.0)),
        "sigma": dict(zip(network.node_ids, _listed(fit.sigma), strict=True)),
        "measurements": _measurements(network, fit),
    }
    if matrices and dense:
        summary["fisher"] = _matrices(network, dense)
    return summary


def _ends(network: Network, row: int) -> list[str]:
    return [network.node_ids[network.tails[row]], network.node_ids[network.heads[row]]]


def _listed(values: Floats) -> list[Any]:
    """JSON has no NaN."""
    return list(np.where(np.isfinite(values), values, np.array(None)).tolist())


def _cut_nodes(network: Network) -> list[str]:
    graph = nx.Graph(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
    return [network.node_ids[node] for node in sorted(nx.articulation_points(graph))]


def _measurements(network: Network, fit: Assessment) -> list[dict[str, Any]]:
    ids = np.array(network.node_ids, dtype=object)
    columns = {
        "from": ids[network.tails],
        "to": ids[network.heads],
        "value": _listed(network.values),
        "consistent": _listed(wrapped(network.space, network.values - fit.residuals)),
        "residual": _listed(fit.residuals),
        "standardised": _listed(fit.standardised),
        "information": _listed(edge_information(network)),
        "redundancy": _listed(fit.redundancy),
        "suspect": np.isin(np.arange(len(network.tails)), fit.suspects).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _matrices(network: Network, dense: FisherMatrices) -> dict[str, Any]:
    return {
        "nodes": [network.node_ids[node] for node in dense.nodes],
        "tree": [_ends(network, row) for row in dense.tree_rows],
        "instant": dense.instant,
        "node_matrix": dense.by_node.tolist(),
        "tree_matrix": dense.by_tree.tolist(),
    }
