"""The certified bound is true, against exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from tests.support.problems import (
    exact_offsets,
    least_squares,
    offsets,
    problem,
    random_graph,
    rounds,
    solve_in_simulator,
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
