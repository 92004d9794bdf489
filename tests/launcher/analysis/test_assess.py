from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import chi2

from syncmesh.analysis.assess import assess
from syncmesh.analysis.central import solve_central
from syncmesh.analysis.gauge import in_gauge, wrapped
from syncmesh.network.emulate import redraw
from tests.support.analysis import (
    build,
    dense_fit,
    design_matrix,
    load,
    random_definite,
    random_network,
    random_pairs,
)


def solved(network, **options):
    offsets = solve_central(network, covariance=options.get("covariance")).offsets
    return assess(network, offsets, **options)


def with_errors(network, errors):
    values = network.values.copy()
    for row, error in errors.items():
        values[row] += error
    return replace(network, values=values)


def clock_network(rng, **fields):
    pairs = random_pairs(rng, 8, 5) * 3
    values, weights, times = rng.uniform(0.5, 2, (3, len(pairs)))
    return build(pairs, values, weights, "clock", times=times, time_origin=10.0, **fields)


@pytest.mark.parametrize("kind", ["real", "R3", "clock"])
@pytest.mark.parametrize("gauge", ["first", "mean", "fixed"])
@pytest.mark.parametrize("correlated", [False, True])
def test_matches_dense_algebra(kind, gauge, correlated):
    rng = np.random.default_rng(3)
    dimension = {"real": 1, "R3": 3, "clock": 2}[kind]
    fixed = dict.fromkeys("25" if gauge == "fixed" else "", (0.0,) * dimension)
    fields = {"zero_mean": gauge == "mean", "fixed": fixed}
    if kind == "clock":
        network = clock_network(rng, **fields)
    else:
        network = random_network(rng, 40, 25, dimension, **fields)
    covariance = random_definite(rng, network.values.size) if correlated else None
    noise = covariance if correlated else np.linalg.inv(block_diag(*network.weights))
    offsets, inverse = dense_fit(network, covariance)
    matrix = design_matrix(network)
    residuals = network.values.ravel() - matrix @ offsets.ravel()
    spreads = np.diag(noise - matrix @ inverse @ matrix.T)
    chi_square = residuals @ np.linalg.solve(noise, residuals)
    dof = len(matrix) - offsets.size + dimension * max(1, len(fixed))

    found = assess(network, offsets, covariance=covariance)
    np.testing.assert_allclose(found.sigma.ravel() ** 2, np.diag(inverse), rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(found.residuals.ravel(), residuals, atol=1e-9)
    checked = np.repeat(~found.unchecked, network.space.measured)
    np.testing.assert_allclose(
        found.standardised.ravel()[checked],
        residuals[checked] / np.sqrt(spreads[checked]),
        atol=1e-6,
    )
    assert np.isnan(found.standardised[found.unchecked]).all()
    assert (found.chi_square, found.dof) == (pytest.approx(chi_square), dof)
    assert found.p_value == pytest.approx(chi2.sf(chi_square, dof))


@pytest.mark.parametrize(
    "source", ["grid:20x20", "regular:300", "star:200", "path:300", "complete:70"]
)
def test_sigmas_match_a_dense_inverse_on_larger_graphs(source):
    network = load(source)
    weights = 10 ** np.random.default_rng(0).uniform(-3, 3, network.weights.shape)
    network = replace(network, weights=weights)
    expected = np.sqrt(np.diag(dense_fit(network)[1]))
    np.testing.assert_allclose(solved(network).sigma[:, 0], expected, rtol=1e-6)


def test_one_link_that_couples_the_coordinates_reaches_every_node():
    network = load("grid:7x7", space="R3")
    network.weights[40] = [[1, 0, 0.9], [0, 1, 0], [0.9, 0, 1]]
    np.testing.assert_allclose(solved(network).sigma.ravel() ** 2, np.diag(dense_fit(network)[1]))


@pytest.mark.parametrize("sigmas", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_bridges_cannot_be_checked(seed, sigmas):
    network = random_network(np.random.default_rng(seed), 25, 6)
    pairs = list(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(pairs))))
    found = solved(network, sigmas=sigmas)
    assert found.unchecked.tolist() == [frozenset(pair) in bridges for pair in pairs]
    assert not solved(with_errors(network, {found.unchecked.argmax(): 1e3}), sigmas=sigmas).suspects


def test_a_bridge_between_fixed_nodes_can_be_checked():
    network = build([(0, 1), (1, 2), (1, 3)], [1, 1, 1], fixed={"0": (0.0,), "2": (20.0,)})
    found = solved(network)
    assert found.unchecked.tolist() == [False, False, True]
    assert set(found.suspects) == {0, 1}


@pytest.mark.parametrize("space", ["real", "R3", "phase", "clock"])
@pytest.mark.parametrize("scale_known", [True, False])
def test_only_the_bad_links_are_named_worst_first(space, scale_known):
    noise = {"kappa": 1e6} if space == "phase" else {"sigma": 1e-3}
    network = with_errors(load("regular:40x6", space=space, **noise), {7: 0.02, 50: -2.0, 90: 0.3})
    if not scale_known:
        network = replace(network, weights=network.weights / 1e6, scale_known=False)
    assert solved(network).suspects == (50, 90, 7)


def test_a_bad_link_is_found_under_correlated_noise():
    rng = np.random.default_rng(0)
    covariance = random_definite(rng, 28) / 28
    network = load("complete:8")
    values = rng.multivariate_normal(np.zeros(28), covariance)[:, None]
    assert solved(replace(network, values=values), covariance=covariance).suspects == ()
    values[11] += 30
    assert solved(replace(network, values=values), covariance=covariance).suspects == (11,)


