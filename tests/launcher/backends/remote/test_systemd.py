"""`deploy --target systemd`: its files, what systemd makes of them, and the agents they start."""

import json
import os
import re
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.command import call, write_table
from tests.support.deployments import configs, deploy, install, unit_command
from tests.support.live_processes import ClockChain, chronyd, wait_for
from tests.support.remote import AGENT, CHECKOUT, syncmesh_on


@pytest.mark.long
def test_baumann_from_three_installed_hosts(make_lan, need_program, baumann, tmp_path):
    need_program("systemctl")
    operator, *hosts = make_lan(4).hosts
    out = tmp_path / "out"
    deploy(out, *baumann.arguments, "--hosts", ",".join(f"pi@{host.address}" for host in hosts))
    agents = []
    for host in hosts:
        root = tmp_path / host.address
        enabled = install(out / "hosts" / host.address, root)
        agents += [host.popen(*unit_command(root, link)) for link in enabled]
    assert len(agents) == 14

    assert syncmesh_on(operator, "wait", "--run-dir", out, "--timeout", "100").status == 0
    status = syncmesh_on(operator, "status", "--run-dir", out)
    assert (status.status, "14 of 14 agents answer" in status.verdict) == (0, True)
    baumann.check(syncmesh_on(operator, "collect", "--run-dir", out, out=tmp_path / "result.json"))
    assert syncmesh_on(operator, "down", "--run-dir", out).status == 0
    # Anything else, and systemd would start them again.
    assert {agent.wait(60) for agent in agents} == {0}


@pytest.mark.parametrize("source", [{}, {"source": {"serial": "/dev/ttyUSB0", "sigma": 1}}])
def test_systemd_accepts_the_unit_and_finds_it_hardened(need_program, tmp_path, source):
    topology = {"format": 1, "links": [{"from": "a", "to": "b", **source}]}
    (tmp_path / "net.yaml").write_text(json.dumps(topology))
    deploy(tmp_path / "out", tmp_path / "net.yaml", "--name", "lab", "--agent-path", "/usr/bin/env")
    template = tmp_path / "out" / "hosts" / "localhost" / "syncmesh-lab@.service"
    assert ("PrivateDevices=yes" in template.read_text()) == (not source)
    # Each of these would deny /dev/rfcomm0, or any port whose driver loads after the start.
    assert bool(re.search("^(ProtectClock|Device)", template.read_text(), re.M)) == (not source)
    assert "Restart=on-failure" in template.read_text()

    analyze, unit = need_program("systemd-analyze"), template.with_name("syncmesh-lab@a.service")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stdout, verified.stderr) == (0, "", "")
    # Exposure runs from 0 to 100, and a unit with no hardening has 96.
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True)


def test_a_host_gets_only_its_own_secrets(tmp_path):
    deploy(tmp_path / "out", CHECKOUT / "topologies" / "testbed.yaml")
    alpha = tmp_path / "out" / "hosts" / "alpha.example"
    own, everyone = configs(alpha), configs(tmp_path / "out")
    assert (set(own), len(everyone)) == ({"quay", "market"}, 6)
    text = "".join(path.read_text() for path in alpha.rglob("*") if path.is_file())
    secrets = {node: config["secret_key"] for node, config in everyone.items()}
    secrets["operator"] = json.loads((tmp_path / "out" / "operator.key").read_text())["secret"]
    assert {node for node, secret in secrets.items() if secret in text} == set(own)
    assert {path.stat().st_mode & 0o777 for path in alpha.glob("nodes/*")} == {0o600}


def test_awkward_names_install_replace_and_remove(need_program, tmp_path):
    need_program("systemctl")
    ids = ["$(touch made)", "../up", "a", "A", "-x", "%h", "a b\\c", "Süd", "x@y.service", "*"]
    write_table(tmp_path / "links.csv", [(ids[0], other, 1.0, 1.0) for other in ids[1:]])
    nodes = {node: {"host": "../$(x)'", "address": "lab.example"} for node in ids}
    topology = {"format": 1, "name": "Lab\n[Service] '$x", "base": "links.csv", "nodes": nodes}
    (tmp_path / "net.yaml").write_text(json.dumps(topology))
    deploy(tmp_path / "out", tmp_path / "net.yaml")
    (folder,) = (tmp_path / "out" / "hosts").iterdir()
    root = tmp_path / "root"
    started = [unit_command(root, link)[-1] for link in install(folder, root)]
    found = [json.loads((root / path).read_text())["id"] for path in started]
    assert sorted(found) == sorted(ids)
    users = {path.read_text() for path in root.glob("etc/systemd/system/*.d/user.conf")}
    assert len(users) == len(ids)
    assert all(re.fullmatch(r"\[Service]\nUser=[a-z0-9-]{1,31}\n", user) for user in users)

    deploy(tmp_path / "next", "path:2", "--name", "lab-service-x")
    smaller = tmp_path / "next" / "hosts" / "localhost"
    assert len(install(smaller, root)) == 2
    for network in ("lab-service-x", "other"):
        (root / "var/lib/private/syncmesh" / network / "0").mkdir(parents=True)
        (root / "var/lib/private/syncmesh" / network / "0" / "node.state").touch()
    assert install(smaller, root, "--remove") == []
    left = [path for top in ("etc", "var") for path in (root / top).rglob("*") if path.is_file()]
    assert left == [root / "var/lib/private/syncmesh/other/0/node.state"]


