import numpy as np
import pytest

from syncmesh.analysis.verify import verify
from tests.support.analysis import adjacency, build, dense_fit, load, phase_cost

RING = [(node, (node + 1) % 8) for node in range(8)]


def test_names_the_worst_node_and_checks_the_bound():
    network = load("grid:3x3")
    offsets, inverse = dense_fit(network)
    sigma = np.sqrt(np.diag(inverse))[:, None]
    offsets[4] += 0.01 * sigma[4]
    found = verify(network, offsets, sigma, error_bound=0.02)
    assert (found.worst_node, found.within_bound) == ("4", True)
    assert found.max_sigmas == pytest.approx(0.01)
    assert found.max_difference == pytest.approx(0.01 * sigma[4, 0])
    assert found.certified_global is None
    assert verify(network, offsets, sigma, error_bound=0.009).within_bound is False


def test_a_wrong_gauge_is_a_difference():
    network = load("ring:5", reference="mean")
    found = verify(network, dense_fit(network)[0] + 2, np.ones((5, 1)))
    assert found.max_difference == pytest.approx(2)


def test_a_mean_that_includes_an_undetermined_clock_is_a_wrong_gauge(tmp_path):
    table = tmp_path / "clocks.csv"
    table.write_text("from,to,value,time\na,b,2,0\na,b,2,1\nb,c,4,0\n")
    network, sigma = load(table, space="clock", reference="mean"), np.ones((3, 2))
    right = np.array([[-1, 0], [1, 0], [np.nan, np.nan]])
    assert verify(network, right, sigma).max_difference == pytest.approx(0, abs=1e-9)
    wrong = right - (5 / 3, 0)
    assert verify(network, wrong, sigma).max_difference == pytest.approx(5 / 3)


def test_a_robust_run_is_compared_with_its_frozen_weights():
    network = build([(0, 1), (0, 1)], [0, 10])
    offsets, sigma = np.array([[0.0], [2.0]]), np.ones((2, 1))
    found = verify(network, offsets, sigma, trust=np.array([1, 0.25]))
    assert found.max_difference == pytest.approx(0)
    assert verify(network, offsets, sigma).max_difference == pytest.approx(3)


@pytest.mark.parametrize("zero_mean", [False, True])
def test_the_global_maximum_is_certified_across_the_wrap(zero_mean):
    network = build(RING, space="phase", zero_mean=zero_mean)
    offsets = np.zeros((8, 1))
    offsets[3] = 2 * np.pi - 1e-4
    found = verify(network, offsets, np.ones((8, 1)))
    assert found.certified_global is True
    assert found.max_difference == pytest.approx(1e-4)


def test_a_local_maximum_is_exposed():
    network = build(RING, space="phase")
    twisted = np.arange(8)[:, None] * np.pi / 4
    found = verify(network, twisted, np.ones((8, 1)))
    assert found.certified_global is False
    assert (found.cost, found.central_cost) == (pytest.approx(phase_cost(network, twisted)), 0)


def test_the_eigen_method_is_compared_with_the_eigenvector():
    network = load("geometric:12", space="phase", kappa=2)
    matrix, strengths = adjacency(network)
    values, vectors = np.linalg.eig(matrix / strengths[:, None])
    top = vectors[:, values.real.argmax()]
    offsets, sigma = np.angle(top / top[0])[:, None], np.ones((12, 1))
    found = verify(network, offsets, sigma, method="eigen")
    assert found.certified_global is None
    assert found.max_difference < 1e-9 < 1e-3 < verify(network, offsets, sigma).max_difference


def test_nothing_to_compare():
    found = verify(load("ring:3", space="phase"), *np.full((2, 3, 1), np.nan), error_bound=1.0)
    assert (found.max_difference, found.within_bound, found.cost) == (None, None, None)


@pytest.mark.parametrize("turn", [1, -1])
def test_either_of_two_equally_likely_maxima_is_right(turn):
    network = build([(0, 1), (1, 2), (2, 0)], [np.pi] * 3, space="phase")
    offsets = turn * np.array([[0], [2 * np.pi / 3], [-2 * np.pi / 3]])
    found = verify(network, offsets, np.ones((3, 1)), error_bound=1e-6)
    assert (found.within_bound, found.certified_global) == (True, True)
