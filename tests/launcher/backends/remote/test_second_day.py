"""A running deployment is changed, and watched, with the commands of its units."""

import json
import subprocess

import pytest

from tests.support.command import PROGRAM, call, least_squares, write_table
from tests.support.deployments import Host, configs, deploy
from tests.support.remote import listens, syncmesh_on, until

ROWS = [("a", "b", 1.02, 0.02), ("b", "c", 2.01, 0.02), ("a", "c", 2.98, 0.03)]


def test_a_running_network_takes_changes_without_a_restart(make_lan, need_program, tmp_path):
    need_program("systemctl")
    operator, machine = make_lan(2).hosts
    table, out, host = tmp_path / "links.csv", tmp_path / "out", Host(machine, tmp_path / "root")
    at, result = ("--run-dir", out), tmp_path / "result.json"

    def check(rows):
        assert syncmesh_on(operator, "wait", "--all", *at, "--timeout", 100).status == 0
        assert syncmesh_on(operator, "collect", *at, "--verify", "--out", result).status == 0
        nodes = json.loads(result.read_text())["nodes"]
        found = {node: entry["offset"][0] for node, entry in nodes.items()}
        assert found == pytest.approx(least_squares(rows)[0], abs=1e-4)

    deploy(out, write_table(table, ROWS), "--hosts", machine.address)
    host.install(out)
    check(ROWS)

    rows = [*ROWS[:2], ("a", "c", 3.05, 0.03)]
    deploy(out, write_table(table, rows), "--update")
    status = json.loads(syncmesh_on(operator, "status", *at, "--json").out)
    behind = {node for node, entry in status["nodes"].items() if entry["problems"]}
    assert (status["status"], behind) == ("outdated", {"a", "c"})
    refused = syncmesh_on(operator, "collect", *at, "--out", result)
    assert (refused.status, "'a', 'c' is not the one in this folder" in refused.err) == (1, True)
    assert not any(one["offset"] for one in json.loads(result.read_text())["nodes"].values())

    rows.append(("c", "d", -1.0, 0.02))
    deploy(out, write_table(table, rows), "--update", "--rotate-key", "b")
    host.install(out)
    assert all(map(host.reload, "abc"))
    next(host.root.glob("etc/syncmesh/*/b.json")).write_text("{")
    assert not host.reload("b")
    check(rows)
    assert {agent.poll() for agent in host.agents.values()} == {None}


def test_wait_all_outlasts_a_host_that_is_slow_to_restart(make_lan, need_program, tmp_path):
    need_program("systemctl")
    operator, *machines = make_lan(3).hosts
    early, late = (Host(machine, tmp_path / machine.address) for machine in machines)
    places = zip("abc", (early, early, late), strict=True)
    nodes = {node: {"host": host.namespace.address} for node, host in places}
    write_table(tmp_path / "links.csv", ROWS)
    source, at = tmp_path / "site.yaml", ("--run-dir", tmp_path / "out")
    source.write_text(json.dumps({"format": 1, "base": "links.csv", "nodes": nodes}))
    deploy(tmp_path / "out", source)
    for host in (early, late):
        host.install(tmp_path / "out")
    assert syncmesh_on(operator, "wait", "--all", *at).status == 0

    late.stop("c")
    waiting = operator.popen(PROGRAM, "wait", "--all", *at, "--timeout", 150)
    plain = syncmesh_on(operator, "wait", *at)
    assert (plain.status, plain.out.endswith("; no answer: 'c'\n")) == (3, True)
    assert waiting.poll() is None
    late.install(tmp_path / "out")
    assert waiting.wait() == 0
    ended = syncmesh_on(operator, "collect", *at, out=tmp_path / "result.json")
    assert (ended.status, len(ended.offsets)) == (0, 3)


def test_down_succeeds_once_a_lost_host_is_back_and_empty(make_lan, tmp_path):
    lan = make_lan(2)
    operator, machine = lan.hosts
    deploy(tmp_path, "path:2", "--hosts", machine.address)
    lan.partition([machine])
    silent = syncmesh_on(operator, "down", "--run-dir", tmp_path)
    assert (silent.status, "no answer from 0, 1" in silent.err) == (1, True)
    lan.heal()
    empty = syncmesh_on(operator, "down", "--run-dir", tmp_path)
    assert (empty.status, "Not running: 0, 1" in empty.out) == (0, True)


