import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from syncmesh import design
from syncmesh.errors import InputError
from tests.support.analysis import build, dense_fit, design_matrix, load, random_network


def links(plan):
    return [tuple(map(int, step.link)) for step in plan.steps]


def with_link(network, pair, weight):
    pairs = [*zip(network.tails, network.heads, strict=True), pair]
    gauge = {"fixed": network.fixed, "zero_mean": network.zero_mean}
    return build(pairs, None, [*network.weights, weight], network.space.name, **gauge)


def dense_figures(network):
    held = network.fixed or ["0"]
    free = np.repeat([node not in held for node in network.node_ids], network.space.dimension)
    matrix = design_matrix(network)[:, free]
    variances = np.diag(dense_fit(network)[1])
    information = matrix.T @ block_diag(*network.weights) @ matrix
    return np.linalg.slogdet(information)[1], variances[variances > 0].mean()


@pytest.mark.parametrize("objective", ["det", "variance"])
@pytest.mark.parametrize("space", ["real", "phase", "R2xT1", "clock"])
def test_a_five_node_path_closes_into_a_ring(space, objective):
    plan = design(load("path:5", space=space), add=1, objective=objective)
    assert links(plan) == [(0, 4)]
    assert plan.steps[0].after.mean_variance == pytest.approx(plan.before.mean_variance / 2.5)


@pytest.mark.parametrize("objective", ["det", "variance"])
@pytest.mark.parametrize("gauge", ["first", "mean", "fixed"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_each_step_is_the_best_by_brute_force(dimension, gauge, objective):
    fixed = dict.fromkeys("36" if gauge == "fixed" else "", (0.0,) * dimension)
    rng = np.random.default_rng(dimension)
    network = random_network(rng, 8, 3, dimension, fixed=fixed, zero_mean=gauge == "mean")
    plan = design(network, add=3, objective=objective, link_sigma=0.5)
    assert (plan.before.log_det_fisher, plan.before.mean_variance) == pytest.approx(
        dense_figures(network)
    )
    for step, pair in zip(plan.steps, links(plan), strict=True):
        taken = set(map(frozenset, zip(network.tails, network.heads, strict=True)))
        options = [
            dense_figures(with_link(network, other, 4 * np.eye(dimension)))
            for other in itertools.combinations(range(8), 2)
            if frozenset(other) not in taken
        ]
        network = with_link(network, pair, 4 * np.eye(dimension))
        figures = dense_figures(network)
        assert (step.after.log_det_fisher, step.after.mean_variance) == pytest.approx(figures)
        if objective == "det":
            assert figures[0] == pytest.approx(max(det for det, _ in options))
        else:
            assert figures[1] == pytest.approx(min(variance for _, variance in options))


def test_the_radio_range_limits_the_links():
    network = load("grid:3x3")
    plan = design(network, add=20, range=1.5)
    assert [step.length for step in plan.steps] == [pytest.approx(math.sqrt(2))] * 8
    assert design(network, add=1).steps[0].length == pytest.approx(math.sqrt(8))
    with pytest.raises(InputError, match="needs every node's position"):
        design(load("ring:5"), add=1, range=1.0)


def test_a_complete_graph_has_no_link_to_add():
    assert design(load("complete:4"), add=2).steps == ()


def test_separate_parts_are_joined_first_at_their_centres():
    network = build([(0, 1), (1, 2), (3, 4), (4, 5)], size=7)
    plan = design(network, add=3)
    assert [step.joins_components for step in plan.steps] == [True, True, False]
    assert set(links(plan)[0]) == {1, 4}
    assert [plan.before.components, *(step.after.components for step in plan.steps)] == [3, 2, 1, 1]

    line = {str(node): (float(node if node < 6 else 99),) for node in range(7)}
    assert links(design(replace(network, positions=line), add=3, range=1.0)) == [(2, 3)]


@pytest.mark.parametrize("objective", ["det", "variance"])
@pytest.mark.parametrize("reach", [None, 0.16])
def test_the_shortlist_comes_close_to_trying_every_pair(monkeypatch, objective, reach):
    network = load("geometric:400")

    def gain(plan):
        before, after = plan.before, plan.steps[-1].after
        if objective == "det":
            return after.log_det_fisher - before.log_det_fisher
        return before.mean_variance - after.mean_variance

    best = design(network, add=2, objective=objective, range=reach)
    monkeypatch.setattr("syncmesh.analysis.design.EXHAUSTIVE_UNKNOWNS", 100)
    quick = design(network, add=2, objective=objective, range=reach)
    assert (best.exhaustive, quick.exhaustive) == (True, False)
    assert gain(quick) > 0.95 * gain(best)


def test_undetermined_clocks_are_named():
    with pytest.raises(InputError, match=r"undetermined clocks again \(1\)"):
        design(build([(0, 1)], space="clock", times=[0]))
