import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from syncmesh.analysis.central import solve_central
from syncmesh.analysis.torus import Torus
from syncmesh.analysis.von_mises import edge_information
from tests.support.analysis import adjacency, angle_gap, build, incidence, load, phase_cost


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("ring", 0.004815), ("MIT", 9.702730), ("intel", 0.909911), ("manhattanOlson3500", 24.802137)],
)
def test_pose_graphs_reach_the_certified_optimum(reference_data, name, optimum):
    network = load(reference_data / "g2o" / f"{name}.g2o")
    phases = solve_central(network).offsets
    assert phase_cost(network, phases) == pytest.approx(optimum, abs=1e-6)
    assert np.abs(phases).max() <= np.pi
    assert Torus(network).certify(phases)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("fixed", [{}, {"0": (0.0,), "1": (2.0,)}])
def test_finds_the_best_of_a_grid_search_on_pure_noise(seed, fixed):
    rng = np.random.default_rng(seed)
    pairs = list(itertools.combinations(range(4), 2))
    network = build(pairs, rng.uniform(-3, 3, 6), rng.uniform(1, 2, 6), "phase", fixed=fixed)
    grid = np.linspace(-np.pi, np.pi, 40)
    points = np.array(np.meshgrid(0.0, 2.0 if fixed else grid, grid, grid)).reshape(4, -1)
    costs = network.weights.ravel() @ (1 - np.cos(network.values - incidence(network).T @ points))
    assert phase_cost(network, solve_central(network).offsets) <= costs.min()


@pytest.mark.parametrize("kappa", [1, 2, 3])
def test_is_as_likely_as_the_hybrid_iteration_at_low_kappa(kappa):
    ours, hybrid = [], []
    for seed in range(8):
        network = load("grid:6x6", space="phase", kappa=kappa, seed=seed)
        matrix, strengths = adjacency(network)
        values, vectors = np.linalg.eig(matrix / strengths[:, None])
        x = np.exp(1j * np.angle(vectors[:, values.real.argmax()]))
        for _ in range(1000):
            x = np.exp(1j * np.angle(matrix @ x + 0.2 * strengths * x))
        solution = solve_central(network)
        assert solution.converged
        ours.append(phase_cost(network, solution.offsets))
        hybrid.append(phase_cost(network, np.angle(x)))
    assert np.all(np.array(ours) <= np.array(hybrid) + 1e-9)


def test_a_twisted_ring_is_a_local_maximum_that_is_not_certified():
    torus = Torus(build([(node, (node + 1) % 8) for node in range(8)], space="phase"))
    twisted = torus.climb(np.arange(8)[:, None] * np.pi / 4 + 0.0)
    assert torus.costs(twisted) == pytest.approx(8 * (1 - np.cos(np.pi / 4)))
    assert torus.certify(twisted) is False
    assert torus.certify(np.zeros((8, 1))) is True


def test_a_tree_start_on_a_saddle_is_left():
    network = build([(0, 1), (1, 2), (2, 0)], [0, np.pi, 0], space="phase")
    assert phase_cost(network, solve_central(network).offsets) == pytest.approx(1.5)


@pytest.mark.parametrize("source", ["geometric:20", "geometric:170"])
@pytest.mark.parametrize(
    ("estimator", "beta"), [("eigen-q", None), ("eigen-q", 7.0), ("eigen-a", None)]
)
def test_eigenvector_estimators(source, estimator, beta):
    network = load(source, space="phase", kappa=3, fix=["5=1.5"])
    matrix, strengths = adjacency(network)
    if estimator == "eigen-q":
        matrix = (matrix + (beta or 0) * np.eye(len(matrix))) / (strengths + (beta or 0))[:, None]
    values, vectors = np.linalg.eig(matrix)
    top = vectors[:, values.real.argmax()]
    found = solve_central(network, estimator=estimator, beta=beta).offsets
    assert angle_gap(found, np.angle(top / top[5]) + 1.5) < 1e-7


