"""A researcher's own method, wherever agents run, and each node's values by round."""

import csv
import os
import subprocess
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import syncmesh
from syncmesh_agent.methods import Method
from tests.support.command import PROGRAM
from tests.support.problems import least_squares, problem

FOLDER = Path(__file__).resolve().parents[2] / "topologies" / "methods"
HEAVY_BALL = f"{FOLDER / 'heavy_ball.py'}:HeavyBall"
NETWORK = problem(nx.grid_2d_graph(2, 3), np.random.default_rng(0))
BUGGY = """\
from syncmesh_agent.methods import Method
class Buggy(Method):
    def step(self, own, neighbours, current):
        return {}
"""


def assert_certified(result, network=NETWORK):
    answer, sigmas = least_squares(network)
    assert result.status == "converged", result.verdict
    assert result.error_bound <= 1e-3
    assert (
        abs(np.array(list(result.offsets.values())) - answer) <= result.error_bound * sigmas
    ).all()


def test_the_example_takes_the_same_rounds_over_every_transport():
    simulated = syncmesh.run(NETWORK, method=HEAVY_BALL, backend="sim", history=True)
    assert_certified(simulated)
    for transport in ("zmq", "mqtt", "udp"):
        real = syncmesh.run(NETWORK, method=HEAVY_BALL, transport=transport, history=True)
        assert (real.rounds, real.offsets) == (simulated.rounds, simulated.offsets)
        np.testing.assert_array_equal(real.history.values, simulated.history.values)


@pytest.mark.parametrize("options", [{"schedule": "async"}, {"loss": 0.2}], ids=str)
def test_the_example_runs_on_vectors_in_bad_conditions(options):
    network = problem(nx.grid_2d_graph(2, 3), np.random.default_rng(1), space="R2")
    gentle = {"momentum": 0.3}
    result = syncmesh.run(
        network, method=HEAVY_BALL, method_option=gentle, backend="sim", **options
    )
    assert_certified(result, network)


def test_options_reach_the_method_in_runs_and_sweeps():
    def rounds(**options):
        return syncmesh.run("ring:30", method=HEAVY_BALL, backend="sim", **options).rounds

    assert rounds() < rounds(method_option="momentum=0") / 2
    with pytest.raises(syncmesh.InputError, match="no option 'speed'; it has momentum"):
        rounds(method_option="speed=1")
    swept = syncmesh.sweep("ring:5", sigmas=1, trials=3, estimators=["ml", HEAVY_BALL])
    central, own = swept.points[0].scores.values()
    assert own.plain_mean == pytest.approx(central.plain_mean, rel=1e-2)
    assert own.rounds > 0


def test_an_option_keeps_its_value_whatever_the_type_of_its_default():
    seen = set()

    class Counting(Method):
        gain, repeats = 1, 1

        def step(self, own, neighbours, current):
            seen.add((self.gain, len(range(self.repeats))))
            return self.gain * self.jacobi_step(current)

    syncmesh.run("ring:3", method=Counting, backend="sim", method_option=["gain=0.5", "repeats=3"])
    assert seen == {(0.5, 3)}


def test_side_data_arrive_with_the_value_that_they_were_set_beside():
    pairs = []

    class Echo(Method):
        def step(self, own, neighbours, current):
            pairs.extend(pair for pair in zip(self.heard, neighbours, strict=True) if pair[0])
            move = 0.5 * self.jacobi_step(current)
            self.side_data = [own + move]
            return move

    assert_certified(syncmesh.run(NETWORK, method=Echo, backend="sim"))
    assert len(pairs) > 100
    assert all(heard == [value] for heard, value in pairs)


def test_a_wrong_fixed_point_is_never_certified():
    class Leaky(Method):
        def step(self, own, neighbours, current):
            return 0.5 * self.jacobi_step(current) - 0.1 * own

    assert (
        syncmesh.run(NETWORK, method=Leaky, backend="sim", max_rounds=300).failure == "max_rounds"
    )
    with pytest.raises(syncmesh.InputError, match="file of its own"):
        syncmesh.run(NETWORK, method=Leaky)


