"""What `status` says of real agents: their versions, and whether their data are real."""

import json

import pytest

from syncmesh_agent import __version__
from tests.support.command import call


@pytest.mark.parametrize("clock", ["emulated", "system"])
def test_status_gives_versions_and_announces_only_emulated_clocks(tmp_path, clock):
    at = "--run-dir", tmp_path / "run"
    assert (
        call("run", "path:2", "--measure", "probe", "--clock", clock, "--detach", *at).status == 0
    )
    try:
        status, table = json.loads(call("status", "--json", *at).out), call("status", *at).out
    finally:
        call("down", *at)
    assert [node["version"] for node in status["nodes"].values()] == [__version__] * 2
    assert table.count(f" {__version__}") == 2
    assert status["emulated"] == ("EMULATED" in table) == (clock == "emulated")
