from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from syncmesh_agent.transport.link_faults import LinkFaults
from tests.support.problems import least_squares, offsets, problem, solve_in_simulator


def spoiled(network, rng, size):
    values = network.values.copy()
    rows = rng.choice(len(values), len(values) // 20, replace=False)
    values[rows] += size * rng.choice([-1, 1], values[rows].shape) * rng.uniform(1, 3)
    return replace(network, values=values), set(rows.tolist())


def rms_error(network, found):
    errors = found - network.truth
    return np.sqrt(np.mean((errors - errors.mean(axis=0)) ** 2))


def trust_by_row(network, reports):
    pairs = zip(network.tails, network.heads, strict=True)
    return np.array([reports[tail].trust[str(head)][0] for tail, head in pairs])


@pytest.mark.parametrize(
    ("size", "fields", "settings"),
    [
        (20, {}, {}),
        (1e6, {}, {}),
        (20, {"scale_known": False}, {}),
        (1e4, {"scale_known": False}, {}),
        (20, {"space": "R2"}, {}),
        (20, {}, {"schedule": "async"}),
    ],
    ids=str,
)
def test_gross_errors_cost_less_than_a_factor_of_two(size, fields, settings):
    rng = np.random.default_rng(0)
    clean = problem(nx.random_regular_graph(6, 20, seed=0), rng, **fields)
    network, bad_rows = spoiled(clean, rng, size)
    reports = solve_in_simulator(network, robust=True, **settings)
    baseline = rms_error(clean, least_squares(clean)[0])
    assert rms_error(clean, least_squares(network)[0]) > 3 * baseline
    assert rms_error(clean, offsets(reports)) < 2 * baseline
    assert set(np.flatnonzero(trust_by_row(network, reports) < 0.1).tolist()) == bad_rows


def test_bound_is_the_distance_to_the_answer_with_the_final_weights():
    rng = np.random.default_rng(1)
    network, _ = spoiled(problem(nx.random_regular_graph(4, 20, seed=1), rng), rng, 30)
    reports = solve_in_simulator(network, robust=True, tol=1e-2)
    frozen = network.weights * trust_by_row(network, reports)[:, None, None]
    answer, sigmas = least_squares(replace(network, weights=frozen))
    assert (np.abs(offsets(reports) - answer) <= reports[0].error_bound * sigmas).all()


@pytest.mark.parametrize("seed", range(16))
def test_one_blunder_of_any_size_on_any_link(seed):
    """Whatever its weight, and whether the sigmas are right, too small or missing."""
    rng = np.random.default_rng(seed)
    clean = problem(nx.complete_graph(5), rng, decades=2, weight=1e4, scale_known=seed % 4 > 0)
    row, values = seed % 10, clean.values.copy()
    values[row] += 10 ** rng.uniform(2, 29) * rng.choice([-1, 1])
    network = replace(clean, values=values, weights=clean.weights * (64 if seed % 4 == 1 else 1))
    schedule = "async" if seed == 2 else "sync"
    reports = solve_in_simulator(network, robust=True, schedule=schedule)
    assert {report.state for report in reports} == {"converged"}
    weights = clean.weights.copy()
    weights[row] = 0
    answer, sigmas = least_squares(replace(clean, weights=weights))
    assert (np.abs(offsets(reports) - answer) <= 3 * sigmas).all()
    assert trust_by_row(network, reports)[row] < 1e-3


def test_a_sentinel_on_the_tree_of_a_long_ladder_with_loss():
    rng = np.random.default_rng(0)
    clean = problem(nx.circular_ladder_graph(9), rng, weight=1e4)
    faults = {(a, b): LinkFaults(loss=0.1) for a in clean.node_ids for b in clean.node_ids}
    network = replace(clean, values=clean.values.copy(), link_faults=faults)
    network.values[0] = 999999999
    reports = solve_in_simulator(network, robust=True)
    assert reports[0].state == "converged"
    assert rms_error(clean, offsets(reports)) < 2 * rms_error(clean, least_squares(clean)[0])
