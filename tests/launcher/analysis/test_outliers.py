"""A robust solve ends right or says why not, and a poor fit is not blamed on single links."""

from dataclasses import replace

import numpy as np
import pytest

import syncmesh
from syncmesh.analysis.verify import verify_robustly
from syncmesh.network.emulate import redraw
from tests.support.analysis import build, dense_fit, load, random_pairs

SIGMA = 0.01


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def suspects(result):
    return {row for row, link in enumerate(result.links) if link.status == "suspect"}


def without(network, rows):
    keep = np.setdiff1d(np.arange(len(network.tails)), list(rows))
    parts = ("tails", "heads", "values", "weights") + ("times",) * (network.times is not None)
    return replace(network, **{part: getattr(network, part)[keep] for part in parts})


def spoilt_network(seed):
    """Any space, graph and weights, with one blunder of any size on any row."""
    rng = np.random.default_rng(seed)
    space = rng.choice(["real", "real", "R3", "clock", "phase"])
    size = int(rng.integers(4, 12))
    pairs = random_pairs(rng, size, int(rng.integers(size // 2 + 3, 3 * size)))
    pairs *= 3 if space == "clock" else 1
    sigmas = SIGMA * 10 ** rng.uniform(-1.5 * rng.integers(2), 0, len(pairs))
    times = rng.uniform(0, 100, len(pairs)) if space == "clock" else None
    clean = build(pairs, None, sigmas**-2, space, times=times)
    # Phases within half a radian do not wrap, so that linear algebra gives their answer.
    truth = rng.uniform(-0.5, 0.5, (size, 1)) if space == "phase" else None
    clean = replace(redraw(replace(clean, truth=truth), rng), truth=None)
    row = int(rng.integers(len(pairs)))
    values = clean.values.copy()
    blunder = rng.uniform(1.5, 3) if space == "phase" else 10 ** rng.uniform(2.5, 29)
    values[row, rng.integers(values.shape[1])] += blunder * rng.choice([-1, 1])
    stated = rng.choice(["right", "too small", "not at all"])
    factor = 1.0 if stated == "right" else 10 ** rng.uniform(0.5, 1.5)
    weights, known = clean.weights * factor**2, stated != "not at all"
    return clean, replace(clean, values=values, weights=weights, scale_known=bool(known)), row


def check_one_blunder(seed):
    clean, network, row = spoilt_network(seed)
    result = syncmesh.solve(network, robust=True)
    assert result.status == "converged"
    if result.links[row].status == "unchecked":
        assert warned(result, "cannot check")
        return "unchecked"
    doubted = np.array([node.sigma is None for node in result.nodes.values()])
    assert doubted.any() == bool(warned(result, "cannot tell"))
    offsets, covariance = dense_fit(without(clean, [row]))
    errors = np.array(list(result.offsets.values())) - offsets
    if clean.space.name == "phase":
        errors = np.angle(np.exp(1j * errors))
    sigmas = np.sqrt(np.diag(covariance)).reshape(errors.shape)
    assert (np.abs(errors) <= 4 * sigmas + 1e-9)[~doubted].all()
    assert doubted.any() or row in suspects(result)
    return "doubted" if doubted.any() else "right"


def test_one_blunder_of_any_size_anywhere():
    assert [check_one_blunder(seed) for seed in range(40)].count("right") >= 30


@pytest.mark.parametrize("stated", [SIGMA, SIGMA / 8, None])
def test_many_blunders_of_all_sizes(stated):
    clean, rng = load("regular:150x10", sigma=SIGMA), np.random.default_rng(0)
    bad = rng.choice(750, 80, replace=False)
    values = clean.values.copy()
    values[bad, 0] += rng.choice([-1, 1], 80) * 10 ** rng.uniform(-0.5, 12, 80)
    weights = np.full_like(clean.weights, (stated or 1.0) ** -2)
    network = replace(clean, values=values, weights=weights, scale_known=bool(stated))
    result = syncmesh.solve(network, robust=True)
    offsets, covariance = dense_fit(without(clean, bad))
    errors = np.abs(np.array(list(result.offsets.values())) - offsets)[:, 0]
    assert (errors <= 1.5 * np.sqrt(np.diag(covariance))).all()
    assert suspects(result) == set(bad.tolist())
    assert result.fit.sigma_factor == (pytest.approx(8, rel=0.1) if stated == SIGMA / 8 else None)


def test_a_node_between_a_good_and_a_bad_link_is_a_guess():
    pairs = [(0, 1), (1, 2), (0, 2), (0, 1), (1, 2), (1, 3), (3, 2)]
    result = syncmesh.solve(build(pairs, [1, 1, 2, 1, 1, 999999999, -1], 1e4), robust=True)
    assert result.offsets["3"] == pytest.approx([3])
    assert [node.sigma is None for node in result.nodes.values()] == [False] * 3 + [True]
    assert warned(result, "it kept 3 -> 2")


def test_two_rows_against_two_are_a_guess():
    result = syncmesh.solve(build([(0, 1)] * 8 + [(1, 2)] * 4, [1] * 10 + [9, 9], 1e4), robust=True)
    assert [node.sigma is None for node in result.nodes.values()] == [False, False, True]


def test_good_data_is_left_alone():
    network, rng = load("complete:6"), np.random.default_rng(0)
    networks = [replace(redraw(network, rng), scale_known=bool(n % 2)) for n in range(16)]
    results = [syncmesh.solve(one, robust=True) for one in networks]
    assert sum(bool(suspects(one) or one.fit.sigma_factor) for one in results) <= 1


@pytest.mark.parametrize("space", ["real", "R3"])
@pytest.mark.parametrize("sigmas", [True, False])
def test_a_poor_fit_names_the_factor_and_only_what_stands_out(space, sigmas):
    clean = load("regular:100x8", space=space, sigma=SIGMA)
    values = clean.values.copy()
    values[[5, 200, 333], 0] += 12 * SIGMA
    result = syncmesh.solve(
        replace(clean, values=values, weights=36 * clean.weights), sigmas=sigmas
    )
    assert suspects(result) == {5, 200, 333}
    assert result.fit.sigma_factor == pytest.approx(6, rel=0.15)


@pytest.mark.parametrize("scale_known", [True, False])
def test_blunders_of_one_size_do_not_pass_for_noise(scale_known):
    network = replace(load("complete:8"), scale_known=scale_known)
    network.values[[0, 14, 23]] += 60
    result = syncmesh.solve(network)
    assert (suspects(result), result.fit.sigma_factor) == ({0, 14, 23}, None)


def test_verify_does_not_take_a_robust_answer_s_weights_on_trust():
    network = load("complete:6")
    right = dense_fit(without(network, [14]))[0]
    network.values[14] += 1e4
    assert verify_robustly(network, right).within_bound
    dragged = right + np.array([[0], [0], [0], [0], [-20], [20]])
    assert verify_robustly(network, dragged).within_bound is False
