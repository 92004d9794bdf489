"""Each test checks a corrected formula against an independent answer, and that the version in
"Estimation and Registration on Graphs" misses that answer."""

import math
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import i0, i1

from syncmesh.analysis.assess import assess
from syncmesh.analysis.central import solve_central
from syncmesh.analysis.fisher import fisher_matrices, log_det_fisher, log_spanning_trees
from syncmesh.analysis.sweep import sweep_noise
from syncmesh.network.emulate import redraw
from tests.support.analysis import build, incidence, load, random_definite, spanning_trees

PAIRS = [(0, 1), (2, 1), (2, 3), (3, 4), (4, 2), (3, 1)]
D_W = incidence(build(PAIRS))[1:]
L_W = D_W @ D_W.T
TREES = len(spanning_trees(build(PAIRS)))


def edge_fisher(kappa):
    return kappa * i1(kappa) / i0(kappa)


def test_the_covariance_is_the_inverse_laplacian():
    sigma = 0.5
    noise = np.random.default_rng(0).normal(0, sigma, (len(PAIRS), 20_000))
    observed = np.linalg.lstsq(D_W.T, noise, rcond=None)[0].var(axis=1)
    ours = assess(build(PAIRS, weights=sigma**-2), np.zeros((5, 1))).sigma[1:, 0] ** 2
    assert ours == pytest.approx(observed, rel=0.04)
    assert np.diag(L_W / sigma**2) != pytest.approx(observed, rel=0.5)


def test_tree_coordinates_need_the_inverse_of_the_tree_incidence():
    found = fisher_matrices(build(PAIRS, weights=4.0))
    d_ws = D_W[:, found.tree_rows]
    # The tree differences are D_WS^T x, and their covariance is the inverse of F^S.
    covariance = d_ws.T @ np.linalg.inv(4 * L_W) @ d_ws
    np.testing.assert_allclose(found.by_node, 4 * L_W)
    np.testing.assert_allclose(found.by_tree @ covariance, np.eye(4), atol=1e-12)
    assert not np.allclose(4 * d_ws.T @ L_W @ d_ws @ covariance, np.eye(4), atol=0.5)


def test_the_product_of_eigenvalues_is_n_times_the_trees():
    full = incidence(build(PAIRS))
    assert math.exp(log_spanning_trees(build(PAIRS))) == pytest.approx(TREES)
    assert np.linalg.eigvalsh(full @ full.T)[1:].prod() == pytest.approx(5 * TREES)


def test_the_oblique_projection_removes_r_times_a_cycle():
    covariance = random_definite(np.random.default_rng(0), len(PAIRS))
    cycle = null_space(D_W)[:, 0]

    def size_of_fit(values):
        return np.abs(solve_central(build(PAIRS, values), covariance=covariance).offsets).max()

    assert size_of_fit(covariance @ cycle) < 1e-12
    assert size_of_fit(np.linalg.solve(covariance, cycle)) > 0.01


def test_a_common_kappa_enters_the_determinant_once_for_each_free_node():
    network = build(PAIRS, weights=3.0, space="phase")
    enumerated = sum(edge_fisher(3.0) ** len(tree) for tree in spanning_trees(network))
    assert math.exp(log_det_fisher(network)) == pytest.approx(enumerated)
    assert edge_fisher(3.0) * TREES != pytest.approx(enumerated, rel=0.5)


def test_the_trace_of_the_bound_is_that_of_the_inverse_laplacian():
    noise = np.random.default_rng(0).vonmises(0, 50, (len(PAIRS), 20_000))
    observed = np.linalg.lstsq(D_W.T, noise, rcond=None)[0].var(axis=1).sum()
    ours = (assess(build(PAIRS, weights=50.0, space="phase"), np.zeros((5, 1))).sigma ** 2).sum()
    assert ours == pytest.approx(np.trace(np.linalg.inv(L_W)) / edge_fisher(50))
    assert ours == pytest.approx(observed, rel=0.04)
    assert np.trace(L_W) / edge_fisher(50) != pytest.approx(observed, rel=0.5)


def test_the_circular_error_leaves_out_the_common_turn():
    network, rng = load("regular:31", space="phase", kappa=10), np.random.default_rng(0)
    errors = [solve_central(redraw(network, rng)).offsets - network.truth for _ in range(60)]
    observed = np.mean(1 - np.abs(np.exp(1j * np.array(errors)[:, 1:]).mean(axis=1)) ** 2)
    bound = sweep_noise(network, "kappa", [10], ["ml"], trials=2).points[0].bound
    reduced = incidence(network)[1:]
    trace = np.trace(np.linalg.inv(edge_fisher(10) * reduced @ reduced.T))
    assert bound == pytest.approx(observed, rel=0.1)
    assert trace > trace / 30 > 1.5 * observed


def test_no_simple_graph_of_five_nodes_has_two_spanning_trees():
    graphs = [graph for graph in nx.graph_atlas_g() if len(graph) == 5 and nx.is_connected(graph)]
    counts = {round(math.exp(log_spanning_trees(build(list(graph.edges))))) for graph in graphs}
    assert counts == {len(spanning_trees(build(list(graph.edges)))) for graph in graphs}
    assert sorted(counts)[:2] == [1, 3]


def test_every_test_that_the_manual_maps_to_the_paper_exists():
    root = Path(__file__).parents[3]
    named = set(re.findall(r"`(test_\w+)`", (root / "docs" / "paper.md").read_text()))
    sources = "".join(path.read_text() for path in (root / "tests").rglob("test_*.py"))
    assert len(named) > 30
    assert named - set(re.findall(r"def (test_\w+)", sources)) == set()
