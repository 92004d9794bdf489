from pathlib import Path

import numpy as np
import pytest

from syncmesh.analysis.central import solve_central
from syncmesh.analysis.sweep import sweep_noise
from syncmesh.network.emulate import redraw
from tests.support.analysis import load

TOPOLOGIES = Path(__file__).parents[3] / "topologies"


@pytest.mark.parametrize(
    ("name", "trials"), [("phase-5", 20), pytest.param("phase-31", 10, marks=pytest.mark.long)]
)
def test_the_papers_four_estimators_lie_within_a_tenth_of_the_bound(name, trials):
    (point,) = sweep_noise(load(TOPOLOGIES / f"{name}.yaml"), "kappa", [10], trials=trials).points
    assert list(point.scores) == ["global-q", "global-a", "local-q", "hybrid"]
    for score in point.scores.values():
        assert score.error == pytest.approx(point.bound, rel=0.1)
        assert score.unconverged == 0
    local, central = point.scores["local-q"], point.scores["global-q"]
    assert local.rounds > 5
    assert local.plain_mean == pytest.approx(central.plain_mean, rel=0.02)


def test_the_eigenvector_of_a_misses_the_bound_where_degrees_differ():
    network = load("grid:6x6", space="phase")
    (point,) = sweep_noise(network, "kappa", [50], ["global-q", "global-a"], trials=150).points
    assert point.scores["global-q"].error == pytest.approx(point.bound, rel=0.1)
    assert point.scores["global-a"].error > 1.1 * point.bound


def test_the_control_variate_agrees_with_a_plain_mean_where_the_bound_fails():
    network, rng = load("complete:4", space="phase", kappa=0.5), np.random.default_rng(5)
    errors = [
        solve_central(redraw(network, rng), estimator="eigen-q").offsets - network.truth
        for _ in range(250)
    ]
    plain = 1 - np.abs(np.exp(1j * np.array(errors)[:, 1:]).mean(axis=1)) ** 2
    (point,) = sweep_noise(network, "kappa", [0.5], ["global-q"], trials=100).points
    score = point.scores["global-q"]
    assert score.error == pytest.approx(plain.mean(), abs=4 * score.standard_error)
    assert score.error < 0.6 * point.bound


@pytest.mark.parametrize("space", ["real", "R2", "clock"])
def test_gaussian_errors_meet_the_bound_and_are_covered_95_percent_of_the_time(space):
    (point,) = sweep_noise(load("ring:5", space=space), "sigma", [0.1], trials=8).points
    if space != "clock":
        assert point.bound == pytest.approx(0.1**2 * np.mean([0.8, 1.2, 1.2, 0.8]))
    for score in point.scores.values():
        assert score.error == pytest.approx(point.bound, rel=0.06)
        assert score.coverage == pytest.approx(0.95, abs=0.01)


def test_coverage_is_right_even_if_all_of_a_few_trials_were_covered():
    sweep = sweep_noise(load("path:2"), "sigma", [1.0], ["ml"], trials=5)
    assert sweep.points[0].scores["ml"].coverage == pytest.approx(0.95, abs=0.015)
