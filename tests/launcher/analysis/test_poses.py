"""The central side of rotations and poses, against SciPy's own refinement and published optima."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import syncmesh
from syncmesh.analysis.central import maximiser_of, solve_central
from syncmesh.analysis.controls import with_marks
from syncmesh.analysis.gauge import in_gauge
from syncmesh.analysis.verify import verify
from syncmesh.analysis.von_mises import edge_information
from syncmesh.network.emulate import redraw
from tests.support.poses import OPTIMA, chordal_start, cost_of, matrices, pose_problem, refine

LARGE = "sphere2500", "parking-garage"
SPACES = pytest.mark.parametrize("space", ["SE2", "SO3", "SE3"])


def points(result):
    return np.array(list(result.offsets.values()))


def sigmas(result):
    return np.array([node.sigma for node in result.nodes.values()])


def errors(space, found, truth):
    """Along the reference's axes."""
    found, truth = matrices(space, found), matrices(space, truth)
    turns = Rotation.from_matrix(found[:, :3, :3] @ truth[:, :3, :3].swapaxes(1, 2)).as_rotvec()
    both = np.hstack(((found - truth)[:, :3, 3], turns))
    return both[:, {"SE2": [0, 1, 5], "SO3": [3, 4, 5], "SE3": range(6)}[space]]


@pytest.mark.parametrize(("name", "space"), [key for key in OPTIMA if key[0] not in LARGE])
def test_published_optima_are_reached_and_certified(reference_data, name, space):
    network = syncmesh.load(next(reference_data.glob(f"*/{name}.g2o")), space=space)
    solution = solve_central(network)
    # The table has six decimals.
    optimum = pytest.approx(OPTIMA[name, space][0], rel=1e-6, abs=5e-7)
    assert solution.converged and cost_of(network, solution.offsets) == optimum
    assert maximiser_of(network)[0].certify(solution.offsets)


@SPACES
@pytest.mark.parametrize("fixed", [0, 1, 3])
def test_the_answer_is_a_minimum_with_the_fixed_nodes_in_place(space, fixed):
    network = pose_problem(nx.petersen_graph(), np.random.default_rng(fixed), space, fixed=fixed)
    result = syncmesh.solve(network)
    assert np.abs(refine(network, points(result))[1]).max() < 1e-4
    held = network.fixed or {"0": network.space.identity}
    assert {node: result.offsets[node] for node in held} == held
    assert result.fit.chi_square == pytest.approx(cost_of(network, points(result)), rel=0.01)


@SPACES
@pytest.mark.parametrize("seed", range(2))
def test_heavy_noise_ends_no_worse_than_a_refined_chordal_start(space, seed):
    rng = np.random.default_rng(seed)
    network = pose_problem(nx.wheel_graph(7), rng, space, sigma=0.5, turn=0.8)
    theirs = cost_of(network, refine(network, chordal_start(network))[0])
    solution = solve_central(network)
    assert solution.converged and cost_of(network, solution.offsets) <= theirs * (1 + 1e-9)


@SPACES
def test_exact_data_far_from_the_origin(space):
    network = pose_problem(
        nx.petersen_graph(), np.random.default_rng(0), space, sigma=1e-12, turn=1e-12
    )
    truth = (
        network.truth
        + np.r_[[5e6] * network.space.lengths, np.zeros(network.space.size - network.space.lengths)]
    )
    weights = np.tile(np.eye(network.space.measured), (15, 1, 1))
    result = syncmesh.solve(replace(network, fixed={"4": tuple(truth[4])}, weights=weights))
    assert result.status == "converged"
    assert np.abs(errors(space, points(result), truth)).max() < 1e-8


@pytest.mark.parametrize(
    ("space", "gauge"), [("SE2", "first"), ("SO3", "control"), ("SE3", "mean"), ("SE2", "datum")]
)
def test_sigma_covers_the_truth_95_percent_of_the_time(space, gauge):
    rng = np.random.default_rng(0)
    network = pose_problem(nx.wheel_graph(6), rng, space, turn=0.02, fixed=2 * (gauge == "control"))
    network = replace(
        network,
        zero_mean=gauge in ("mean", "datum"),
        datum=("1", "3") * (gauge == "datum"),
        fixed_sigmas=dict.fromkeys(network.fixed, (0.02,) * network.space.dimension),
    )
    truth, scores = in_gauge(network, network.truth), []
    sigma = sigmas(syncmesh.solve(network))[1:]
    for _ in range(60):
        drawn = redraw(network, rng)
        known = {
            node: network.space.retract(value, rng.normal(0, 0.02, 3))
            for node, value in network.fixed.items()
        }
        found = solve_central(with_marks(replace(drawn, fixed=known))).offsets[:6]
        scores.append(errors(space, found, truth)[1:] / sigma)
    assert np.mean(np.abs(scores) < 1.96) == pytest.approx(0.95, abs=0.03)
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=0.35)


@pytest.mark.parametrize("space", ["SE2", "SO3"])
def test_wide_rotation_noise_has_the_information_of_its_score(space):
    network = pose_problem(nx.path_graph(2), np.random.default_rng(0), space, turn=0.7)
    weight, angles = network.weights[0, -1, -1], np.linspace(0, np.pi, 2001)
    density = np.exp(weight * np.cos(angles)) * (1 - np.cos(angles) if space == "SO3" else 1)
    score = np.average((weight * np.sin(angles)) ** 2, weights=density) / network.space.angles
    assert edge_information(network)[0, -1, -1] == pytest.approx(score, rel=2e-3)


