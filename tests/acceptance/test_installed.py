"""The product as a user gets it: in a clean environment, away from the checkout."""

import csv
import json
import subprocess
import sys
import venv
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
SURVEYS = {"ghilani-levelling": 1e-6, "baumann-levelling": 1e-6, "ghilani-gnss": 0.51e-4}


@pytest.mark.timeout(400)
@pytest.mark.long
def test_wheel_and_git_url_reproduce_the_surveys(tmp_path, reference_data, need_program):
    need_program("git")

    def call(*line):
        done = subprocess.run(list(map(str, line)), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    pip = sys.executable, "-m", "pip"
    call(*pip, "wheel", "--no-deps", PROJECT)
    (wheel,) = tmp_path.glob("*.whl")
    for origin in ([wheel], ["--force-reinstall", "--no-deps", f"git+{PROJECT.as_uri()}"]):
        call(*pip, "--python", python, "install", "--no-compile", *origin)
        assert str(tmp_path) in call(python, "-c", "import syncmesh; print(syncmesh.__file__)")
        for survey, metres in SURVEYS.items():
            stem = reference_data / "surveys" / survey
            options = "--fix-file", f"{stem}.fixed.csv", "--tol", "1e-6", "--out", "result.json"
            call(python.with_name("syncmesh"), "run", f"{stem}.csv", *options)
            nodes = json.loads((tmp_path / "result.json").read_text())["nodes"]
            with open(f"{stem}.expected.csv", newline="") as file:
                _, *rows = csv.reader(file)
            found = [part for name, *_ in rows for part in nodes[name]["offset"]]
            expected = [float(part) for _, *parts in rows for part in parts]
            assert found == pytest.approx(expected, abs=metres, rel=0)
    call(python.with_name("syncmesh"), "examples")
    shipped = {path.relative_to(tmp_path) for path in tmp_path.glob("topologies/**/*.*")}
    assert shipped >= {path.relative_to(PROJECT) for path in PROJECT.glob("topologies/**/*.yaml")}
    call(python.with_name("syncmesh"), "run", "topologies/testbed.yaml", "--backend", "sim")
    call(
        python.with_name("syncmesh"), "deploy", "ring:3", "--target", "micropython", "--out", "pico"
    )
    assert (tmp_path / "pico/boards/0/syncmesh_micro/board.py").exists()
    # A plain install has all that a page and a broker need.
    mqtt = "--transport", "mqtt", "--report", "ring.html"
    call("env", "PATH=", python.with_name("syncmesh"), "run", "ring:3", *mqtt)
    assert "<svg" in (tmp_path / "ring.html").read_text()
