"""What surveyors and seismologists ask of a result, from `solve` and `run` alike.

Advice is tested by taking it.
"""

import datetime
import re
import threading
from dataclasses import replace

import numpy as np
import pytest

import syncmesh
from syncmesh.analysis.central import solve_central
from tests.support.analysis import (
    build,
    dense_fit,
    design_matrix,
    exact_fit,
    load,
    random_network,
    random_pairs,
)
from tests.support.command import call, saved, write_table

COMMANDS = pytest.mark.parametrize(
    "command", [("solve",), ("run", "--backend", "sim", "--verify")], ids=lambda words: words[0]
)


def advice(ended, words):
    """The options that the warning with these words ends on."""
    (warning,) = (line for line in ended.result["warnings"] if words in line)
    return re.search(r"(?:add|try|give) (--.*)", warning)[1].split()


def sigmas(result):
    return np.array([node.sigma for node in result.nodes.values()])


def offsets(result):
    return np.array(list(result.offsets.values()))


@pytest.fixture
def grid_rows():
    network = load("grid:5x5", sigma=0.006)
    ends = zip(network.tails.tolist(), network.heads.tolist(), network.values[:, 0], strict=True)
    return network, [[f"p{tail}", f"p{head}", float(value), 0.001] for tail, head, value in ends]


@COMMANDS
def test_optimistic_sigmas_are_rescaled(tmp_path, grid_rows, command):
    network, rows = grid_rows
    table = write_table(tmp_path / "t.csv", rows)
    first = saved(tmp_path, *command, table)
    assert "suspect" not in first.err
    second = saved(tmp_path, *command, table, *advice(first, "too small"))
    assert (second.status, second.result["warnings"]) == (0, [])
    answer, covariance = dense_fit(network)
    residuals = network.values.ravel() - design_matrix(network) @ answer.ravel()
    scatter = np.sqrt(residuals @ residuals / 16)
    assert second.result["fit"]["rescaled_by"] == pytest.approx(scatter / 0.001, rel=1e-4)
    expected = np.sqrt(covariance[24, 24]) * scatter / 0.006
    assert second.result["nodes"]["p24"]["sigma"] == [pytest.approx(expected, rel=1e-4)]
    if bound := first.result["error_bound"]:
        assert second.result["error_bound"] == pytest.approx(bound * 0.001 / scatter, rel=1e-4)


@pytest.mark.parametrize(("stated", "words"), [(0.006, "suspect link"), (0.001, "too small")])
def test_the_advice_on_a_blunder_removes_it(tmp_path, grid_rows, stated, words):
    network, rows = grid_rows
    rows = [[*row[:3], stated] for row in rows]
    rows[20][2] += 1.0
    table = write_table(tmp_path / "t.csv", rows)
    first = saved(tmp_path, "solve", table)
    assert "sigma, line 22)" in first.err
    nodes = saved(tmp_path, "solve", table, *advice(first, words)).result["nodes"]
    answer, covariance = dense_fit(network)
    sigma = np.sqrt(covariance[24, 24])
    assert nodes["p24"]["offset"] == pytest.approx(answer[24], abs=sigma)
    assert nodes["p24"]["sigma"] == pytest.approx([sigma], rel=0.4)


def test_robust_is_not_advised_where_it_cannot_help(tmp_path):
    ring = write_table(tmp_path / "r.csv", [(n, (n + 1) % 4, 1.0, 0.01) for n in range(4)])
    assert "cannot be told apart" in (err := saved(tmp_path, "solve", ring).err)
    assert "--robust" not in err
    repeats = build([(0, 1)] * 5, [0, 0, 0, 0, 50])
    (warning,) = syncmesh.solve(repeats, covariance=np.eye(5)).warnings
    assert warning.endswith("check the measurements")
    (warning,) = syncmesh.run(repeats, backend="sim", method="jacobi").warnings
    assert warning.endswith("try --method auto --robust")


@pytest.mark.parametrize(("space", "level", "sigma"), [("real", 0.1, 0.1), ("phase", 1e4, 0.01)])
def test_the_advice_on_missing_sigmas_gives_them(tmp_path, space, level, sigma):
    command = "solve", write_table(tmp_path / "t.csv", [("a", "b", 1.0)]), "--space", space
    second = saved(tmp_path, *command, *advice(saved(tmp_path, *command), "no sigmas"), level)
    assert second.result["nodes"]["b"]["sigma"] == pytest.approx([sigma], rel=1e-3)


