"""The determinant identities, against enumeration of trees and multi-trees."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import i0, i1

import syncmesh
from syncmesh.analysis.fisher import (
    log_det_fisher,
    log_spanning_trees,
    log_weighted_spanning_trees,
)
from syncmesh.analysis.kirchhoff import check_kirchhoff
from syncmesh.analysis.rounds import expected_rounds
from syncmesh.analysis.von_mises import edge_information
from syncmesh.backends.sim import simulate
from syncmesh_agent.solver.setup import Settings
from tests.support.analysis import (
    build,
    dense_fit,
    design_matrix,
    incidence,
    load,
    random_definite,
    random_network,
    random_pairs,
    spanning_trees,
)


def sum_over_multi_trees(network, precision, pairs=True):
    """Cauchy-Binet: one spanning tree for each coordinate, on both sides of the minor."""
    dimension, reduced = network.space.dimension, incidence(network)[1:]
    terms = [
        (
            [row * dimension + part for part, tree in enumerate(trees) for row in tree],
            math.prod(round(np.linalg.det(reduced[:, tree])) for tree in trees),
        )
        for trees in itertools.product(spanning_trees(network), repeat=dimension)
    ]
    both = itertools.product(terms, terms) if pairs else zip(terms, terms, strict=True)
    return sum(s * t * np.linalg.det(precision[np.ix_(a, b)]) for (a, s), (b, t) in both)


@pytest.mark.parametrize("seed", range(6))
def test_plain_and_weighted_trees(seed):
    network = random_network(np.random.default_rng(seed), 6, 4)
    trees = spanning_trees(network)
    weighted = sum(network.weights[list(tree)].prod() for tree in trees)
    summary = syncmesh.analyze(network).to_dict()
    assert summary["spanning_trees"] == len(trees)
    for key in ("log_weighted_spanning_trees", "log_det_fisher", "log_det_fisher_tree"):
        assert summary[key] == pytest.approx(math.log(weighted))


def test_counts_do_not_overflow():
    network = load("complete:200", sigma=1e-9)
    assert log_spanning_trees(network) == pytest.approx(198 * math.log(200))
    assert log_det_fisher(network) == pytest.approx(198 * math.log(200) + 199 * math.log(1e18))


def test_components_multiply_and_fixed_nodes_change_only_the_information():
    pairs = [(0, 1), (1, 2), (2, 0), (3, 4), (3, 4)]
    network = build(pairs, size=6, fixed={"0": (0.0,), "1": (0.0,)})
    assert log_spanning_trees(network) == pytest.approx(math.log(3 * 2))
    assert log_weighted_spanning_trees(network) == pytest.approx(math.log(3 * 2))
    assert log_det_fisher(network) == pytest.approx(math.log(2 * 2))


@pytest.mark.parametrize("dimension", [1, 2])
def test_correlated_noise_sums_over_pairs_of_multi_trees(dimension):
    rng = np.random.default_rng(dimension)
    network = random_network(rng, 4, 2, dimension)
    covariance = random_definite(rng, network.values.size)
    expected = sum_over_multi_trees(network, np.linalg.inv(covariance))
    assert log_det_fisher(network, covariance) == pytest.approx(math.log(expected))


def test_equal_covariances_factor_out():
    weight = random_definite(np.random.default_rng(0), 3)
    network = build(random_pairs(np.random.default_rng(0), 5, 3), weights=weight, space="R3")
    expected = len(spanning_trees(network)) ** 3 * np.linalg.det(weight) ** 4
    assert log_det_fisher(network) == pytest.approx(math.log(expected))


def test_uncoupled_coordinates_sum_over_single_multi_trees():
    rng = np.random.default_rng(0)
    pairs = random_pairs(rng, 4, 2)
    weights, kappas = rng.uniform(0.5, 5, (2, len(pairs)))
    matrices = [np.diag(row) for row in zip(weights, kappas, strict=True)]
    network = build(pairs, weights=matrices, space="R1xT1")
    information = np.diag(np.column_stack([weights, kappas * i1(kappas) / i0(kappas)]).ravel())
    expected = sum_over_multi_trees(network, information, pairs=False)
    assert log_det_fisher(network) == pytest.approx(math.log(expected))


@pytest.mark.parametrize("options", [{"space": "R2"}, {"space": "T2", "coupling": 8}], ids=str)
def test_coupled_coordinates_need_pairs_of_multi_trees_even_on_independent_links(options):
    network = load("ring:3", **options)
    if not network.space.angles:
        network.weights[:] = [[2, 1], [1, 2]]
    information = block_diag(*edge_information(network))
    determinant = math.exp(log_det_fisher(network))
    assert determinant == pytest.approx(sum_over_multi_trees(network, information))
    assert determinant != pytest.approx(sum_over_multi_trees(network, information, False), rel=0.05)


def test_clock_information():
    network = load("ring:4", space="clock", sigma=0.5)
    matrix = design_matrix(network)[:, 2:]
    summary = syncmesh.analyze(network).to_dict()
    expected = pytest.approx(np.linalg.slogdet(4 * matrix.T @ matrix)[1])
    assert summary["log_det_fisher"] == expected
    assert summary["log_det_fisher_tree"] == expected
    assert log_det_fisher(build([(0, 1)], space="clock", times=[1])) is None


@pytest.mark.parametrize("space", ["real", "R2", "phase", "R1xT1", "clock"])
def test_the_split_obeys_both_laws(space):
    network = load("geometric:15", space=space)
    summary = syncmesh.analyze(network).to_dict()
    assert summary["kirchhoff"]["holds"]
    consistent, residuals = (
        np.array([row[key] for row in summary["measurements"]])
        for key in ("consistent", "residual")
    )
    np.testing.assert_allclose(np.exp(1j * (consistent + residuals)), np.exp(1j * network.values))
    currents = np.sin(residuals) if space == "phase" else residuals
    np.testing.assert_allclose(incidence(network) @ currents[:, 0], 0, atol=1e-9)
    redundancy = sum(row["redundancy"] for row in summary["measurements"])
    assert redundancy * network.space.measured == pytest.approx(summary["dof"])


def test_a_wrong_split_breaks_each_law():
    network = build([(0, 1), (1, 2), (2, 0)], [1, 1, 1])
    offsets = np.zeros((3, 1))
    unfitted = check_kirchhoff(network, offsets, np.zeros((3, 1)))
    assert (unfitted.voltage, unfitted.current, unfitted.holds) == (3, 0, False)
    lopsided = check_kirchhoff(network, offsets, np.array([[3.0], [0], [0]]))
    assert (lopsided.voltage, lopsided.current, lopsided.holds) == (0, 1.5, False)


def test_bridges_and_cut_nodes():
    summary = syncmesh.analyze(load(nx.barbell_graph(3, 1))).to_dict()
    assert sorted(map(sorted, summary["bridges"])) == [["2", "3"], ["3", "4"]]
    assert sorted(summary["cut_nodes"]) == ["2", "3", "4"]


@pytest.mark.parametrize(
    ("source", "fix"), [("geometric:40", None), ("ring:9", None), ("grid:5x5", ["7=0", "9=1"])]
)
def test_expected_jacobi_rounds_match_the_iteration(source, fix):
    network = load(source, fix=fix)
    expected = expected_rounds(network, 1e-8)
    laplacian = incidence(network) @ incidence(network).T
    free = np.array([node not in network.fixed for node in network.node_ids])
    for damping, predicted in ((0.9, expected.jacobi), (1.0, expected.undamped_jacobi)):
        error = dense_fit(network)[0][:, 0] * free
        rounds = 0
        while error @ laplacian @ error > 1e-16:
            error -= free * damping * (laplacian @ error) / np.diag(laplacian)
            error -= 0 if fix else error.mean()
            rounds += 1
        assert 0.6 * predicted <= rounds <= predicted + 1


@pytest.mark.parametrize("source", ["tree:15", "ring:12", "grid:5x4", "geometric:25"])
def test_expected_rounds_are_near_those_of_the_agents(source):
    network = load(source)
    taken = max(report.rounds for report in simulate(network, Settings()).reports.values())
    assert 0.5 < expected_rounds(network, 1e-3).auto / taken < 2


def test_undamped_jacobi_is_not_expected_to_end_on_a_bipartite_graph():
    assert expected_rounds(load("grid:4x4"), 1e-3).undamped_jacobi is None
