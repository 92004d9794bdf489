"""The ssh backend, against a real sshd in each of several network namespaces."""

import json
import os
import subprocess

import networkx
import pytest

from tests.support.command import PROGRAM, call, least_squares, noisy_rows, write_table
from tests.support.remote import (
    Running,
    agents_on,
    check_survivors,
    command_lines,
    held_open,
    listens,
    syncmesh_on,
    until,
)


def test_baumann_on_three_hosts_one_behind_a_jump_host(make_testbed, baumann, tmp_path):
    bed = make_testbed(3)
    bed.configure("pi3", "ProxyJump pi1")
    bed.configure("pi2", "RequestTTY force", "RemoteCommand tmux attach")
    closed = (
        "table ip wall { chain in { type filter hook input priority 0; "
        f"ip saddr {bed.operator.address} tcp dport 22 reject; }}; }}"
    )
    bed.hosts[2].run("nft", closed)
    arguments = "run", *baumann.arguments, *bed.spread, "--run-dir", tmp_path / "run"
    baumann.check(syncmesh_on(bed.operator, *arguments, out=tmp_path / "result.json"))

    nodes = json.loads((tmp_path / "run" / "nodes.json").read_text())
    where = {(at["host"], at["endpoint"].rpartition(":")[0]) for at in nodes.values()}
    addresses = [f"tcp://{host.address}" for host in bed.hosts]
    assert where == set(zip(bed.names, addresses, strict=True))
    for node in nodes:
        assert f"node {node} is up" in (tmp_path / "run" / "logs" / f"{node}.log").read_text()
        config = json.loads((tmp_path / "run" / "nodes" / f"{node}.json").read_text())
        assert all("public_key" in peer for peer in config["neighbours"].values())
    assert not agents_on(*bed.hosts)


def test_udp_between_hosts_has_a_key_per_link(make_testbed, baumann, tmp_path):
    bed = make_testbed(2)
    options = "--transport", "udp", "--max-datagram", 100, "--run-dir", tmp_path / "run"
    arguments = "run", *baumann.arguments, *bed.spread, *options
    baumann.check(syncmesh_on(bed.operator, *arguments, out=tmp_path / "result.json"))

    holders = {}
    for path in (tmp_path / "run" / "nodes").glob("*.json"):
        config = json.loads(path.read_text())
        assert config["listen"].startswith("udp://") and config["max_datagram"] == 100
        for peer, entry in config["neighbours"].items():
            holders.setdefault(entry["link_key"], []).append((config["id"], peer))
    assert holders and all(one == other[::-1] for one, other in holders.values())


def test_a_host_cut_off_in_mid_run_is_lost_and_ends_its_own_agents(make_testbed, tmp_path):
    bed = make_testbed(3)
    topology, rows = held_open(tmp_path, 6, bed.names)
    run = Running(bed.operator, tmp_path, topology, *bed.options)
    bed.lan.partition([bed.hosts[0]])
    assert len(agents_on(bed.hosts[0])) == 3

    check_survivors(run.finish(), rows, {"n0", "n3"})
    until(lambda: not agents_on(*bed.hosts))


def test_no_agent_outlives_its_connection_or_a_killed_launcher(make_testbed, tmp_path):
    bed = make_testbed(3)
    run = Running(bed.operator, tmp_path, held_open(tmp_path, 600, bed.names)[0], *bed.options)
    everything = " ".join(line for host in bed.lan.hosts for line in command_lines(host).values())
    for node in run.nodes:
        config = json.loads((tmp_path / "run" / "nodes" / f"{node}.json").read_text())
        assert config["secret_key"] not in everything

    (client,) = (pid for pid, line in command_lines(bed.operator).items() if "-- pi1 " in line)
    os.kill(client, 9)
    until(lambda: not agents_on(bed.hosts[0]))
    assert len(agents_on(*bed.hosts)) == 6
    run.process.kill()
    until(lambda: not agents_on(*bed.lan.hosts))


def test_a_detached_run_with_awkward_names(make_testbed, tmp_path):
    bed = make_testbed(2)
    names = {"n0": "$(touch made)", "n1": "../up", "n2": "-o 'Süd\""}
    rows = [(names[a], names[b], *rest) for a, b, *rest in noisy_rows(networkx.cycle_graph(3))]
    write_table(tmp_path / "links.csv", rows)
    nodes = {"../up": {"host": "pi2", "address": bed.hosts[1].address, "port": 7000}}
    topology = tmp_path / "net.yaml"
    topology.write_text(json.dumps({"format": 1, "base": "links.csv", "nodes": nodes}))
    for name in bed.names:
        bed.agent_of(name).rename(bed.folder / name / "it's an $agent; touch made")
    options = "--hosts", "pi1", "--agent-path", "~/it's an $agent; touch made", "--detach"
    folder = "--run-dir", tmp_path / "run"
    started = syncmesh_on(bed.operator, "run", topology, *bed.options, *options, *folder)
    assert started.status == 0, started.err
    assert not bed.operator.pids()
    assert listens(bed.hosts[1], 7000)

    assert syncmesh_on(bed.operator, "wait", *folder).status == 0
    ended = syncmesh_on(bed.operator, "collect", *folder, out=tmp_path / "result.json")
    found = {node: offset for node, (offset,) in ended.offsets.items()}
    assert found == pytest.approx(least_squares(rows)[0], abs=1e-4)
    assert syncmesh_on(bed.operator, "down", *folder).status == 0
    until(lambda: not agents_on(*bed.hosts))
    assert len(list(bed.folder.glob("pi?/.local/state/syncmesh/*/*.log"))) == 3
    assert not list(tmp_path.rglob("made"))