def test_an_eigenvector_that_decays_below_rounding_keeps_its_phases():
    clique = list(itertools.combinations(range(8), 2))
    tail = [(node, node + 1) for node in range(7, 60)]
    network = build(clique + tail, [0.0] * len(clique) + [0.1] * len(tail), space="phase")
    found = solve_central(network, estimator="eigen-a").offsets
    assert angle_gap(found[7:], 0.1 * np.arange(54)) < 1e-9


def test_several_fixed_nodes_give_the_harmonic_extension():
    network = load("grid:3x4", space="phase", fix=["0=1", "11=-2"])
    matrix, strengths = adjacency(network)
    y = np.ones(12, dtype=complex)
    for _ in range(2000):
        y = matrix @ y / strengths
        y[[0, 11]] = np.exp([1j, -2j])
    assert angle_gap(solve_central(network, estimator="eigen-q").offsets, np.angle(y)) < 1e-9


def test_a_product_space_is_solved_factor_by_factor():
    network = load("grid:3x3", space="R2xT2", reference="mean")
    offsets = solve_central(network).offsets
    pairs = list(zip(network.tails, network.heads, strict=True))
    for part, space in enumerate(["real", "real", "phase", "phase"]):
        weights = network.weights[:, part, part]
        alone = build(pairs, network.values[:, part], weights, space, zero_mean=True)
        np.testing.assert_allclose(offsets[:, part], solve_central(alone).offsets[:, 0], atol=1e-9)
    assert np.abs(np.angle(np.exp(1j * offsets[:, 2:]).sum(axis=0))).max() < 1e-12


def test_the_bivariate_model_matches_a_general_optimiser():
    network = load("complete:5", space="T2", kappa=6, coupling=4)

    def cost(free):
        a, b = (network.values - incidence(network).T[:, 1:] @ free.reshape(4, 2)).T
        return -np.sum(6 * np.cos(a) + 6 * np.cos(b) + 4 * np.sin(a) * np.sin(b))

    best = minimize(cost, (network.truth - network.truth[0])[1:].ravel(), tol=1e-10)
    assert angle_gap(solve_central(network).offsets[1:], best.x) < 1e-5
    uncoupled = replace(network, weights=network.weights * np.eye(2))
    assert angle_gap(solve_central(uncoupled).offsets[1:], best.x) > 1e-3


@pytest.mark.parametrize(
    ("k1", "k2", "coupling"), [(2, 3, 0), (1, 2, 1.2), (30, 8, -14), (900, 400, 590)]
)
def test_bivariate_information_is_the_variance_of_the_score(k1, k2, coupling):
    a, b = np.meshgrid(*[np.linspace(-np.pi, np.pi, 500, endpoint=False)] * 2)
    log_density = k1 * np.cos(a) + k2 * np.cos(b) + coupling * np.sin(a) * np.sin(b)
    density = np.exp(log_density - log_density.max()).ravel()
    scores = np.array(
        [
            (coupling * np.cos(a) * np.sin(b) - k1 * np.sin(a)).ravel(),
            (coupling * np.sin(a) * np.cos(b) - k2 * np.sin(b)).ravel(),
        ]
    )
    network = build([(0, 1)], weights=[[k1, -coupling], [-coupling, k2]], space="T2")
    expected = (scores * density) @ scores.T / density.sum()
    np.testing.assert_allclose(edge_information(network)[0], expected, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("kappa", [0.3, 1, 4.9, 5.1])
def test_wrapped_normal_information_is_the_variance_of_the_score(kappa):
    angles = np.linspace(-np.pi, np.pi, 400, endpoint=False) + 2 * np.pi * np.arange(-6, 7)[:, None]
    terms = np.exp(-kappa * angles**2 / 2)
    density, slope = terms.sum(axis=0), (kappa * angles * terms).sum(axis=0)
    network = build([(0, 1)], weights=kappa, space="phase", noise="wrapped-normal")
    expected = (slope**2 / density).sum() / density.sum()
    assert edge_information(network).item() == pytest.approx(expected, rel=1e-8)
