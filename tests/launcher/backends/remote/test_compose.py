"""`deploy --target compose` and the examples in docker/, with no container engine."""

import json
import re
import shutil
import sys

import pytest

from tests.support.command import call, least_squares, write_table
from tests.support.containers import Engine, read_compose
from tests.support.remote import CHECKOUT, syncmesh_on, until


@pytest.fixture
def lan(make_lan):
    return make_lan(1)


@pytest.fixture
def read(lan, need_program):
    program = need_program("docker-compose")
    return lambda path, **environment: read_compose(lan.hosts[0], program, path, **environment)


@pytest.fixture
def solve(lan, need_program, tmp_path):
    def up(project, out):
        engine = Engine(lan, project, tmp_path, need_program("mosquitto"))
        waited = syncmesh_on(engine.machine, "wait", "--run-dir", out, "--timeout", "100")
        assert waited.status == 0, waited.err
        result = tmp_path / "result.json"
        return engine, syncmesh_on(engine.machine, "collect", "--run-dir", out, out=result)

    return up


def deploy(out, *arguments):
    ended = call("deploy", *arguments, "--target", "compose", "--out", out)
    assert ended.status == 0, ended.err


@pytest.mark.long
def test_baumann_from_a_generated_project_with_its_broker(read, solve, baumann, tmp_path):
    out = tmp_path / "out"
    deploy(out, *baumann.arguments, "--transport", "mqtt")
    engine, ended = solve(read(out / "compose.yaml"), out)
    baumann.check(ended)
    assert engine.is_healthy("node-1")
    status = syncmesh_on(engine.machine, "status", "--run-dir", out, "--json")
    assert (status.status, json.loads(status.out)["status"]) == (0, "converged")


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_example(read, solve, tmp_path, transport):
    docker = tmp_path / "docker"
    shutil.copytree(CHECKOUT / "docker", docker, ignore=shutil.ignore_patterns("zmq", "mqtt"))
    deploy(docker / transport, docker / "triangle.csv", "--transport", transport)
    owner = (docker / transport / "nodes" / "a.json").stat()
    user = f"{owner.st_uid}:{owner.st_gid}"
    project = read(docker / f"compose.{transport}.yaml", SYNCMESH_USER=user)
    ended = solve(project, docker / transport)[1]
    expected = least_squares([("a", "b", 1.002, 1), ("b", "c", 2.001, 1), ("a", "c", 2.997, 1)])[0]
    found = {node: offset for node, (offset,) in ended.offsets.items()}
    assert found == pytest.approx(expected, abs=1e-5)


def test_ids_stay_text_and_each_container_has_only_its_own_secret(read, tmp_path):
    ids = ["${HOME}", "a", "A", "broker", "../up", "no", "007", "Süd", "a: b #c", "x" * 200]
    write_table(tmp_path / "links.csv", [(ids[0], other, 1.0, 1.0) for other in ids[1:]])
    out = tmp_path / "out"
    deploy(out, tmp_path / "links.csv")
    project = read(out / "compose.yaml")
    found = {}
    for name, service in project["services"].items():
        assert re.fullmatch(r"[a-z][a-z0-9-]{0,61}[a-z0-9]", name)
        (secret,) = service["secrets"]
        path = out / project["secrets"][secret["source"]]["file"]
        owner = path.stat()
        assert (path.parent, owner.st_mode & 0o777) == (out / "nodes", 0o600)
        assert service["user"] == f"{owner.st_uid}:{owner.st_gid}" != "0:0"
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        found[json.loads(path.read_text())["id"]] = name
    assert sorted(found) == sorted(ids)


def test_live_nodes_get_a_volume_and_their_devices(read, tmp_path):
    link = {"from": "a", "to": "b", "source": {"serial": "/dev/tty$USB0", "sigma": 1}}
    (tmp_path / "net.yaml").write_text(json.dumps({"format": 1, "links": [link]}))
    deploy(tmp_path / "out", tmp_path / "net.yaml", "--image", "lab/node:2")
    first, second = read(tmp_path / "out" / "compose.yaml")["services"].values()
    # Compose writes a literal $ as $$ again.
    assert (first["devices"], "devices" in second) == (["/dev/tty$$USB0"], False)
    assert (first["image"], first["volumes"]) == ("lab/node:2", ["node-a:/var/lib/syncmesh:rw"])


def test_prometheus_is_reached_at_the_published_ports(read, lan, need_program, tmp_path):
    out = tmp_path / "out"
    deploy(out, "path:2", "--measure", "probe", "--metrics-port", 9100)
    engine = Engine(lan, read(out / "compose.yaml"), tmp_path, need_program("mosquitto"))
    fetch = "import sys, urllib.request as u; print(u.urlopen(sys.argv[1]).read().decode())"
    url = "http://127.0.0.1:9101/metrics"
    command = "env", "-i", sys.executable, "-c", fetch, url
    assert 'node="1"' in until(lambda: engine.machine.run(*command, check=False).stdout)
