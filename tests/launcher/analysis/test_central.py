import csv
from dataclasses import replace

import numpy as np
import pytest

from syncmesh.analysis.central import solve_central
from syncmesh.analysis.gauge import in_gauge
from syncmesh.backends.sim import simulate
from syncmesh.errors import InputError
from syncmesh_agent.solver.setup import Settings
from tests.support.analysis import (
    build,
    dense_fit,
    design_matrix,
    exact_fit,
    load,
    random_definite,
    random_network,
    random_pairs,
)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("surveys/ghilani-levelling", 1e-7),
        ("surveys/baumann-levelling", 1e-7),
        ("surveys/ghilani-gnss", 1e-4),
        ("clocks/ocloc", 1e-9),
    ],
)
def test_outside_answers(reference_data, name, tolerance):
    network = load(reference_data / f"{name}.csv", fix_file=reference_data / f"{name}.fixed.csv")
    offsets = solve_central(network).offsets
    _, *rows = csv.reader((reference_data / f"{name}.expected.csv").read_text().splitlines())
    assert len(rows) == len(network.node_ids) - len(network.fixed)
    for node, *value in rows:
        assert offsets[network.index[node]] == pytest.approx(list(map(float, value)), abs=tolerance)


@pytest.mark.parametrize("dimension", [1, 3])
@pytest.mark.parametrize("gauge", ["first", "reference", "mean", "fixed"])
@pytest.mark.parametrize("correlated", [False, True])
def test_matches_dense_normal_equations(dimension, gauge, correlated):
    rng = np.random.default_rng(dimension)
    fields = {
        "first": {},
        "reference": {"reference": "4"},
        "mean": {"zero_mean": True},
        "fixed": {"fixed": {node: tuple(rng.normal(size=dimension)) for node in "257"}},
    }[gauge]
    network = random_network(rng, 12, 10, dimension, **fields)
    covariance = random_definite(rng, network.values.size) if correlated else None
    found = solve_central(network, covariance=covariance).offsets
    np.testing.assert_allclose(found, dense_fit(network, covariance)[0], atol=1e-10)


def test_each_component_has_its_own_gauge():
    pairs = [(0, 1), (2, 3), (5, 6), (7, 8)]
    network = build(pairs, [1, 2, 3, 4], fixed={"3": (10.0,)}, reference="6")
    solution = solve_central(network)
    np.testing.assert_array_equal(solution.offsets[:, 0], [0, 1, 8, 10, np.nan, -3, 0, 0, 4])
    assert solution.isolated == ("4",)
    centred = solve_central(replace(network, reference=None, zero_mean=True)).offsets[:, 0]
    np.testing.assert_array_equal(centred, [-0.5, 0.5, 8, 10, np.nan, -1.5, 1.5, -2, 2])


@pytest.mark.parametrize("space", ["real", "phase", "clock"])
def test_nothing_is_free(space):
    zero = (0.0,) * (2 if space == "clock" else 1)
    times = [1.0] if space == "clock" else None
    network = build([(0, 1)], [0.5], space=space, times=times, fixed={"0": zero, "1": zero})
    assert not solve_central(network).offsets.any()


@pytest.mark.parametrize("seed", range(5))
def test_huge_offsets_and_spread_weights_cost_no_digits(seed):
    rng = np.random.default_rng(seed)
    pairs = random_pairs(rng, 12, 10)
    truth = 1e9 + rng.normal(size=12) * (1e9 if seed % 2 else 1)
    values = [truth[head] - truth[tail] + rng.normal(0, 1e-3) for tail, head in pairs]
    fixed = {"3": (truth[3],), "8": (truth[8],)}
    network = build(pairs, values, 10 ** rng.uniform(0, 10, len(pairs)), fixed=fixed)
    error = np.abs(solve_central(network).offsets - exact_fit(network)).max()
    assert error <= 2 * np.spacing(np.abs(truth).max())


@pytest.mark.parametrize("spread", [0, 6])
def test_a_large_shallow_graph_is_solved_whether_or_not_iteration_suits_it(monkeypatch, spread):
    monkeypatch.setattr("syncmesh.analysis.least_squares._ALWAYS_DIRECT", 100)
    network = load("regular:600")
    weights = 10 ** np.random.default_rng(0).uniform(-spread, spread, network.weights.shape)
    network = replace(network, weights=weights)
    np.testing.assert_allclose(
        solve_central(network).offsets, dense_fit(network)[0], atol=1e-4 if spread else 1e-10
    )


