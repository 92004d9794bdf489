"""Rotations and poses in agents, against SciPy's least squares and published optima."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import syncmesh
from syncmesh.network.model import Event
from syncmesh_agent.transport.link_faults import LinkFaults
from tests.support.poses import OPTIMA, chordal_start, cost_of, matrices, pose_problem, refine
from tests.support.problems import offsets, random_graph, rounds, solve_in_simulator

SPACES = ["SE2", "SO3", "SE3"]


def assert_within_bound(network, reports):
    assert {report.state for report in reports} == {"converged"}
    assert np.abs(refine(network, offsets(reports))[1]).max() <= reports[0].error_bound + 1e-6


@pytest.mark.parametrize(
    ("name", "space"),
    [
        *[key for key in OPTIMA if key[0] == "tinyGrid3D"],
        pytest.param("smallGrid3D", "SO3", marks=pytest.mark.long),
        pytest.param("smallGrid3D", "SE3", marks=pytest.mark.slow),
    ],
)
def test_published_optima_are_reached_within_the_ceilings(reference_data, name, space):
    network = syncmesh.load(next(reference_data.glob(f"*/{name}.g2o")), space=space)
    reports = solve_in_simulator(network)
    optimum, ceiling = OPTIMA[name, space]
    assert cost_of(network, offsets(reports)) == pytest.approx(optimum, rel=1e-5)
    assert rounds(reports) <= ceiling


@pytest.mark.parametrize("seed", range(12))
def test_bound_holds_with_any_fixed_nodes_and_repeated_links(seed):
    rng = np.random.default_rng(seed)
    graph = nx.MultiGraph(random_graph(rng, 6))
    graph.add_edges_from([(0, 1), (0, 1)])
    network = pose_problem(graph, rng, SPACES[seed % 3], turn=0.02, fixed=seed % 4 % 3)
    reports = solve_in_simulator(network, tol=10.0 ** -rng.integers(0, 5))
    assert_within_bound(network, reports)
    for node, pose in (network.fixed or {"0": network.space.identity}).items():
        assert reports[int(node)].offset == pytest.approx(pose, abs=1e-12)


@pytest.mark.parametrize("settings", [{"method": "jacobi"}, {"schedule": "async"}], ids=str)
def test_the_slow_iterations_get_there_too(settings):
    network = pose_problem(nx.complete_graph(4), np.random.default_rng(0), "SE2", sigma=0.3)
    assert_within_bound(network, solve_in_simulator(network, tol=0.05, **settings))


@pytest.mark.parametrize("space", SPACES)
def test_heavy_noise_ends_as_well_as_a_central_chordal_start(space):
    graph, rng = nx.grid_2d_graph(3, 3), np.random.default_rng(1)
    network = pose_problem(graph, rng, space, sigma=1.0, turn=0.7)
    central = cost_of(network, refine(network, chordal_start(network))[0])
    assert cost_of(network, offsets(solve_in_simulator(network))) <= central * (1 + 1e-5)


def test_map_coordinates_cost_no_digits():
    near = pose_problem(nx.wheel_graph(5), np.random.default_rng(2), "SE3", sigma=1e-3, turn=1e-4)
    far = replace(near, fixed={"0": (5e5, 6e6, 100, 0, 0, 0, 1)})
    here, there = (offsets(solve_in_simulator(network, tol=1e-4)) for network in (near, far))
    assert there - [5e5, 6e6, 100, 0, 0, 0, 0] == pytest.approx(here, abs=1e-6)


def test_a_zero_mean_centres_positions_and_rotations():
    rng = np.random.default_rng(3)
    network = pose_problem(nx.wheel_graph(5), rng, "SE3", zero_mean=True)
    reports = solve_in_simulator(network)
    assert_within_bound(network, reports)
    mean = matrices("SE3", offsets(reports)).mean(axis=0)
    assert mean[:3, 3] == pytest.approx([0] * 3, abs=1e-9)
    assert mean[:3, :3] == pytest.approx(mean[:3, :3].T, abs=1e-9)


def test_survivors_of_a_death_on_lossy_links_resume():
    whole = pose_problem(nx.wheel_graph(6), np.random.default_rng(4), "SE3")
    faults = {(a, b): LinkFaults(loss=0.1) for a in whole.node_ids for b in whole.node_ids}
    death = Event(at=3.0, action="kill", node="5")
    result = syncmesh.run(replace(whole, link_faults=faults, events=(death,)), backend="sim")
    rows = (whole.tails != 5) & (whole.heads != 5)
    kept = {name: getattr(whole, name)[rows] for name in ("tails", "heads", "values", "weights")}
    left = replace(whole, node_ids=whole.node_ids[:5], **kept)
    assert result.status == "degraded"
    assert np.abs(refine(left, list(result.offsets.values()))[1]).max() <= result.error_bound


@pytest.mark.parametrize(
    ("space", "row", "blunder"),
    [("SE2", 0, [999999999, 0, 0]), ("SE2", 8, [3, -2, 2]), ("SE3", 1, [9, 0, 0, 0, 2, 0])],
)
def test_a_false_loop_closure_is_discounted(space, row, blunder):
    clean = pose_problem(nx.complete_graph(5), np.random.default_rng(5), space, turn=0.02)
    network = replace(clean, values=clean.values.copy())
    network.values[row] = network.space.retract(network.values[row], blunder)
    reports = solve_in_simulator(network, robust=True)
    assert reports[0].state == "converged"
    weights = clean.weights.copy()
    weights[row] = 0
    assert np.abs(refine(replace(clean, weights=weights), offsets(reports))[1]).max() < 1


def test_every_transport_gives_the_simulators_answer():
    network = pose_problem(nx.cycle_graph(4), np.random.default_rng(6), "SE3", sigma=1, turn=0.5)
    simulated = syncmesh.run(network, backend="sim", verify=True)
    assert simulated.status == "converged"
    for transport in ("zmq", "mqtt", "udp"):
        real = syncmesh.run(network, transport=transport)
        assert (real.rounds, real.offsets) == (simulated.rounds, simulated.offsets)


@pytest.mark.parametrize("space", ["SE2", "SE3"])
def test_a_loop_that_misses_by_hundreds_of_sigmas_still_converges(space):
    network = pose_problem(nx.cycle_graph(4), np.random.default_rng(7), space, sigma=0.1)
    network.values[0, 0] += 50
    reports = solve_in_simulator(network, max_rounds=1000)
    assert reports[0].state == "converged"
    best = cost_of(network, refine(network, offsets(reports))[0])
    assert cost_of(network, offsets(reports)) == pytest.approx(best, abs=1e-3)
