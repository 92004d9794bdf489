import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.special import i0, i1

from syncmesh.network.emulate import redraw
from tests.support.sources import links, load, read, refusal, saved


def graph(network):
    return nx.MultiGraph(links(network))


def errors(network):
    return network.values - (network.truth[network.heads] - network.truth[network.tails])


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("ring:7", nx.cycle_graph(7)),
        ("path:8", nx.path_graph(8)),
        ("star:8", nx.star_graph(7)),
        ("complete:5", nx.complete_graph(5)),
        ("tree:31", nx.balanced_tree(2, 4)),
        ("grid:3x5", nx.grid_2d_graph(3, 5)),
        ("regular:4", nx.complete_graph(4)),
    ],
)
def test_shapes(spec, expected):
    assert nx.is_isomorphic(graph(load(spec)), nx.MultiGraph(expected))


@pytest.mark.parametrize("spec", ["geometric:60", "regular:60"])
def test_random_graphs_are_connected_and_follow_the_seed(spec):
    networks = [load(spec, seed=seed) for seed in (0, 1, 2, 3, 0)]
    assert all(len(graph(n)) == 60 and nx.is_connected(graph(n)) for n in networks)
    assert links(networks[0]) == links(networks[4]) != links(networks[1])
    assert (networks[0].values == networks[4].values).all()


@pytest.mark.parametrize(("spec", "degree"), [("regular:20", 4), ("regular:20x17", 17)])
def test_regular_degree(spec, degree):
    assert {d for _, d in graph(load(spec)).degree} == {degree}


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("rign:5", "did you mean 'ring'?"),
        ("ring:2", "at least 3"),
        ("ring:-1", "as in ring:16"),
        ("grid:1x1", "at least 2"),
        ("regular:5x3", "even"),
        ("missing.csv", "No such file"),
    ],
)
def test_bad_specs(spec, words):
    assert words in refusal(spec)


def test_positions_link_by_radius_or_by_rank(tmp_path):
    points = np.random.default_rng(1).random((30, 3))
    rows = "".join(f"n{i} {x} {y} {z}\n" for i, (x, y, z) in enumerate(points))
    path = saved(tmp_path, "id x y z\n" + rows)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    within = {(a, b) for a, b in itertools.combinations(range(30), 2) if distance[a, b] <= 0.4}
    ranked = {tuple(sorted((a, b))) for a in range(30) for b in distance[a].argsort()[1:4]}
    for options, expected in [
        ({"radius": 0.4}, within),
        ({"nearest": 3}, ranked),
        ({"nearest": 3, "radius": 0.4}, within & ranked),
    ]:
        network = load(path, **options)
        assert list(zip(network.tails, network.heads, strict=True)) == sorted(expected)
    assert "--radius R or --nearest K" in refusal(path)
    assert "larger --radius" in refusal(path, radius=1e-6)


def test_positions_exactly_one_radius_apart_are_linked(tmp_path):
    assert links(read(tmp_path, "a,0.1,0\nb,0.4,0\nc,0.8,0\n", radius=0.3)) == [("a", "b")]
    assert "line 2: node 'a' is listed twice" in refusal(saved(tmp_path, "a,1,0\na,2,0"), radius=3)


def test_gaussian_noise_has_the_stated_covariance(tmp_path):
    text = "base: complete:200\ndefaults: {cov: [[4, 1.5], [1.5, 1]]}\n"
    network = read(tmp_path, text, "net.yaml")
    assert np.cov(errors(network).T) == pytest.approx(np.array([[4, 1.5], [1.5, 1]]), rel=0.04)


@pytest.mark.parametrize(
    ("noise", "resultant"), [("von-mises", i1(2) / i0(2)), ("wrapped-normal", math.exp(-1 / 4))]
)
def test_phase_noise_follows_its_law(noise, resultant):
    network = load("complete:200", kappa=2, noise=noise)
    assert np.abs(network.values).max() <= math.pi
    assert np.exp(1j * errors(network)).mean() == pytest.approx(resultant, abs=0.015)


@pytest.mark.parametrize(("k1", "k2", "coupling"), [(2, 5, 3), (20, 10, -14)])
def test_bivariate_von_mises_moments_match_quadrature(tmp_path, k1, k2, coupling):
    text = f"base: complete:300\ndefaults: {{kappa: [{k1}, {k2}], coupling: {coupling}}}\n"
    drawn = errors(read(tmp_path, text, "net.yaml")).T
    a, b = np.meshgrid(*[np.linspace(-np.pi, np.pi, 200, endpoint=False)] * 2)
    density = np.exp(k1 * np.cos(a) + k2 * np.cos(b) + coupling * np.sin(a) * np.sin(b))

    def moments(a, b):
        return np.cos(a), np.cos(b), np.sin(a) * np.sin(b)

    for sample, exact in zip(moments(*drawn), moments(a, b), strict=True):
        slack = 4 * sample.std() / math.sqrt(len(sample))
        assert sample.mean() == pytest.approx(np.average(exact, weights=density), abs=slack)


def test_emulated_clocks_are_measured_twice_and_respect_fixed_nodes():
    network = load("ring:5", space="clock", fix={"2": [3, 1e-5]}, sigma=1e-9)
    times = network.times + network.time_origin
    assert times.tolist() == [0, 60] * 5 and network.truth[2].tolist() == [3, 1e-5]
    offset, drift = (network.truth[network.heads] - network.truth[network.tails]).T
    assert network.values[:, 0] == pytest.approx(offset + drift * times, abs=1e-8)


def test_redraw_keeps_the_truth_and_changes_the_noise_level():
    network = load("complete:100", space="R1xT1")
    again = redraw(network, np.random.default_rng(0), sigma=0.01, kappa=400)
    assert (again.truth == network.truth).all()
    assert again.weights[0] == pytest.approx(np.diag([1e4, 400]))
    assert np.sin(errors(again)).std(axis=0) == pytest.approx([0.01, 0.05], rel=0.05)