def test_clocks_at_unix_times_lose_no_accuracy():
    rng = np.random.default_rng(0)
    pairs = random_pairs(rng, 6, 4) * 3
    network = build(
        pairs,
        rng.normal(0, 1e-3, len(pairs)),
        space="clock",
        times=rng.uniform(-30, 30, len(pairs)),
        time_origin=1.7e9,
        fixed={"2": (0.0, 0.0)},
    )
    np.testing.assert_allclose(solve_central(network).offsets, exact_fit(network), rtol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_undetermined_clocks_are_those_in_the_null_space(seed):
    rng = np.random.default_rng(seed)
    pairs = random_pairs(rng, 9, int(rng.integers(3, 14)))
    # Few different times, so that many rows are redundant by coincidence.
    times = rng.integers(0, 4, len(pairs)) * 0.7
    network = build(pairs, rng.normal(size=len(pairs)), space="clock", times=times)
    matrix = design_matrix(network)[:, 2:]
    inverse = np.linalg.pinv(matrix, 1e-10)
    loose = np.r_[False, (np.diag(inverse @ matrix) < 1 - 1e-8).reshape(-1, 2).any(axis=1)]
    expected = np.r_[0, 0, inverse @ network.values[:, 0]].reshape(-1, 2)
    expected[loose] = np.nan

    solution = solve_central(network)
    assert solution.undetermined == tuple(map(str, np.flatnonzero(loose)))
    np.testing.assert_allclose(solution.offsets, expected, atol=1e-9)


def test_a_clock_seen_for_a_second_in_a_year_is_determined():
    network = build(
        [(0, 1), (0, 1), (0, 2), (0, 2)], [1, 2, 3, 4], space="clock", times=[0, 3e7, 5, 6]
    )
    np.testing.assert_allclose(solve_central(network).offsets[2], [-2, 1])


def test_truth_is_moved_into_the_gauge():
    network = build([(0, 1), (1, 2)], space="R1xT1")
    truth = np.array([[5.0, 3.0], [6.0, -3.0], [10.0, np.pi]])
    turn = np.pi - 3
    np.testing.assert_allclose(in_gauge(network, truth), [[0, 0], [1, 2 * turn], [5, turn]])
    centred = in_gauge(replace(network, zero_mean=True), truth)
    np.testing.assert_allclose(centred, [[-2, -turn], [-1, turn], [3, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("space", "scale_known"), [("real", True), ("real", False), ("R3", True), ("phase", True)]
)
def test_robust_error_stays_within_twice_the_clean_one(space, scale_known):
    noise = {"kappa": 1e4} if space == "phase" else {"sigma": 0.01}
    clean = load("regular:60x8", space=space, reference="mean" if space == "R3" else None, **noise)
    if not scale_known:
        clean = replace(clean, weights=np.ones_like(clean.weights), scale_known=False)
    rng = np.random.default_rng(1)
    bad = rng.choice(len(clean.tails), len(clean.tails) // 20, replace=False)
    values = clean.values.copy()
    values[bad] += rng.uniform(1, 3, values[bad].shape)
    dirty = replace(clean, values=values)

    def error(solution):
        return (solution.offsets - in_gauge(clean, clean.truth)).std(axis=0).mean()

    robust = solve_central(dirty, robust=True)
    assert robust.converged
    assert error(robust) < 2 * error(solve_central(clean)) < error(solve_central(dirty)) / 5
    assert set(np.flatnonzero(robust.trust < 0.01)) == set(bad)


@pytest.mark.parametrize("scale_known", [True, False])
def test_robust_solve_agrees_with_robust_agents(scale_known):
    network = replace(load("regular:20x6"), scale_known=scale_known)
    network.values[[4, 31]] += 50
    reports = simulate(network, Settings(robust=True, tol=1e-6)).reports
    theirs = [reports[node].offset for node in network.node_ids]
    ours = solve_central(network, robust=True).offsets
    np.testing.assert_allclose(ours, theirs, atol=1e-3 if scale_known else 0.05)


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        ("real", {"estimator": "eigen-q"}, "estimates phases"),
        ("phase", {"estimator": "best"}, "unknown estimator"),
        ("phase", {"covariance": np.eye(1)}, "cannot apply to phases"),
        ("real", {"covariance": np.eye(1), "robust": True}, "independent noise"),
    ],
)
def test_impossible_choices_are_refused(space, options, message):
    with pytest.raises(InputError, match=message):
        solve_central(build([(0, 1)], space=space), **options)


def test_weights_beyond_float64_are_refused():
    with pytest.raises(InputError, match="orders of magnitude"):
        solve_central(build([(0, 1), (1, 2)], [1, 1], [1, 1e20]))
