"""Everything that `syncmesh analyze` says about a network."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import networkx as nx
import numpy as np

from syncmesh.analysis.analysis_options import AnalyzeOptions, check_positive
from syncmesh.analysis.assess import Assessment, assess
from syncmesh.analysis.central import solve_central
from syncmesh.analysis.controls import covariance_with_marks, with_marks
from syncmesh.analysis.covariance import read_covariance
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
from syncmesh.analysis.kirchhoff import KirchhoffCheck, check_kirchhoff
from syncmesh.analysis.models import model_of
from syncmesh.analysis.rounds import ExpectedRounds, expected_rounds
from syncmesh.analysis.von_mises import edge_information
from syncmesh.errors import InputError
from syncmesh.network.model import Floats, Network

FORMAT = 1
# Beyond this, the rounding of a determinant could change the count's last digit.
_MAX_EXACT_COUNT = 1e10
_JSON_KEYS = {"source": "from", "target": "to"}

Ends = list[str]
Coordinates = list[float | None]
Matrix = list[list[float]]


@dataclass(slots=True)
class MeasurementSplit:
    """One row, split into the part that the offsets explain and the rest."""

    source: str
    target: str
    value: Coordinates
    consistent: Coordinates
    residual: Coordinates
    standardised: Coordinates
    information: Matrix
    redundancy: float | None
    suspect: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class LabelledFisher:
    nodes: list[str]
    tree: list[Ends]
    instant: float | None
    node_matrix: Matrix
    tree_matrix: Matrix


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Analysis:
    """How well a network determines its offsets. The fields are the keys of `analyze --json`."""

    name: str
    space: str
    emulated: bool
    nodes: int
    links: int
    linked_pairs: int
    components: int
    cycles: int
    spanning_trees: int | None
    log_spanning_trees: float
    log_weighted_spanning_trees: float | None
    log_det_fisher: float | None
    log_det_fisher_tree: float | None
    scale_known: bool
    noise_scale: float | None
    chi_square: float | None
    dof: int
    p_value: float | None
    sigma_factor: float | None
    kirchhoff: KirchhoffCheck | None
    bridges: list[Ends]
    cut_nodes: list[str]
    isolated: list[str]
    undetermined: list[str]
    suspects: list[Ends]
    expected_rounds: ExpectedRounds | None
    sigma: dict[str, Coordinates]
    measurements: list[MeasurementSplit]
    fisher: LabelledFisher | None
    warnings: list[str]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `analyze --json` prints."""
        # `asdict` would copy every list of every row.
        keys = {_JSON_KEYS.get(one.name, one.name): one.name for one in fields(MeasurementSplit)}
        rows = [
            {key: getattr(row, name) for key, name in keys.items()} for row in self.measurements
        ]
        content = asdict(replace(self, measurements=[])) | {"measurements": rows}
        if self.fisher is None:
            del content["fisher"]
        return {"format": FORMAT} | content

    def __repr__(self) -> str:
        return f"<Analysis of {self.name}: {self.nodes:,} nodes, {self.links:,} links>"


def analysis_of(network: Network, options: AnalyzeOptions) -> Analysis:
    check_positive("--tol", options.tol)
    marked = with_marks(network)
    covariance = covariance_with_marks(marked, read_covariance(options.covariance, network))
    dense = fisher_matrices(marked, covariance)
    space = network.space
    if options.matrices and not space.commutes:
        raise InputError(f"--matrices needs a space that commutes, which {space.name} does not")
    if options.matrices and dense is None:
        raise InputError(
            f"--matrices needs 1 to {MAX_DENSE_UNKNOWNS:,} unknowns, and no undetermined node"
        )
    solution = solve_central(marked, covariance=covariance)
    fit = assess(marked, solution.offsets, covariance=covariance, sigmas=True)
    components = int(network.component_labels.max()) + 1
    trees = log_spanning_trees(network)
    bridges = bridge_rows(network, Gauge.of(replace(network, fixed={})).held)
    laws = rounds = None
    if space.commutes:
        laws = check_kirchhoff(marked, solution.offsets, fit.residuals, covariance)
        rounds = expected_rounds(network, options.tol, fit.noise_scale or 1.0)
    return Analysis(
        name=network.name,
        space=network.space.name,
        emulated=network.truth is not None,
        nodes=len(network.node_ids),
        links=len(network.tails),
        linked_pairs=len(linked_pairs(network)),
        components=components,
        cycles=len(network.tails) - len(network.node_ids) + components,
        spanning_trees=round(math.exp(trees)) if trees < math.log(_MAX_EXACT_COUNT) else None,
        log_spanning_trees=trees,
        log_weighted_spanning_trees=log_weighted_spanning_trees(network),
        log_det_fisher=log_det_fisher(marked, covariance, solution.offsets),
        log_det_fisher_tree=float(np.linalg.slogdet(dense.by_tree)[1]) if dense else None,
        scale_known=network.scale_known or covariance is not None,
        noise_scale=fit.noise_scale,
        chi_square=fit.chi_square,
        dof=fit.dof,
        p_value=fit.p_value,
        sigma_factor=fit.sigma_factor,
        kirchhoff=laws,
        bridges=[_ends(network, row) for row in np.flatnonzero(bridges).tolist()],
        cut_nodes=_cut_nodes(network),
        isolated=list(solution.isolated),
        undetermined=list(solution.undetermined),
        suspects=[_ends(marked, row) for row in fit.suspects],
        expected_rounds=rounds,
        sigma=dict(zip(network.node_ids, _listed(fit.sigma), strict=False)),
        measurements=_measurements(marked, solution.offsets, fit)[: len(network.tails)],
        fisher=_labelled(marked, dense) if options.matrices and dense else None,
        warnings=[*network.warnings, *fit.warnings],
        notes=list(network.notes),
    )


def _ends(network: Network, row: int) -> Ends:
    return [network.node_ids[network.tails[row]], network.node_ids[network.heads[row]]]


def _listed(values: Floats) -> list[Any]:
    """JSON has no NaN."""
    return list(np.where(np.isfinite(values), values, np.array(None)).tolist())


def _cut_nodes(network: Network) -> list[str]:
    graph = nx.Graph(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
    return [network.node_ids[node] for node in sorted(nx.articulation_points(graph))]


def _measurements(network: Network, offsets: Floats, fit: Assessment) -> list[MeasurementSplit]:
    ids = np.array(network.node_ids, dtype=object)
    if network.space.commutes:
        # An undetermined clock's rows have residuals, though it has no offset.
        consistent = wrapped(network.space, network.values - fit.residuals)
    else:
        model = model_of(network, Gauge.of(network).held, offsets)
        consistent = model.values_leaving(offsets, np.zeros_like(fit.residuals))
    rows = map(
        MeasurementSplit,
        ids[network.tails],
        ids[network.heads],
        _listed(network.values),
        _listed(consistent),
        _listed(fit.residuals),
        _listed(fit.standardised),
        _listed(edge_information(network)),
        _listed(fit.redundancy),
        np.isin(np.arange(len(network.tails)), fit.suspects).tolist(),
    )
    return list(rows)


def _labelled(network: Network, dense: FisherMatrices) -> LabelledFisher:
    return LabelledFisher(
        nodes=[network.node_ids[node] for node in dense.nodes],
        tree=[_ends(network, row) for row in dense.tree_rows],
        instant=dense.instant,
        node_matrix=dense.by_node.tolist(),
        tree_matrix=dense.by_tree.tolist(),
    )
