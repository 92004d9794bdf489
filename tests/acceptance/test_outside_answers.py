"""Real measurements against the answers that their authors, or other programs, published."""

import csv
import os

import pytest

from tests.support.command import call, saved, spawn
from tests.support.tiers import long_if

WAYS = {
    "processes": (spawn, "run", "--tol", "1e-6", "--verify"),
    "simulator": (call, "run", "--tol", "1e-6", "--verify", "--backend", "sim"),
    "central": (call, "solve"),
}


def reproduce(folder, stem, way, *options):
    through, *command = WAYS[way]
    fixed = ("--fix-file", f"{stem}.fixed.csv")
    ended = saved(folder, *command, f"{stem}.csv", *fixed, *options, through=through)
    assert (ended.status, ended.result["status"]) == (0, "converged"), ended.err
    with open(f"{stem}.expected.csv", newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert rows
    return ended, {name: list(map(float, values)) for name, *values in rows}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("survey", "metres"),
    [("ghilani-levelling", 1e-6), ("baumann-levelling", 1e-6), ("ghilani-gnss", 0.51e-4)],
)
def test_survey(reference_data, tmp_path, survey, metres, way):
    ended, expected = reproduce(tmp_path, reference_data / "surveys" / survey, way)
    for name, height in expected.items():
        assert ended.offsets[name] == pytest.approx(height, abs=metres, rel=0)
    if way == "processes":
        pids = {node["pid"] for node in ended.result["nodes"].values()} - {None, os.getpid()}
        assert len(pids) == len(ended.result["nodes"])
    if way != "central":
        assert ended.result["error_bound"] <= 1e-6
        assert ended.result["verification"]["agrees"] is True


@pytest.mark.parametrize("way", WAYS)
def test_seismometer_clocks(reference_data, tmp_path, way):
    stem = reference_data / "clocks" / "ocloc"
    ended, expected = reproduce(tmp_path, stem, way, "--space", "clock")
    assert ended.result["instant"] == 0
    for name, (offset, drift) in expected.items():
        assert ended.offsets[name][0] == pytest.approx(offset, abs=1e-6)
        assert ended.offsets[name][1] == pytest.approx(drift, abs=1e-8)


SHAPES = {
    "zoo/Abilene.gml": (11,),
    "zoo/Abilene.graphml": (11,),
    "zoo/Airtel.gml": (16,),
    "zoo/DeutscheTelekom.graphml": (39,),
    "zoo/Kdl.graphml": (754,),
    "layouts/intel_lab_mote_locs.txt": (54, "--radius", "7"),
    "layouts/iotlab_grenoble.csv": (250, "--radius", "1.5"),
}


def test_no_real_shape_is_left_out(reference_data):
    found = [*reference_data.glob("zoo/*"), *reference_data.glob("layouts/*")]
    assert {str(path.relative_to(reference_data)) for path in found} == set(SHAPES)


@pytest.mark.parametrize("name", long_if(lambda name: "Kdl" in name or "grenoble" in name, SHAPES))
def test_real_shape_in_the_simulator(reference_data, tmp_path, name):
    size, *options = SHAPES[name]
    options += ["--backend", "sim", "--tol", "0.1", "--verify"]
    ended = saved(tmp_path, "run", reference_data / name, *options)
    assert ended.status == 0, ended.err
    assert len(ended.result["nodes"]) == size
    assert ended.result["verification"]["difference_sigmas"] <= 0.1
    assert "emulated" in ended.err
    for node in ended.result["nodes"].values():
        if node["status"] != "isolated":
            assert abs(node["offset"][0] - node["truth"][0]) <= 5 * node["sigma"][0]
    if "Telekom" in name:
        assert [node["status"] for node in ended.result["nodes"].values()].count("isolated") == 2
        assert "components" in ended.err
