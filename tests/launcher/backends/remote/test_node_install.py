"""`pip install ./agent`, which is also all that the node image holds."""

import json
import subprocess
import sys
import tomllib

import pytest

from syncmesh_agent import __version__
from tests.support.command import call
from tests.support.remote import CHECKOUT


def test_it_matches_the_full_package():
    full, node = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (CHECKOUT, CHECKOUT / "agent")
    )
    assert node["requires-python"] == full["requires-python"]
    assert set(node["dependencies"]) < set(full["dependencies"])


@pytest.mark.long
def test_agents_run_in_a_clean_environment_without_the_launcher(make_lan, tmp_path):
    (host,) = make_lan(1).hosts
    python, agent = (tmp_path / "node" / "bin" / name for name in ("python", "syncmesh-agent"))
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "node"], check=True)
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--quiet", "--no-compile", CHECKOUT / "agent"], check=True)
    site = next((tmp_path / "node").glob("lib/*/site-packages"))
    installed = {path.name.partition("-")[0].lower() for path in site.glob("*.dist-info")}
    assert "pyzmq" in installed
    assert (site / f"syncmesh-{__version__}+node.dist-info").is_dir()
    assert not installed & {"scipy", "networkx", "matplotlib", "pydantic", "rich"}
    assert not (site / "syncmesh").exists()
    everything = (
        "import importlib, pkgutil, syncmesh_agent as top\n"
        "for one in pkgutil.walk_packages(top.__path__, 'syncmesh_agent.'):\n"
        "    one.name.endswith('__main__') or importlib.import_module(one.name)"
    )
    subprocess.run([python, "-I", "-c", everything], check=True)

    (tmp_path / "links.csv").write_text("from,to,value_0,value_1,sigma\na,b,1.5,-2,0.1\n")
    out = tmp_path / "out"
    assert call("deploy", tmp_path / "links.csv", "--target", "systemd", "--out", out).status == 0
    nodes = out / "hosts" / "localhost" / "nodes"
    host.popen(agent, "--config", nodes / "a.json")
    second = host.popen(agent, "--config", nodes / "b.json", "--json", stdout=subprocess.PIPE)
    assert json.loads(second.stdout.readline())["offset"] == [1.5, -2]