@pytest.mark.parametrize(
    ("step", "said"),
    [
        ("current + None", "a bug in buggy.py, line 4: TypeError"),
        ("current / 0", "a bug in buggy.py, line 4: ZeroDivisionError"),
        ("None", "Buggy.step returned None"),
        ("1e6 * current", "the iteration diverged"),
        ("setattr(self, 'side_data', [float('nan')]) or self.zero", "the iteration diverged"),
        ("setattr(self, 'side_data', [0] * 2000) or self.zero", "at most 1024 numbers"),
    ],
)
def test_a_bug_shows_as_a_bug(tmp_path, caplog, step, said):
    (tmp_path / "buggy.py").write_text(BUGGY.format(step))
    result = syncmesh.run(NETWORK, method=f"{tmp_path}/buggy.py:Buggy", backend="sim")
    assert result.status == "not_converged"
    assert said in result.verdict
    assert caplog.text.count("Traceback") == ("diverged" not in said)


def test_a_real_agent_logs_the_traceback(tmp_path):
    (tmp_path / "buggy.py").write_text(BUGGY.format("current + None"))
    result = syncmesh.run("ring:3", method=f"{tmp_path}/buggy.py:Buggy", run_dir=tmp_path / "run")
    assert (result.failure, "TypeError" in result.verdict) == ("error", True)
    logs = "".join(log.read_text() for log in (tmp_path / "run").rglob("*.log"))
    assert "return current + None" in logs


@pytest.mark.parametrize(
    ("text", "name", "said"),
    [
        (None, "X", "cannot read .*own.py: No such file"),
        ("def (", "X", "own.py, line 1: SyntaxError"),
        ("\nimport absent", "X", "own.py, line 2: ModuleNotFoundError"),
        ("", "X", "defines no 'X'"),
        ("class X: pass", "X", "not a subclass"),
        ("from syncmesh_agent.methods import Method", "Method", "no step method"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, name, said):
    if text is not None:
        (tmp_path / "own.py").write_text(text)
    with pytest.raises(syncmesh.InputError, match=said):
        syncmesh.run("ring:3", method=f"{tmp_path}/own.py:{name}")


def test_a_topology_cannot_name_code_to_run(tmp_path):
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "net.yaml").write_text(f"method: {tmp_path}/own.py:X\nlinks: [[a, b]]\n")
    with pytest.raises(syncmesh.InputError, match="method"):
        syncmesh.run(tmp_path / "net.yaml", backend="sim")
    assert not (tmp_path / "ran").exists()


def test_an_entry_point_runs_from_the_command_line_with_a_history(tmp_path):
    (tmp_path / "own-1.dist-info").mkdir()
    (tmp_path / "own-1.dist-info/METADATA").write_text("Name: own\nVersion: 1\n")
    points = "[syncmesh.methods]\nball = heavy_ball:HeavyBall\n"
    (tmp_path / "own-1.dist-info/entry_points.txt").write_text(points)
    (tmp_path / "loop.csv").write_text("from,to,value\na,b,1\nb,c,1\na,c,2.3\n")
    command = [PROGRAM, "run", "loop.csv", "--method", "ball", "--history", "rounds.csv"]
    env = os.environ | {"PYTHONPATH": f"{tmp_path}:{FOLDER}"}
    subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True)
    with (tmp_path / "rounds.csv").open() as file:
        values = [float(row["offset"]) for row in csv.DictReader(file) if row["node"] == "c"]
    assert (values[0], values[-1]) == pytest.approx((2.3, 2.2), abs=1e-3)


def test_the_history_of_jacobi_is_the_matrix_iteration():
    history = syncmesh.run(NETWORK, method="jacobi", backend="sim", history=True).history
    incidence = (np.eye(6)[NETWORK.heads] - np.eye(6)[NETWORK.tails]).T
    laplacian, pull = incidence @ incidence.T, incidence @ NETWORK.values[:, 0]
    found = history.values[np.isfinite(history.values).all(axis=(1, 2)), :, 0]
    found = found[found.any(axis=1)]
    x = np.zeros(6)
    for values in found[:20]:
        x = x + 0.9 * (pull - laplacian @ x) / laplacian.diagonal()
        assert values == pytest.approx(x - x[0])
    assert len(found) > 20