def test_every_faulty_host_is_named_with_its_fix(make_testbed):
    bed = make_testbed(4)
    for name in bed.names[1:]:
        bed.agent_of(name).unlink()
    for name, deed in (("pi3", "echo syncmesh-agent 9.1.0"), ("pi4", "echo No zmq >&2; exit 1")):
        bed.agent_of(name).write_text(f"#!/bin/sh\n{deed}\n")
        bed.agent_of(name).chmod(0o755)
    first = f"HostName {bed.hosts[0].address}"
    bed.configure("stranger", first, "HostKeyAlias never-seen")
    bed.configure("nobody", first, "User nobody")
    bed.configure("closed", first, "Port 23")
    expected = {
        "pi2": ("has no 'syncmesh-agent'", "--agent-path"),
        "pi3": ("syncmesh 9.1.0", "upgrade syncmesh on this machine"),
        "pi4": ("No zmq", "install the node package"),
        "stranger": ("Host key verification failed", "check the host's key"),
        "nobody": ("Permission denied", "ssh-copy-id nobody"),
        "closed": ("Connection refused", "start sshd"),
    }
    hosts = ",".join(["pi1", *expected])
    ended = syncmesh_on(bed.operator, "run", "ring:7", *bed.options, "--hosts", hosts)
    assert ended.status == 1
    assert "6 of 7 hosts" in ended.err
    lines = dict(line.strip().split(": ", 1) for line in ended.err.splitlines() if ": " in line)
    for host, words in expected.items():
        assert all(word in lines[host] for word in words), lines[host]
    assert not agents_on(*bed.hosts)


def test_a_host_on_loopback_cannot_join_others(make_testbed):
    bed = make_testbed(2)
    forward = "LocalForward 2222 127.0.0.1:22", f"HostName {bed.hosts[0].address}"
    bed.configure("tunnel", *forward)
    bed.operator.popen("ssh", "-F", bed.config, "-N", "tunnel")
    until(lambda: listens(bed.operator, 2222))
    alias = f"HostKeyAlias {bed.hosts[0].address}"
    bed.configure("pi1", "HostName 127.0.0.1", "Port 2222", alias)
    ended = syncmesh_on(bed.operator, "run", "ring:4", *bed.spread)
    assert ended.status == 2
    assert "ssh reaches pi1 at 127.0.0.1, which other hosts cannot dial" in ended.err


def test_the_time_limit_covers_a_host_that_never_answers(make_testbed, tmp_path):
    bed = make_testbed(2)
    bed.configure("pi2", "ProxyJump pi1")
    bed.lan.partition(bed.hosts)
    arguments = "run", "ring:3", *bed.spread, "--timeout", "0.5"
    ended = syncmesh_on(bed.operator, *arguments, out=tmp_path / "result.json")
    assert (ended.status, ended.result["status"]) == (1, "not_converged")
    until(lambda: not bed.operator.pids(), 10)


def test_a_broker_login_reaches_hosts_that_lack_its_files(make_testbed, need_program, tmp_path):
    bed = make_testbed(2)
    address = bed.operator.address
    refused = syncmesh_on(bed.operator, "run", "ring:4", *bed.spread, "--transport", "mqtt")
    assert refused.status == 2
    assert "give --broker" in refused.err

    certificate, key = tmp_path / "broker.crt", tmp_path / "broker.key"
    request = f"req -x509 -newkey ed25519 -nodes -subj /CN=lab -addext subjectAltName=IP:{address}"
    command = [need_program("openssl"), *request.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    (tmp_path / "passwd").write_text("lab:open sesame\n")
    subprocess.run([need_program("mosquitto_passwd"), "-U", tmp_path / "passwd"], check=True)
    (tmp_path / "broker.conf").write_text(
        f"user root\nlistener 8883 {address}\ncertfile {certificate}\nkeyfile {key}\n"
        f"password_file {tmp_path}/passwd\nset_tcp_nodelay true\nlog_dest none\n"
    )
    bed.operator.popen(need_program("mosquitto"), "-c", tmp_path / "broker.conf")
    until(lambda: listens(bed.operator, 8883))
    # Only the launcher has this /mnt.
    script = f'mount -t tmpfs tmpfs /mnt && cp {certificate} /mnt/ca && exec "$@"'
    login = "--broker", f"mqtts://lab@{address}", "--broker-ca-file", "/mnt/ca"
    launcher = PROGRAM, "run", "ring:4", *bed.spread, *login, "--verify"
    secret = os.environ | {"SYNCMESH_MQTT_PASSWORD": "open sesame"}
    done = bed.operator.run("sh", "-c", script, "sh", *launcher, env=secret, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "give --hosts"),
        (("--hosts=-oProxyCommand=false",), "is not a host name"),
        (("--hosts=a,,b",), "is not a host name"),
        (("--hosts=a;b",), "is not an SSH destination"),
        (("--hosts=$(b)",), "is not an SSH destination"),
        (("--hosts=a", "--ssh-config=absent"), "no such file"),
        (("--hosts=a", "--agent-path=-c"), "is not a path"),
    ],
)
def test_bad_input_is_refused_before_any_connection(monkeypatch, tmp_path, options, cause):
    monkeypatch.setenv("PATH", str(tmp_path))
    ended = call("run", "ring:3", "--backend", "ssh", *options)
    assert ended.status == 2
    assert cause in ended.err


def test_a_missing_ssh_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    ended = call("run", "ring:3", "--backend", "ssh", "--hosts", "a")
    assert ended.status == 1
    assert "install the OpenSSH client" in ended.err