@SPACES
@pytest.mark.parametrize("seed", [1, 4, 7])
def test_false_links_are_named_and_discounted(space, seed):
    rng = np.random.default_rng(seed)
    network = pose_problem(nx.random_regular_graph(6, 16, seed=seed), rng, space, turn=0.02)
    clean = syncmesh.solve(network)
    assert not [link for link in clean.links if link.status == "suspect"]
    bad, values = [3, 20, 41], network.values.copy()
    values[bad] = network.space.draw_points(3, rng)
    values[3, : network.space.lengths] = 999999999
    spoilt = replace(network, values=values)
    result = syncmesh.solve(spoilt, robust=True)
    assert [row for row, link in enumerate(result.links) if link.status == "suspect"] == bad
    assert (np.abs(errors(space, points(result), points(clean))) <= 2 * sigmas(clean)).all()


@SPACES
@pytest.mark.parametrize("options", [{}, {"reference": "mean"}, {"robust": True}], ids=str)
def test_agents_are_verified_and_certified(space, options):
    network = pose_problem(nx.wheel_graph(5), np.random.default_rng(2), space)
    result = syncmesh.run(network, backend="sim", verify=True, **options)
    check = result.verification
    assert (result.status, check.agrees, check.certified_global) == ("converged", True, True)
    assert result.links[0].value == tuple(network.values[0])


@SPACES
def test_a_twisted_ring_is_a_minimum_but_is_not_certified(space):
    network = pose_problem(nx.cycle_graph(12), np.random.default_rng(0), space)
    kind = network.space
    network = replace(network, values=np.tile(kind.identity, (12, 1)))
    turns = np.outer(np.arange(12) * np.pi / 6, np.eye(kind.dimension)[-1])
    twisted = kind.tidy(kind.perturb(np.tile(kind.identity, (12, 1)), turns))
    assert maximiser_of(network)[0].certify(twisted) is False
    found = verify(network, twisted, np.ones((12, kind.dimension)), error_bound=0.01)
    assert (found.within_bound, found.certified_global) == (False, False)
    assert (found.cost, found.central_cost) == pytest.approx((cost_of(network, twisted), 0))


def test_analyze_takes_poses_and_the_others_refuse():
    network = pose_problem(nx.wheel_graph(5), np.random.default_rng(0), "SE3")
    analysis, result = syncmesh.analyze(network), syncmesh.solve(network)
    np.testing.assert_allclose(list(analysis.sigma.values()), sigmas(result))
    consistent = replace(
        network, values=np.array([row.consistent for row in analysis.measurements])
    )
    assert cost_of(consistent, points(result)) < 1e-18
    assert analysis.to_dict()["dof"] == 6 * (8 - 4)
    for function, options in (
        (syncmesh.design, {}),
        (syncmesh.sweep, {}),
        (syncmesh.analyze, {"matrices": True}),
        (syncmesh.solve, {"method": "eigen-q"}),
    ):
        with pytest.raises(syncmesh.InputError, match="SE3"):
            function(network, **options)


@SPACES
def test_only_a_minimum_curves_upwards(space):
    network = pose_problem(nx.cycle_graph(3), np.random.default_rng(0), space)
    kind, level = network.space, np.tile(network.space.identity, (3, 1))
    half_turn = np.outer([0, 0, np.pi], np.eye(kind.dimension)[-1])
    for turn, expected in ((0 * half_turn, True), (half_turn, False)):
        values = kind.perturb(level, turn)
        assert maximiser_of(replace(network, values=values))[0].curves_upwards(level) is expected
    # The solver gets off that saddle, and shares the half turn among the links.
    network = replace(network, values=values)
    assert cost_of(network, solve_central(network).offsets) == pytest.approx(3 * 400)


def test_a_loop_that_misses_by_hundreds_of_sigmas_still_has_a_best_fit(tmp_path):
    path = tmp_path / "square.g2o"
    lines = (
        f"EDGE_SE2 {node} {(node + 1) % 4} {length} 0 1.5708 100 0 0 100 0 400\n"
        for node, length in enumerate((10, 10, 10, 60))
    )
    path.write_text("".join(lines))
    network = syncmesh.load(path, space="SE2")
    result = syncmesh.solve(network)
    assert result.status == "converged" and result.fit.p_value < 1e-9
    assert (
        cost_of(network, points(result))
        <= cost_of(network, refine(network, points(result))[0]) + 1e-6
    )


def test_false_loop_closures_do_not_fold_a_trajectory():
    rng, laps = np.random.default_rng(3), nx.circulant_graph(120, [1])
    laps.add_edges_from((node, node + 40) for node in range(0, 80, 2))
    clean = pose_problem(laps, rng, "SE2", turn=0.01)
    ends = rng.choice(120, (4, 2), replace=False)
    spoilt = replace(
        clean,
        tails=np.r_[clean.tails, ends[:, 0]],
        heads=np.r_[clean.heads, ends[:, 1]],
        values=np.r_[clean.values, np.zeros((4, 3))],
        weights=np.r_[clean.weights, clean.weights[:4]],
    )
    right, result = syncmesh.solve(clean), syncmesh.solve(spoilt, robust=True)
    assert [link.status == "suspect" for link in result.links] == [False] * 160 + [True] * 4
    assert (np.abs(errors("SE2", points(result), points(right))) <= 1.5 * sigmas(right)).all()