def test_rescale_says_when_it_has_nothing_to_go_by():
    result = syncmesh.solve(build([(0, 1)], [1], 4), rescale=True)
    assert result.nodes["1"].sigma == (0.5,) and "changed nothing" in result.warnings[0]


@COMMANDS
def test_a_suspect_vector_shows_its_test_and_its_line(tmp_path, command):
    table = tmp_path / "t.csv"
    rows = [f"A,B,{value},1e-4,0.98e-4,1e-4\n" for value in ["10,20"] * 4 + ["10.008,19.992"]]
    table.write_text("from,to,dx,dy,cov_0_0,cov_0_1,cov_1_1\n" + "".join(rows))
    ended = saved(tmp_path, *command, table)
    assert "A -> B (7.2 sigma, line 6)" in ended.err
    last = ended.result["links"][-1]
    assert (last["line"], last["standardised"]) == (6, pytest.approx(51.2**0.5))


@pytest.fixture
def clock_table(tmp_path):
    table = tmp_path / "clocks.csv"
    rows = (f"land,sea,{0.1 * day},0.005,2014-09-{10 + day}\n" for day in range(3))
    table.write_text("from,to,offset,sigma,time\n" + "".join(rows))
    return table


@COMMANDS
def test_the_hint_on_a_distant_time_zero_leads_to_the_data(tmp_path, clock_table, command):
    flags = advice(saved(tmp_path, *command, clock_table), "time 0")
    ended = saved(tmp_path, *command, clock_table, *flags)
    sea = ended.result["nodes"]["sea"]
    assert (ended.status, ended.result["warnings"], ended.result["instant"]) == (0, [], 1410393600)
    assert (sea["offset"][0], sea["sigma"][0]) == pytest.approx((0.1, 0.005 / 3**0.5))


@pytest.mark.parametrize(
    "at", ["2014-09-13", "2014-09-13T02:00+02:00", 1410566400, datetime.date(2014, 9, 13)]
)
def test_sigmas_are_carried_to_the_instant(clock_table, at):
    sea = syncmesh.solve(clock_table, at=at).nodes["sea"]
    assert (sea.offset[0], sea.sigma[0]) == pytest.approx((0.3, 0.005 * (1 / 3 + 4 / 2) ** 0.5))


@pytest.mark.parametrize("at", ["noon", "2014-13-01", "nan", "1e999", ""])
def test_a_bad_instant_is_refused(clock_table, at):
    with pytest.raises(syncmesh.InputError, match="--at"):
        syncmesh.solve(clock_table, at=at)


@pytest.mark.parametrize("seed", range(5))
def test_fixed_drifting_clocks_at_unix_times_lose_nothing(seed):
    rng = np.random.default_rng(seed)
    pairs, drifts = random_pairs(rng, 5, 2) * 3, rng.uniform(-5e-5, 5e-5, 5)
    times = rng.uniform(-500, 500, len(pairs))
    values = np.diff(drifts[np.array(pairs)])[:, 0] * times + rng.normal(0, 1e-6, len(pairs))
    fixed = {str(node): (-drifts[node] * 1.7e9, drifts[node]) for node in (0, 3)}
    network = build(pairs, values, 1e12, "clock", times=times, time_origin=1.7e9, fixed=fixed)
    np.testing.assert_allclose(solve_central(network).offsets, exact_fit(network), rtol=1e-12)