def test_links_that_cannot_be_told_apart_are_all_named():
    assert sorted(solved(with_errors(load("ring:6"), {2: 50})).suspects) == list(range(6))


def test_exact_data_has_no_suspects_and_one_blunder_is_one():
    network = load("complete:6")
    exact = network.truth[network.heads] - network.truth[network.tails]
    network = replace(network, values=exact, scale_known=False)
    assert solved(network).suspects == ()
    assert solved(with_errors(network, {4: 1.0})).suspects == (4,)


@pytest.mark.parametrize(
    "options",
    [{}, {"space": "phase", "kappa": 8}, {"space": "T2", "kappa": 30, "coupling": 20}],
    ids=str,
)
def test_good_data_raises_few_alarms_and_fits(options):
    network, rng = load("complete:9", **options), np.random.default_rng(0)
    fits = [solved(redraw(network, rng)) for _ in range(60)]
    assert sum(bool(fit.suspects) for fit in fits) <= 3
    assert np.mean([fit.chi_square / fit.dof for fit in fits]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("options", [{}, {"space": "phase", "kappa": 400, "reference": "mean"}])
def test_sigma_covers_the_truth_95_percent_of_the_time(options):
    network, rng = load("complete:8", **options), np.random.default_rng(0)
    sigma = assess(network, in_gauge(network, network.truth)).sigma[1:]
    errors = [
        solve_central(redraw(network, rng)).offsets - in_gauge(network, network.truth)
        for _ in range(200)
    ]
    covered = np.abs(wrapped(network.space, np.array(errors)))[:, 1:] < 1.96 * sigma
    assert covered.mean() == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_the_noise_scale_comes_from_the_residuals(unit):
    network = build([(0, 1)] * 4, np.array([1, 2, 4, 9]) * unit, scale_known=False)
    found = solved(network)
    scatter = np.std([1, 2, 4, 9], ddof=1) * unit
    assert found.noise_scale == pytest.approx(scatter, abs=0, rel=1e-12)
    assert found.sigma[:, 0] == pytest.approx([0, scatter / 2], abs=0, rel=1e-12)
    assert found.p_value is None


def test_without_redundancy_the_scale_is_unknown():
    found = solved(build([(0, 1), (1, 2)], [1, 2], scale_known=False))
    assert (found.noise_scale, found.dof, found.p_value) == (None, 0, None)
    np.testing.assert_array_equal(found.sigma[:, 0], [0, np.nan, np.nan])


def test_rows_of_an_undetermined_clock_still_count():
    network = build(
        [(0, 1), (0, 1), (1, 2), (1, 2)], [0, 0, 1, 3], space="clock", times=[0, 1, 5, 5]
    )
    found = solved(network)
    assert found.undetermined == ("2",)
    assert np.isnan(found.sigma[2]).all()
    np.testing.assert_allclose(found.residuals[:, 0], [0, 0, -1, 1], atol=1e-12)
    assert (found.chi_square, found.dof) == (pytest.approx(2), 1)
    assert found.unchecked.tolist() == [True, True, False, False]


def test_a_missing_offset_leaves_no_fit():
    found = assess(load("ring:4"), np.array([[0.0], [1.0], [np.nan], [2.0]]))
    assert (found.chi_square, found.suspects) == (None, ())
    assert np.isnan(found.residuals[:, 0]).tolist() == [False, True, True, False]


@pytest.mark.parametrize("scale_known", [True, False])
def test_a_robust_solve_names_its_outliers_and_fits_the_rest(scale_known):
    network = with_errors(load("regular:60x8"), {3: 40, 100: -1e4, 200: 25})
    network = replace(network, scale_known=scale_known)
    solution = solve_central(network, robust=True)
    found = assess(network, solution.offsets, trust=solution.trust)
    assert found.suspects == (100, 3, 200)
    assert found.dof == 240 - 59 - 3
    assert found.chi_square / found.dof == pytest.approx(1, abs=0.3)


def test_sigmas_are_on_request_in_a_large_network(monkeypatch):
    monkeypatch.setattr("syncmesh.analysis.assess.SIGMA_NODE_LIMIT", 20)
    network = with_errors(load("complete:21"), {5: 12})
    quick, full = solved(network), solved(network, sigmas=True)
    assert np.isnan(quick.sigma).all() and "--sigmas" in quick.warnings[0]
    assert np.isfinite(full.sigma).all() and not full.warnings
    assert quick.chi_square == full.chi_square
    assert quick.suspects == full.suspects == (5,)
    assert np.all(np.abs(quick.standardised) <= np.abs(full.standardised))


def test_the_quick_test_raises_no_alarm_where_few_links_are_spare():
    network = random_network(np.random.default_rng(0), 300, 20)
    network = replace(network, weights=np.ones_like(network.weights), scale_known=False)
    network = replace(redraw(network, np.random.default_rng(0)), scale_known=False)
    assert solved(network, sigmas=False).suspects == ()


def test_weights_beyond_float64_cost_only_the_sigmas():
    found = assess(build([(0, 1), (1, 2)], [1, 1], [1, 1e20]), np.array([[0.0], [1.0], [2.0]]))
    assert found.chi_square == 0
    assert "no sigmas" in found.warnings[0]