def test_chosen_ports_avoid_named_ones(tmp_path):
    nodes = {"a": {"host": "one@lab"}, "b": {"host": "ssh://two@lab:2222", "port": 7701}}
    topology = {"format": 1, "nodes": nodes, "links": [{"from": "a", "to": "b"}]}
    (tmp_path / "net.yaml").write_text(json.dumps(topology))
    deploy(tmp_path / "out", tmp_path / "net.yaml")
    a, b = map(configs(tmp_path / "out" / "hosts" / "lab").get, "ab")
    assert a["neighbours"]["b"]["endpoint"] == "tcp://lab:7701"
    assert len({end["listen"] for end in (a, b, a["control"], b["control"])}) == 4


def test_deployed_probes_measure_real_clocks(tmp_path):
    deploy(tmp_path / "out", "ring:3", "--hosts", "a,b,c", "--measure", "probe")
    for config in configs(tmp_path / "out").values():
        assert (config["sensing"]["clock"], config["sensing"]["probe_port"]) == ("system", 7700)
        assert "emulation" not in config["sensing"]


def test_one_account_or_one_each(tmp_path):
    broker = "ring:3", "--hosts", "a,b", "--broker", "mqtt://hub.example"
    deploy(tmp_path / "each", *broker)
    logins = [config["mqtt"] for config in configs(tmp_path / "each").values()]
    assert len({login["password"] for login in logins}) == 3
    rules = (tmp_path / "each" / "broker" / "mosquitto.acl").read_text()
    assert all(f"user {login['username']}\n" in rules for login in logins)

    (tmp_path / "word").write_text("sesame\n")
    account = "--broker-username", "lab", "--broker-password-file", tmp_path / "word"
    deploy(tmp_path / "one", *broker, *account)
    for config in configs(tmp_path / "one").values():
        assert (config["mqtt"]["username"], config["mqtt"]["password"]) == ("lab", "sesame")
    assert not (tmp_path / "one" / "broker").exists()


