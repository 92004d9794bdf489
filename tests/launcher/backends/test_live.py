"""Live runs, from the command line."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from syncmesh_agent.spaces.space import wrap
from tests.support.command import call, saved, spawn

HARDWARE = Path(__file__).parents[3] / "topologies" / "hardware"
QUICK = ("--measure", "probe", "--probe-interval", 0.03)


def topology(folder, **content):
    path = folder / "network.yaml"
    path.write_text(json.dumps(content))
    return path


def errors(result):
    nodes = (node for node in result["nodes"].values() if node["offset"])
    return [abs(node["offset"][0] - node["truth"][0]) for node in nodes]


def test_probed_clocks_match_their_hidden_truth(tmp_path):
    ended = saved(tmp_path, "run", "ring:4", *QUICK, "--duration", 2, "--secure", through=spawn)
    result = ended.result
    assert (ended.status, result["space"], result["live"]["stamps"]) == (0, "clock", "kernel")
    assert max(errors(result)) < 5e-6
    for node in list(result["nodes"].values())[1:]:
        assert abs(node["truth"][0]) > 1e-3
        assert node["offset"][1] == pytest.approx(node["truth"][1], abs=3e-6)
        assert 0 < node["sigma"][0] < 5e-6
    assert max(abs(link["residual"][0]) for link in result["links"]) < 5e-6
    assert result["instant"] == pytest.approx((tmp_path / "result.json").stat().st_mtime, abs=60)


def test_zero_mean_clocks_agree_with_the_central_solution(tmp_path):
    """Drifts this large show an error of second order in them at once."""
    clocks = {
        node: {"source": {"emulated": {"drift": drift}}}
        for node, drift in zip("012", (4e-4, -4e-4, -3e-4), strict=True)
    }
    source = topology(tmp_path, base="ring:3", space="clock", nodes=clocks)
    options = (*QUICK, "--duration", 1.5, "--reference", "mean", "--verify")
    ended = saved(tmp_path, "run", source, *options, through=spawn)
    assert ended.status == 0, ended.out
    assert ended.result["verification"]["difference_sigmas"] < 0.01


def test_through_a_broker_stamps_are_from_user_space_and_the_run_says_so(tmp_path):
    options = (*QUICK, "--duration", 2, "--transport", "mqtt")
    ended = saved(tmp_path, "run", "path:2", *options, through=spawn)
    assert (ended.status, ended.result["live"]["stamps"]) == (0, "user")
    assert "user-space time stamps" in ended.err
    assert max(errors(ended.result)) < 1.96 * ended.result["nodes"]["1"]["sigma"][0] < 0.05
    assert max(errors(ended.result)) < ended.result["live"]["nodes"]["1"]["bound"]


def test_the_rest_keep_time_when_the_reference_is_killed(tmp_path):
    source = topology(tmp_path, base="ring:4", events=[{"at": "2s", "kill": "0"}])
    ended = saved(tmp_path, "run", source, *QUICK, "--duration", 3, through=spawn)
    assert (ended.status, ended.result["nodes"]["0"]["status"]) == (3, "lost")
    assert "the reference changed" in ended.err
    assert max(errors(ended.result)) < 5e-6


def test_the_example_oscillator_is_locked_to_the_emulated_nodes(tmp_path):
    command = [sys.executable, HARDWARE / "oscillator.py", tmp_path / "oscillator.tty"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as board:
        options = ("--duration", 4, "--probe-interval", 0.05, "--out", "result.json")
        ended = spawn("run", HARDWARE / "bench.yaml", *options, cwd=tmp_path)
        board.terminate()
        corrected = [float(line.split()[-2]) for line in board.stdout]
    assert ended.status == 0, ended.err
    assert min(map(abs, corrected)) < 0.1
    nodes = json.loads((tmp_path / "result.json").read_text())["nodes"]
    assert nodes["board"].get("truth") is None
    assert abs(wrap(nodes["south"]["offset"][0] - nodes["south"]["truth"][0])) < 0.2


def test_a_program_measures_one_link_beside_stored_ones_if_it_is_trusted(tmp_path):
    script = "touch ran; while echo 2.5 && echo rubbish; do sleep 0.05; done"
    source = topology(
        tmp_path,
        defaults={"sigma": 0.1},
        links=[
            {"from": "a", "to": "b", "value": 1},
            {"from": "b", "to": "c", "source": {"command": ["sh", "-c", script], "sigma": 0.1}},
        ],
    )
    refused = spawn("run", source, "--duration", 1, cwd=tmp_path)
    assert refused.status == 2
    assert "--trust-sources" in refused.err
    assert not (tmp_path / "ran").exists()
    options = ("--duration", 1, "--trust-sources", "--verify")
    ended = saved(tmp_path, "run", source, *options, through=lambda *a: spawn(*a, cwd=tmp_path))
    assert ended.status == 0, ended.err
    assert [ended.offsets[node][0] for node in "abc"] == pytest.approx([0, 1, 3.5], abs=1e-3)
    assert "dropped 'rubbish'" in ended.err


def test_a_source_that_only_garbles_is_blamed_and_not_the_duration(tmp_path):
    command = ["sh", "-c", "while echo rubbish; do sleep 0.05; done"]
    source = topology(tmp_path, links=[{"from": "a", "to": "b", "source": {"command": command}}])
    ended = spawn("run", source, "--duration", 0.5, "--trust-sources", cwd=tmp_path)
    assert ended.status == 1
    assert "nothing was measured" in ended.err
    assert "dropped 'rubbish'" in ended.err
    assert "longer --duration" not in ended.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--measure probe --space phase", "for --space clock"),
        ("--measure probe --duration -1", "--duration must be from"),
        ("--measure probe --duration nan", "--duration must be from"),
        ("--measure probe --probe-interval 0", "--probe-interval must be from"),
        ("--measure probe --metrics-port 65535", "--metrics-port must be from"),
        ("--measure probe --chrony s", "emulated time"),
        ("--measure probe --clock free --chrony s", "one node per host"),
        ("--measure probe --clock free --wander 1", "for emulated clocks"),
        ("--measure probe --fix 0=0,1e-6", "drift must be 0"),
        ("--duration 1 --clock system", "for --space clock"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    ended = call("run", "ring:3", *options.split())
    assert ended.status == 2
    assert message in ended.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"links": [{"from": "a", "to": "b", "value": 1}]}, "nothing to track"),
        (
            {"base": "path:2", "nodes": {"0": {"source": {"emulated": {"offset": [1, 2]}}}}},
            "the source of node '0'",
        ),
        (
            {
                "base": "path:2",
                "nodes": {
                    "0": {"source": {"mqtt": "t", "broker": "127.0.0.1", "username": "me"}},
                },
            },
            "sends a password",
        ),
    ],
)
def test_topologies_that_cannot_be_tracked_are_refused(tmp_path, content, message):
    ended = call("run", topology(tmp_path, **content), "--duration", 1)
    assert ended.status == 2
    assert message in ended.err
