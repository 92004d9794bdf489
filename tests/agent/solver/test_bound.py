"""The certified bound is true, against exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from syncmesh_agent.spaces.space import Space
from tests.support.problems import (
    exact_clocks,
    exact_offsets,
    least_squares,
    nearest_critical_phases,
    offsets,
    problem,
    random_graph,
    rounds,
    solve_in_simulator,
    wrapped,
)


def errors(network, reports):
    """Distance from the exact answer, less the rounding of the printed number."""
    found = offsets(reports)
    gaps = np.vectorize(Fraction)(found) - exact_offsets(network)
    return np.abs(gaps.astype(float)) - np.spacing(np.abs(found)) / 2


def assert_bound_holds(network, reports, tol):
    assert {report.state for report in reports} == {"converged"}
    (bound,) = {report.error_bound for report in reports}
    assert bound <= tol
    assert (errors(network, reports) <= bound * least_squares(network)[1]).all()


@pytest.mark.parametrize("seed", range(120))
def test_bound_holds_on_random_problems(seed):
    rng = np.random.default_rng(seed)
    space, most_nodes = [("real", 16), ("real", 16), ("R2", 7), ("R3", 5)][seed % 4]
    network = problem(
        random_graph(rng, most_nodes),
        rng,
        space=space,
        decades=6,
        spread=rng.choice([1, 1e3, 1e9]),
        fixed=int(rng.integers(4)),
    )
    # Loose tolerances leave real errors, so a bound that is too small would show.
    tol = 10.0 ** -rng.integers(0, 7)
    assert_bound_holds(network, solve_in_simulator(network, tol=tol), tol)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("settings", [{"method": "jacobi"}, {"schedule": "async"}], ids=str)
def test_bound_holds_for_the_slow_iterations(settings, seed):
    rng = np.random.default_rng(seed)
    space = "R2" if seed % 3 == 0 else "real"
    network = problem(random_graph(rng, 7), rng, space=space, decades=1, fixed=seed % 4)
    assert_bound_holds(network, solve_in_simulator(network, tol=1e-2, **settings), 1e-2)


@pytest.mark.parametrize("space", ["real", "R2"])
def test_bound_of_an_exact_start_still_covers_the_rounding_of_the_offsets(space):
    network = problem(nx.path_graph(8), np.random.default_rng(0), space=space, decades=4)
    reports = solve_in_simulator(network, tol=1e-9)
    gaps = np.abs((np.vectorize(Fraction)(offsets(reports)) - exact_offsets(network)).astype(float))
    assert gaps.any()
    assert (gaps <= reports[0].error_bound * least_squares(network)[1]).all()


def test_offsets_near_a_billion_are_right_to_the_last_digit():
    rng = np.random.default_rng(1)
    network = problem(nx.grid_2d_graph(4, 4), rng, weight=1e6, spread=1e9, fixed=2)
    reports = solve_in_simulator(network, tol=1e-9)
    assert_bound_holds(network, reports, 1e-9)
    assert (errors(network, reports) < 1e-11).all()


@pytest.mark.parametrize("space", ["real", "R2", "phase"])
@pytest.mark.parametrize("method", ["auto", "jacobi"])
@pytest.mark.parametrize("stop", ["certified", "local"])
def test_unreachable_tolerance_ends_soon_and_says_so(space, method, stop):
    network = problem(nx.petersen_graph(), np.random.default_rng(2), space=space, weight=30)
    reports = solve_in_simulator(network, tol=1e-30, method=method, stop=stop)
    assert {(report.state, report.failure) for report in reports} == {
        ("not_converged", "precision")
    }
    assert rounds(reports) < 500
    if space != "phase":
        assert errors(network, reports).max() < 1e-11


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_table_without_uncertainties_is_as_accurate_in_any_unit(unit):
    network = problem(nx.grid_2d_graph(4, 5), np.random.default_rng(3))
    answer, sigmas = least_squares(network)
    residuals = network.values - answer[network.heads] + answer[network.tails]
    scale = np.sqrt((residuals**2).sum() / (31 - 19))
    rescaled = replace(network, values=network.values * unit, scale_known=False)
    reports = solve_in_simulator(rescaled, tol=1e-5)
    assert 1e-7 < reports[0].error_bound <= 1e-5
    assert reports[0].noise_scale == pytest.approx(scale * unit, rel=1e-3)
    assert (np.abs(offsets(reports) / unit - answer) <= 1e-5 * scale * sigmas).all()


@pytest.mark.parametrize("graph", [nx.path_graph(6), nx.cycle_graph(6)], ids=["tree", "ring"])
@pytest.mark.parametrize("method", ["auto", "jacobi"])
def test_noiseless_table_without_uncertainties_is_solved_to_its_digits(graph, method):
    network = problem(graph, np.random.default_rng(4), scale_known=False)
    truth = network.truth - network.truth[0]
    network = replace(network, values=truth[network.heads] - truth[network.tails])
    reports = solve_in_simulator(network, method=method)
    assert {(report.state, report.error_bound) for report in reports} == {("converged", None)}
    assert offsets(reports) == pytest.approx(truth, abs=1e-11)


def test_path_covariance_is_never_below_the_true_one():
    rng = np.random.default_rng(5)
    network = problem(nx.grid_2d_graph(4, 4), rng, space="R2", decades=2, fixed=2)
    stated = np.sqrt([report.covariance[::3] for report in solve_in_simulator(network)])
    assert (stated >= least_squares(network)[1]).all()


def test_bound_allows_for_currents_that_round_to_nothing():
    """Three rows disagree by millions, and their pulls cancel to the last digit. What rounding
    loses there is a real error of the small offset, which the computed current does not show."""
    for seed in range(30):
        rng = np.random.default_rng(seed)
        values = rng.normal(0, 1e6, (3, 1))
        network = replace(
            problem(nx.path_graph(2), rng),
            tails=np.zeros(3, dtype=int),
            heads=np.ones(3, dtype=int),
            values=values - values.mean(),
            weights=np.ones((3, 1, 1)),
        )
        assert_bound_holds(network, solve_in_simulator(network, tol=1e-6, max_rounds=99), 1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_bound_holds_for_drifting_clocks_at_unix_times(seed):
    rng = np.random.default_rng(seed)
    plain = problem(random_graph(rng, 6), rng)
    tails, heads = np.tile(plain.tails, 3), np.tile(plain.heads, 3)
    origin, times = 1.7e9, rng.uniform(-1, 1, len(tails)) * 10.0 ** rng.integers(1, 6)
    drifts = rng.uniform(-5e-5, 5e-5, len(plain.node_ids))
    truth = np.column_stack([rng.normal(size=len(drifts)) - drifts * origin * (seed % 2), drifts])
    apart = truth[heads] - truth[tails]
    values = apart[:, 0] + apart[:, 1] * (origin + times) + 1e-6 * rng.normal(size=len(times))
    network = replace(
        plain,
        space=Space.parse("clock"),
        tails=tails,
        heads=heads,
        values=values[:, None],
        weights=np.full((len(times), 1, 1), 1e12),
        times=times,
        time_origin=origin,
        fixed={str(node): tuple(truth[node].tolist()) for node in range(seed % 3)},
    )
    reports = solve_in_simulator(network, tol=1e-6)
    answer, sigmas = exact_clocks(network)
    found = offsets(reports)
    gaps = np.abs((np.vectorize(Fraction)(found) - answer).astype(float))
    assert (gaps - np.spacing(np.abs(found)) / 2 <= reports[0].error_bound * sigmas).all()
    assert reports[0].error_bound <= (1e-6 if reports[0].state == "converged" else 1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_bound_on_phases_is_to_a_true_maximum(seed):
    rng = np.random.default_rng(seed)
    network = problem(random_graph(rng, 6), rng, space="phase", weight=rng.choice([1, 3, 30]))
    if seed % 3 == 0:
        # All of a ring's misclosure on one link, just short of half a turn, is nearly a saddle.
        network = problem(nx.cycle_graph(3 + seed % 4), rng, space="phase", weight=10)
        network = replace(network, values=0 * network.values)
        network.values[-1] = np.pi - 10 ** -rng.uniform(1, 6)
    settings = [{}, {"method": "jacobi"}, {"method": "hybrid"}, {"schedule": "async"}][seed % 4]
    reports = solve_in_simulator(network, tol=rng.choice([1e-1, 1e-2, 1e-5]), **settings)
    found = offsets(reports)[:, 0]
    answer, least_curvature = nearest_critical_phases(network, found)
    assert least_curvature > 0
    assert (np.abs(found - answer) <= reports[0].error_bound * least_squares(network)[1].T).all()


@pytest.mark.parametrize("seed", range(18))
def test_bound_holds_with_control_points(seed):
    rng = np.random.default_rng(seed)
    space = ["real", "R2"][seed % 2]
    network = problem(random_graph(rng, 7), rng, space=space, decades=2, fixed=1 + seed % 3)
    soft = [node for node in network.fixed if rng.random() < 0.7]
    sigmas = {node: tuple(10 ** rng.uniform(-2, 2, network.space.size)) for node in soft}
    settings = {"method": "jacobi"} if seed % 9 == 4 else {}
    reports = solve_in_simulator(replace(network, fixed_sigmas=sigmas), tol=1e-2, **settings)
    # The same as rows from one more node, which is fixed at zero.
    ground, size = len(network.node_ids), network.space.size
    rows = np.reshape([np.diag(np.power(sigmas[node], -2)) for node in soft], (-1, size, size))
    tied = replace(
        network,
        node_ids=(*network.node_ids, "ground"),
        tails=np.r_[network.tails, [ground] * len(soft)].astype(int),
        heads=np.r_[network.heads, list(map(int, soft))].astype(int),
        values=np.vstack([network.values, *(network.fixed[node] for node in soft)]),
        weights=np.r_[network.weights, rows],
        fixed={n: v for n, v in network.fixed.items() if n not in soft} | {"ground": (0,) * size},
    )
    assert_bound_holds(tied, [*reports, replace(reports[0], offset=(0.0,) * size)], 1e-2)


@pytest.mark.parametrize("space", ["real", "phase"])
def test_a_datum_on_some_nodes_has_their_mean_at_zero(space):
    network = problem(nx.petersen_graph(), np.random.default_rng(3), space=space, weight=50)
    whole = offsets(solve_in_simulator(network, tol=1e-8))[:, 0]
    some = replace(network, zero_mean=True, datum=("2", "7"))
    found = offsets(solve_in_simulator(some, tol=1e-8))[:, 0]
    mean = whole[[2, 7]].mean() if space == "real" else np.angle(np.exp(1j * whole[[2, 7]]).sum())
    assert found == pytest.approx(whole - mean if space == "real" else wrapped(whole - mean))