@pytest.mark.parametrize("links", ["udp", "mqtt"])
def test_readings_reach_the_broker_under_its_access_rules(make_lan, need_program, tmp_path, links):
    hub, machine = make_lan(2).hosts
    url, out = f"mqtt://{hub.address}", tmp_path / "out"
    transport = ("--broker", url) if links == "mqtt" else ("--transport", links)
    options = "--name", "lab", "--hosts", machine.address, "--publish", url, "--home-assistant"
    table = write_table(tmp_path / "links.csv", [("a", "b/#", 1.5, 0.1)])
    deploy(out, table, *options, *transport)
    assert "no host to touch" in deploy(out, table, *options, "--update").out
    (tmp_path / "hub.conf").write_text(
        f"user root\nlistener 1883 {hub.address}\nlog_dest none\n"
        f"password_file {out}/broker/mosquitto.passwd\nacl_file {out}/broker/mosquitto.acl\n"
    )
    hub.popen(need_program("mosquitto"), "-c", tmp_path / "hub.conf")
    until(lambda: listens(hub, 1883))
    user, word = ((out / f"broker/reader.{part}").read_text() for part in ("username", "password"))
    reader = (
        need_program("mosquitto_sub"),
        "-h",
        hub.address,
        "-u",
        user.strip(),
        "-P",
        word.strip(),
    )
    listener = hub.popen(*reader, "-v", "-t", "#", stdout=subprocess.PIPE, text=True)
    host = Host(machine, tmp_path / "root")
    host.install(out)

    seen = {}

    def read_until(topic, holds):
        while not (topic in seen and holds(seen[topic])):
            if line := next(listener.stdout).strip():
                name, _, payload = line.partition(" ")
                seen[name] = payload

    topics = "syncmesh/lab/nodes/b%2F%23"
    read_until(f"{topics}/state", lambda text: json.loads(text)["offset"] == [1.5])
    for agent in host.agents.values():
        agent.kill()
    read_until(f"{topics}/availability", "offline".__eq__)
    assert {"/".join(topic.split("/")[:2]) for topic in seen} == {
        "syncmesh/lab",
        "homeassistant/sensor",
        "homeassistant/binary_sensor",
    }


def test_metrics_ports_count_up_or_are_one_per_host(tmp_path):
    def served(source, *options):
        deploy(tmp_path / "out", source, "--measure", "probe", "--metrics-port", 9100, *options)
        sections = {node: one["sensing"] for node, one in configs(tmp_path / "out").items()}
        return {n: (one.get("metrics_address"), one["metrics_port"]) for n, one in sections.items()}

    table = tmp_path / "links.csv"
    table.write_text("from,to\na,b\nb,c\nc,d\n")
    first = served(table, "--reference", "c")
    assert first == {node: (None, 9100 + place) for place, node in enumerate("abcd")}
    table.write_text("from,to\na,c\nc,d\n")
    del first["b"]
    assert served(table, "--reference", "c", "--update") == first
    shared = served(table, "--update", "--metrics-address", "0.0.0.0")
    assert set(shared.values()) == {("0.0.0.0", 9100)}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--home-assistant", "needs --publish"),
        ("--publish mqtt://a --broker mqtt://b", "the same URL"),
        ("--publish mqtt://a --publish-prefix x/#", "--publish-prefix: expected a topic"),
        ("--publish ftp://a", "must be mqtt://"),
        ("--measure probe --metrics-address 0.0.0.0", "needs --metrics-port"),
        ("--measure probe --metrics-port 9100 --metrics-address a;b", "expected an IP address"),
        ("--rotate-key 0", "goes with --update"),
    ],
)
def test_bad_options(tmp_path, options, cause):
    ended = call("deploy", "path:2", "--target", "systemd", "--out", tmp_path, *options.split())
    assert (ended.status, cause in ended.err) == (2, True), ended.err
    assert not list(tmp_path.iterdir())
