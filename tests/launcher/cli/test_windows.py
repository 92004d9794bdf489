"""The commands with all that Windows lacks taken away, on a console in its usual code page."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import windows
from tests.support.command import write_table

SLEEPERS = Path(__file__).parents[3] / "topologies" / "sleepers.yaml"
OPERATING = ["deploy ring:3 --out d", "keygen", "status", "wait", "collect", "link a b up", "down"]
WORKING = [
    "--help",
    "--version",
    *(f"{line.split()[0]} --help" for line in ["run", *OPERATING]),
    "validate links.csv",
    "solve links.csv --out solved.json",
    "solve ring:3 --space clock --out clocks.csv",
    "report solved.json",
    "generate grid:2x2 --out grid.yaml",
    "examples",
    "analyze grid.yaml",
    "design path:4",
    "sweep ring:3 --trials 2 --out sweep.csv",
    "run links.csv --backend sim --verify --out run.json --history rounds.csv",
    f"run '{SLEEPERS}' --backend sim --measure probe --duration 2 --history h.csv --report h.html",
]
REFUSED = [*OPERATING, "run ring:3", "run ring:3 --backend ssh --hosts a"]


def test_what_needs_no_agent_process_works_and_the_rest_is_refused(tmp_path):
    write_table(tmp_path / "links.csv", [("Süd", "東京", 1.5, 0.1), ("東京", "c", 1.0, 0.1)])
    # Text that is read or written with no stated encoding would be in the code page there.
    strict = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning"]
    done = subprocess.run(
        [sys.executable, "-P", *strict, windows.__file__, *WORKING, *REFUSED],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
    )
    assert [line for line in done.stdout.splitlines() if line.startswith("exit ")] == [
        *(f"exit 0: {line}" for line in WORKING),
        *(f"exit 2: {line}" for line in REFUSED),
    ], done.stderr
    assert done.stderr.count("needs Linux or macOS") == len(REFUSED)
    unstated = [line for line in done.stderr.splitlines() if "EncodingWarning" in line]
    assert not [line for line in unstated if "/syncmesh/" in line or "/syncmesh_agent/" in line]
    assert all(shown in done.stdout for shown in ("Süd", "\\u6771\\u4eac", "± 0.100", " µs"))
    for name in ("solved.json", "run.json"):
        nodes = json.loads((tmp_path / name).read_bytes())["nodes"]
        assert nodes["東京"]["offset"] == pytest.approx([1.5])
    assert "東京" in (tmp_path / "solved.html").read_text("utf-8")