@pytest.mark.parametrize("space", ["real", "R3", "clock"])
def test_control_points_are_observations(space):
    rng = np.random.default_rng(1)
    if space == "clock":
        pairs = random_pairs(rng, 8, 4) * 3
        values, times = rng.normal(size=(2, len(pairs)))
        network = build(pairs, values, 1.0, space, times=times, time_origin=3.0)
    else:
        network = random_network(rng, 8, 6, 3 if space == "R3" else 1)
    size = network.space.dimension
    known, spread = rng.normal(0, 0.3, (2, size)), rng.uniform(0.5, 2, (2, size))
    network = replace(
        network,
        fixed=dict(zip("25", map(tuple, known), strict=True)),
        fixed_sigmas=dict(zip("25", map(tuple, spread), strict=True)),
    )
    whiten = np.zeros((network.values.size,) * 2)
    for row, weight in enumerate(network.weights):
        place = slice(row * len(weight), (row + 1) * len(weight))
        whiten[place, place] = np.linalg.cholesky(weight).T
    controls = np.kron(np.eye(8)[[2, 5]], np.eye(size)) / spread.reshape(-1, 1)
    matrix = np.r_[whiten @ design_matrix(network), controls]
    right = np.r_[whiten @ network.values.ravel(), (known / spread).ravel()]
    answer, (chi_square,), *_ = np.linalg.lstsq(matrix, right, rcond=None)
    expected = np.sqrt(np.diag(np.linalg.inv(matrix.T @ matrix)))

    result, analysis = syncmesh.solve(network), syncmesh.analyze(network)
    np.testing.assert_allclose(offsets(result).ravel(), answer, atol=1e-10)
    np.testing.assert_allclose(sigmas(result).ravel(), expected)
    np.testing.assert_allclose(np.ravel(list(analysis.sigma.values())), expected)
    assert result.fit.chi_square == analysis.chi_square == pytest.approx(chi_square)
    assert result.fit.degrees_of_freedom == len(matrix) - len(answer)
    assert len(result.links) == analysis.links == len(analysis.measurements) == len(network.tails)
    assert analysis.log_det_fisher == pytest.approx(np.linalg.slogdet(matrix.T @ matrix)[1])
    assert set(np.ravel(syncmesh.design(network, add=3).add)) <= set(network.node_ids)


def test_a_bad_control_point_is_named():
    fixed = {"0": (0.0,), "1": (0.0,), "2": (0.0,), "3": (30.0,)}
    network = replace(load("complete:5"), fixed=fixed, fixed_sigmas=dict.fromkeys(fixed, (1.0,)))
    network = replace(network, values=0 * network.values, truth=None)
    assert "1 suspect link: control point 3 (" in syncmesh.solve(network).warnings[0]


def test_the_datum_is_the_mean_of_its_nodes():
    network = random_network(np.random.default_rng(2), 9, 5, 2)
    answer, covariance = dense_fit(network)
    shares = np.isin(np.arange(9), [1, 4, 7]) / 3
    project = np.kron(np.eye(9) - shares, np.eye(2))
    variances = np.diag(project @ covariance @ project.T)
    result = syncmesh.solve(network, reference="1,4,7")
    np.testing.assert_allclose(offsets(result).ravel(), project @ answer.ravel(), atol=1e-12)
    np.testing.assert_allclose(sigmas(result).ravel() ** 2, variances)
    plan = syncmesh.design(network, reference="1,4,7", objective="variance")
    assert plan.after.mean_variance < plan.before.mean_variance == pytest.approx(variances.mean())


def test_live_clocks_are_carried_to_the_instant():
    live = {"backend": "sim", "measure": "probe", "duration": 5}
    now = syncmesh.run("path:2", **live)
    later = syncmesh.run("path:2", at=now.instant + 100, **live)
    offset, drift = now.offsets["1"]
    assert later.offsets["1"] == pytest.approx((offset + 100 * drift, drift), abs=1e-10)
    assert later.nodes["1"].sigma[0] == pytest.approx(100 * now.nodes["1"].sigma[1], rel=0.1)


def test_agents_keep_a_datum_and_control_points():
    network = load("grid:3x3")
    fixed = {"0": (0.0,), "8": tuple(network.truth[8] - network.truth[0])}
    for variant in (
        replace(network, zero_mean=True, datum=("1", "5")),
        replace(network, fixed=fixed, fixed_sigmas={"8": (2.0,)}),
    ):
        result = syncmesh.run(variant, backend="sim", verify=True, tol=1e-6)
        assert result.verification.agrees
        np.testing.assert_allclose(sigmas(result), sigmas(syncmesh.solve(variant)))


def test_a_long_solve_says_what_it_is_doing(monkeypatch):
    told = threading.Event()

    def slow(*arguments, **options):
        told.clear()
        assert told.wait(30)
        return solve_central(*arguments, **options)

    monkeypatch.setattr("syncmesh.cli.solve._FIRST_PAUSE", 0.01)
    monkeypatch.setattr("syncmesh.cli.solve.note", lambda line: "solving" in line and told.set())
    monkeypatch.setattr("syncmesh.results.assemble.of_solve.solve_central", slow)
    assert call("solve", "ring:4").status == 0
