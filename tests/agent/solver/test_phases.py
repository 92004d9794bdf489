"""The default method on circles, tori and products."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

from syncmesh.inputs.load import load_network
from syncmesh.inputs.source_options import SourceOptions
from tests.support.problems import (
    POSE_GRAPH_OPTIMA,
    offsets,
    phase_cost,
    problem,
    rounds,
    solve_in_simulator,
    wrapped,
)
from tests.support.tiers import long

SLOW = pytest.mark.slow, pytest.mark.timeout(1200)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.long if name == "ring" else SLOW)
        for name in POSE_GRAPH_OPTIMA
    ],
)
def test_a_pose_graph_reaches_its_optimum(name, reference_data):
    network = load_network(reference_data / "g2o" / f"{name}.g2o", SourceOptions())
    reports = solve_in_simulator(network)
    assert {report.state for report in reports} == {"converged"}
    assert phase_cost(network, offsets(reports)) == pytest.approx(POSE_GRAPH_OPTIMA[name], abs=1e-6)
    assert rounds(reports) < 4000


@pytest.mark.parametrize("kappa", [*long(1, 2), 3])
def test_heavy_noise_is_no_worse_than_hybrid(kappa):
    graph = nx.connected_watts_strogatz_graph(16, 4, 0.3, seed=1)
    networks = [
        problem(graph, np.random.default_rng(seed), space="phase", weight=kappa)
        for seed in range(8)
    ]

    def mean_cost(method):
        solved = (offsets(solve_in_simulator(each, method=method)) for each in networks)
        return np.mean(list(map(phase_cost, networks, solved)))

    assert mean_cost("auto") <= mean_cost("hybrid") + 1e-6


def test_second_start_escapes_a_maximum_that_traps_the_tree_start():
    network = problem(nx.grid_2d_graph(5, 5), np.random.default_rng(11), space="phase")
    trapped = phase_cost(network, offsets(solve_in_simulator(network, method="jacobi")))
    assert phase_cost(network, offsets(solve_in_simulator(network))) < trapped - 0.5


@pytest.mark.parametrize(
    "settings", [{}, {"method": "hybrid"}, {"method": "jacobi"}, {"schedule": "async"}], ids=str
)
@pytest.mark.parametrize("size", [3, 7])
def test_measurements_of_half_a_turn_do_not_end_on_a_saddle(size, settings):
    """An odd ring of them is best closed by sharing the half turn equally."""
    network = problem(nx.cycle_graph(size), np.random.default_rng(0), space="phase", weight=5)
    network.values[:] = np.pi
    cost = phase_cost(network, offsets(solve_in_simulator(network, **settings)))
    assert cost == pytest.approx(5 * size * (1 - np.cos(np.pi / size)), abs=1e-5)


def negative_log_likelihood(network, flat):
    reals = network.space.lengths
    values = np.vstack([np.zeros(network.space.dimension), flat.reshape(-1, len(network.truth[0]))])
    residuals = network.values - values[network.heads] + values[network.tails]
    line, angle = residuals[:, :reals], residuals[:, reals:]
    kappa = network.weights[:, reals:, reals:]
    return (
        0.5 * np.einsum("ei,eij,ej", line, network.weights[:, :reals, :reals], line)
        + np.einsum("eii,ei", kappa, 1 - np.cos(angle))
        + np.einsum("ei,eij,ej", np.sin(angle), np.triu(kappa, 1), np.sin(angle))
    )


@pytest.mark.parametrize(
    ("space", "coupling", "settings"),
    [
        ("T2", 0, {}),
        ("T2", 0, {"method": "hybrid"}),
        ("T2", 6, {}),
        ("T2", -6, {"method": "hybrid"}),
        ("R2xT1", 0, {}),
        ("R1xT2", 4, {}),
        ("R1xT1", 0, {"schedule": "async"}),
    ],
    ids=str,
)
def test_product_spaces_match_a_general_optimiser(space, coupling, settings):
    network = problem(nx.wheel_graph(6), np.random.default_rng(1), space=space, weight=9, spread=3)
    if coupling:
        network.weights[:, -1, -2] = network.weights[:, -2, -1] = -coupling
    start = (network.truth - network.truth[0])[1:].ravel()
    best = minimize(lambda flat: negative_log_likelihood(network, flat), start, tol=1e-10)
    found = offsets(solve_in_simulator(network, tol=1e-7, **settings))
    assert np.abs(wrapped(found[1:].ravel() - best.x)).max() < 1e-5
    assert np.abs(found[:, network.space.lengths :]).max() <= np.pi


def test_zero_mean_of_phases_is_circular():
    network = problem(nx.wheel_graph(7), np.random.default_rng(2), space="phase", weight=20)
    relative = offsets(solve_in_simulator(network, tol=1e-8))
    centred = offsets(solve_in_simulator(replace(network, zero_mean=True), tol=1e-8))
    assert np.angle(np.exp(1j * centred).sum()) == pytest.approx(0, abs=1e-12)
    assert np.abs(wrapped(centred - centred[0] - relative)).max() < 1e-8