def test_an_earlier_deployment_is_never_overwritten(tmp_path):
    deploy(tmp_path, "ring:3")
    before = configs(tmp_path)
    ended = call("deploy", "ring:3", "--target", "systemd", "--out", tmp_path)
    assert (ended.status, "exists" in ended.err) == (2, True)
    assert configs(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("systemd --hosts=-x", "not a host name"),
        ("systemd --hosts a;b", "cannot dial 'a;b'"),
        ("systemd --hosts a:22", "cannot dial 'a:22'"),
        ("systemd --hosts localhost,b", "other hosts cannot dial"),
        ("systemd --transport mqtt", "give --broker"),
        ("systemd --hosts a,b --broker mqtt://127.0.0.1", "on loopback"),
        ("systemd --broker mqtt://me:secret@hub", "holds a password"),
        ("systemd --agent-path bin/agent", "absolute path"),
        ("systemd --agent-path /home/pi/agent", "cannot see home"),
        ("systemd --name ../x", "--name"),
        ("systemd --base-port 65534", "too few ports"),
        ("systemd --measure probe --duration 5", "--duration"),
        ("compose --base-port 65534", "too few ports"),
        ("compose --base-port 80", "from 1024"),
        ("compose --image ${X}", "not the name of an image"),
        ("compose --hosts a", "is for --target systemd"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, cause):
    ended = call("deploy", "ring:3", "--out", tmp_path / "out", "--target", *options.split())
    assert ended.status == 2
    assert cause in ended.err
    assert not (tmp_path / "out").exists()


def chrony_deployment(folder, socket):
    options = "--measure", "probe", "--chrony", socket, "--hosts", "a.example,b.example"
    return deploy(folder / "out", "path:2", "--name", "lab", *options)


def test_the_reference_keeps_its_system_clock_and_the_others_feed_chrony(need_program, tmp_path):
    need_program("systemctl")
    assert "only chronyd may enter" in chrony_deployment(tmp_path, "/run/chrony/x.sock").err
    sensing = {node: config["sensing"] for node, config in configs(tmp_path / "out").items()}
    assert (sensing["0"]["clock"], "chrony" in sensing["0"]) == ("system", False)
    assert (sensing["1"]["clock"], sensing["1"]["chrony"]) == ("free", "/run/chrony/x.sock")
    (host,) = (path.parent for path in (tmp_path / "out").glob("hosts/*/chrony-refclock.conf"))
    assert "SupplementaryGroups=syncmesh-chrony" in (host / "syncmesh-lab@.service").read_text()
    root = tmp_path / "root"
    install(host, root)
    assert len(list(root.rglob("syncmesh-lab.conf"))) == 3
    install(host, root, "--remove")
    assert not list(root.rglob("syncmesh-lab.conf"))


def test_the_chrony_recipe_beats_a_pool_and_outlasts_a_restart(need_program, need_root, make_lan):
    """The agent is not root, and three servers agree that network time is a quarter second off."""
    host, *pool = make_lan(4).hosts
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o777)
        chrony_deployment(folder, folder / "mesh.sock")
        (refclock,) = folder.glob("out/hosts/*/chrony-refclock.conf")
        lines = [refclock.read_text().replace("poll 2", "poll -1 filter 1")]
        for server in pool:
            serving = "port 123", "allow 10.77.0.0/24", "local stratum 1"
            stack.enter_context(chronyd(need_program, *serving, prefix=server.command()))
            lines.append(f"server {server.address} minpoll -3 maxpoll -3")
        sections = {
            "a": {"interval": 0.05, "emulation": {"offset": 0.25}},
            "b": {"interval": 0.05, "chrony": str(folder / "mesh.sock")},
        }
        chain = stack.enter_context(ClockChain(folder, sections, epoch_interval=0.3))
        chain.start("a")
        # It may read the checkout wherever that is, but write only what any member may.
        reader = "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"
        member = "--reuid=65534", "--regid=65534", "--groups=4242", *reader
        chain.start("b", [need_program("setpriv"), *member])
        for _ in range(2):
            with chronyd(need_program, *lines, prefix=host.command()) as chrony:
                chain.reading("b", lambda reading: "Permission denied" in str(reading["problems"]))
                wait_for(lambda: abs(chrony.system_clock_behind() or 1) < 0.01)
                rights = refclock.with_name("chrony-service.conf").read_text()
                rights = rights.replace("syncmesh-chrony", "4242")
                for command in re.findall(r"^ExecStartPost=\+(.*)", rights, re.M):
                    subprocess.run(command.split(), check=True)
                wait_for(lambda: abs((chrony.system_clock_behind() or 0) - 0.25) < 1e-3)


def test_install_reloads_what_differs_and_restarts_only_if_it_must(need_root, tmp_path):
    """With its paths moved to a spare root, and a systemctl that only takes notes."""
    out, calls = tmp_path / "out", tmp_path / "calls"
    host = out / "hosts" / "localhost"
    (tmp_path / "systemctl").write_text(f'#!/bin/sh\necho "$*" >> {calls}\n')
    (tmp_path / "systemctl").chmod(0o755)

    def disturbed(folder=host):
        script = (folder / "install.sh").read_text().replace("$root/", f"{tmp_path}/root/")
        script = script.replace("/usr/local/bin/syncmesh-agent", AGENT)
        calls.write_text("")
        path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        subprocess.run(["sh", "-c", script, folder / "install.sh"], env=path, check=True)
        return re.findall(r"^--quiet ((?:reload|restart|stop) .*)", calls.read_text(), re.M)

    deploy(out, "path:2", "--name", "lab")
    node = host / "nodes" / "1.json"
    node.write_text(json.dumps(json.loads(node.read_text()), indent=2, sort_keys=True))
    assert disturbed() == []
    deploy(out, "path:3", "--update")
    assert disturbed() == ["reload syncmesh-lab@1.service"]
    deploy(tmp_path / "anew", "path:2", "--name", "lab")
    assert disturbed(tmp_path / "anew" / "hosts" / "localhost") == [
        "stop syncmesh-lab@2.service",
        "restart syncmesh-lab@0.service syncmesh-lab@1.service",
    ]
