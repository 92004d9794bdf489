"""The paper's local iterations: each correction, beside the failure that it mends."""

import networkx as nx
import numpy as np
import pytest

from tests.support.problems import (
    adjacency,
    least_squares,
    offsets,
    problem,
    rounds,
    solve_in_simulator,
    wrapped,
)

BIPARTITE = {"grid": nx.grid_2d_graph(3, 3), "ring": nx.cycle_graph(6), "tree": nx.star_graph(4)}


def outcomes(reports):
    return {(report.state, report.failure) for report in reports}


def top_eigenvector_phases(network, beta=0.0):
    matrix = adjacency(network)
    degrees = np.abs(matrix).sum(axis=1) + beta
    values, vectors = np.linalg.eig((matrix + beta * np.eye(len(matrix))) / degrees[:, None])
    top = vectors[:, values.real.argmax()]
    return np.angle(top / top[0])[:, None], values.real.max()


@pytest.mark.parametrize("name", BIPARTITE)
def test_jacobi_needs_damping_on_bipartite_graphs(name):
    network = problem(BIPARTITE[name], np.random.default_rng(0), decades=1)
    paper = {"method": "jacobi", "stop": "local", "tol": 1e-9, "max_rounds": 600}
    undamped = solve_in_simulator(network, damping=False, **paper)
    assert outcomes(undamped) == {("not_converged", "max_rounds")}
    assert rounds(undamped) == 600
    damped = solve_in_simulator(network, **paper)
    assert outcomes(damped) == {("converged", None)}
    assert offsets(damped) == pytest.approx(least_squares(network)[0], abs=1e-6)


def test_undamped_jacobi_converges_with_an_odd_cycle():
    network = problem(nx.petersen_graph(), np.random.default_rng(0))
    reports = solve_in_simulator(network, method="jacobi", damping=False, tol=1e-8)
    assert offsets(reports) == pytest.approx(least_squares(network)[0], abs=1e-7)


def test_jacobi_gets_the_zero_mean_from_an_explicit_gauge():
    """Left alone it keeps the degree-weighted mean, which differs on an irregular graph."""
    network = problem(nx.lollipop_graph(4, 3), np.random.default_rng(0), zero_mean=True)
    found = offsets(solve_in_simulator(network, method="jacobi", tol=1e-8))
    answer = least_squares(network)[0]
    assert found == pytest.approx(answer - answer.mean(), abs=1e-7)
    degrees = np.bincount([*network.tails, *network.heads])
    assert abs(np.average(found[:, 0], weights=degrees)) > 1


@pytest.mark.parametrize("beta", [None, 2.0])
def test_phase_update_uses_what_each_neighbour_predicts(beta):
    """With the paper's orientation of A, every phase would come out negated."""
    network = problem(nx.grid_2d_graph(3, 4), np.random.default_rng(1), space="phase", weight=4)
    found = offsets(solve_in_simulator(network, method="eigen", beta=beta, tol=1e-11))
    expected, _ = top_eigenvector_phases(network, beta or 0.0)
    assert np.abs(wrapped(found - expected)).max() < 1e-8
    truth = network.truth - network.truth[0]
    assert np.cos(found - truth).mean() > 0.7 > np.cos(-found - truth).mean()


def test_eigen_needs_beta_on_bipartite_graphs():
    network = problem(nx.grid_2d_graph(3, 3), np.random.default_rng(1), space="phase", weight=2)
    reports = solve_in_simulator(network, method="eigen", beta=0.0, tol=1e-6, max_rounds=400)
    assert outcomes(reports) == {("not_converged", "max_rounds")}


def test_default_beta_copes_with_a_frustrated_triangle():
    """Its eigenvalues are near -1, 0.5 and 0.5, so a small beta would find the lowest."""
    network = problem(nx.complete_graph(3), np.random.default_rng(0), space="phase")
    network.values[:, 0] = 0, 0, 2.9
    found = offsets(solve_in_simulator(network, method="eigen", tol=1e-10, max_rounds=1000))
    assert np.abs(wrapped(found - top_eigenvector_phases(network)[0])).max() < 1e-7


def test_amplitudes_do_not_underflow():
    network = problem(nx.complete_graph(5), np.random.default_rng(3), space="phase", weight=0.3)
    expected, growth = top_eigenvector_phases(network, 0.6)
    # A limit that cannot be met keeps the iteration going until plain floats would be zero.
    count = int(-800 / np.log(growth))
    assert growth**count == 0
    settings = {"method": "eigen", "beta": 0.6, "tol": 0.0, "max_rounds": count}
    reports = solve_in_simulator(network, **settings)
    assert rounds(reports) == count
    assert np.abs(wrapped(offsets(reports) - expected)).max() < 1e-9


def test_hybrid_needs_damping():
    network = problem(nx.grid_2d_graph(4, 4), np.random.default_rng(2), space="phase", weight=2)
    paper = {"method": "hybrid", "stop": "local", "tol": 1e-8, "max_rounds": 800}
    undamped = solve_in_simulator(network, damping=False, **paper)
    assert {report.state for report in undamped} == {"not_converged"}
    damped = solve_in_simulator(network, **paper)
    assert outcomes(damped) == {("converged", None)}
    phasors = np.exp(1j * offsets(damped)[:, 0])
    assert np.abs((adjacency(network) @ phasors / phasors).imag).max() < 1e-6


def test_a_small_step_is_not_a_small_error():
    network = problem(nx.barbell_graph(5, 2), np.random.default_rng(0))
    answer, sigmas = least_squares(network)
    local = solve_in_simulator(network, method="jacobi", stop="local", tol=1e-2)
    assert local[0].error_bound is None
    assert np.abs(offsets(local) - answer).max() > 20 * 1e-2
    assert (np.abs(offsets(solve_in_simulator(network, tol=1e-2)) - answer) <= 1e-2 * sigmas).all()
