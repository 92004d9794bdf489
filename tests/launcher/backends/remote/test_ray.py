"""The ray backend. Ray runs only in network namespaces with no route out, and is ended by id."""

import json
import os
import secrets
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support.command import call
from tests.support.remote import (
    Running,
    agents_on,
    check_survivors,
    held_open,
    syncmesh_on,
    until,
)

RAY = str(Path(sys.executable).with_name("ray"))


@pytest.fixture
def environment():
    """A Ray folder of this test's own, with a path short enough for Ray's sockets."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")}
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        yield inherited | token | {"RAY_TMPDIR": folder, "HOME": folder}


def start_cluster(hosts, environment):
    # Without this file the head asks for cloud metadata, even with usage reports off.
    Path(environment["HOME"], "ray_bootstrap_config.yaml").write_text("{}\n")
    # Ray looks up its own host's name, and these hosts have no name server.
    lookups = Path(environment["HOME"], "nsswitch.conf")
    lookups.write_text("hosts: files\n")
    ray = "sh", "-c", 'mount --bind "$0" /etc/nsswitch.conf && exec "$@"', lookups, RAY
    for host in hosts:
        assert "default" not in host.run("ip", "route").stdout
        head = "--head", "--include-dashboard=false"
        role = head if host is hosts[0] else (f"--address={hosts[0].address}:6379",)
        sizes = "--num-cpus=1", "--num-gpus=0", f"--object-store-memory={80 << 20}"
        own = f"--node-ip-address={host.address}", "--disable-usage-stats"
        # At 0 Ray does not even look for a route to a public server, but then it joins no cluster.
        joins = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0" if host is hosts[0] else "1"}
        quiet = environment | joins | {"RAY_USAGE_STATS_ENABLED": "0"}
        started = host.run(*ray, "start", *role, *sizes, *own, env=quiet, check=False)
        assert started.returncode == 0, started.stderr


def tries_to_leave(host):
    """How often anything on the host asked for an address beyond its own network."""
    return json.loads(host.run("nstat", "-asjz", "IpOutNoRoutes").stdout)["kernel"]["IpOutNoRoutes"]


@pytest.mark.timeout(400)
@pytest.mark.long
def test_two_ray_nodes_solve_baumann_and_survive_losing_one(
    environment, make_lan, baumann, tmp_path
):
    lan = make_lan(2)
    head, worker = lan.hosts
    start_cluster(lan.hosts, environment)

    (tmp_path / "first").mkdir()
    run = Running(head, tmp_path / "first", *baumann.arguments, "--backend", "ray", env=environment)
    baumann.check(run.finish())
    places = sorted(node["host"] for node in run.nodes.values())
    assert places == [f"Ray node {host.address}" for host in lan.hosts for _ in range(7)]
    config = json.loads((tmp_path / "first" / "run" / "nodes" / "1.json").read_text())
    assert all("public_key" in peer for peer in config["neighbours"].values())
    assert not agents_on(head, worker)
    assert tries_to_leave(head) == 0

    topology, rows = held_open(tmp_path, 6)
    options = "--backend", "ray", "--ray-address", f"{head.address}:6379", "--transport", "udp"
    run = Running(head, tmp_path, topology, *options, env=environment)
    doomed = {node for node, at in run.nodes.items() if at["pid"] in worker.pids()}
    lan.lose(worker)
    assert len(doomed) == 3
    check_survivors(run.finish(), rows, doomed)
    until(lambda: not agents_on(head))


@pytest.mark.timeout(400)
def test_a_private_cluster_is_quiet_and_ends_with_a_killed_launcher(
    environment, make_lan, tmp_path
):
    (host,) = make_lan(1).hosts
    topology = held_open(tmp_path, 600)[0]
    run = Running(host, tmp_path, topology, "--backend", "ray", env=environment)

    listeners = [line.split()[3] for line in host.run("ss", "-Hltn").stdout.splitlines()]
    assert len(listeners) > 6
    assert [at for at in listeners if "127.0.0.1" not in at] == []
    assert "127.0.0.1:8265" not in listeners
    logs = next(filter(None, map(_log_folder, host.pids())))
    until(lambda: "Usage reporting is disabled" in (logs / "dashboard.log").read_text())
    assert tries_to_leave(host) == 0

    run.process.kill()
    until(lambda: not host.pids())
    assert not logs.exists()


def _log_folder(pid):
    with suppress(psutil.Error):
        for word in psutil.Process(pid).cmdline():
            if word.startswith("--log-dir="):
                return Path(word.partition("=")[2])
    return None


def test_an_absent_cluster_is_named(environment, make_lan):
    (host,) = make_lan(1).hosts
    named = environment | {"RAY_ADDRESS": f"{host.address}:6379"}
    ended = syncmesh_on(host, "run", "ring:3", "--backend", "ray", env=named)
    assert ended.status == 1
    assert f"no Ray cluster answers at {host.address}:6379" in ended.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [(("--detach",), "rules out --detach"), (("--ray-address", "ray://x"), "must be HOST:PORT")],
)
def test_bad_input(environment, make_lan, options, cause):
    (host,) = make_lan(1).hosts
    ended = syncmesh_on(host, "run", "ring:3", "--backend", "ray", *options, env=environment)
    assert ended.status == 2
    assert cause in ended.err


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    monkeypatch.setattr(sys, "executable", "false")  # Whatever happens, no driver starts here.
    ended = call("run", "ring:3", "--backend", "ray", "--ray-address", "local")
    assert ended.status == 2
    assert ".[ray]" in ended.err
