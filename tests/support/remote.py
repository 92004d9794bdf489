"""SSH hosts in namespaces, and what the tests of other machines share."""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import networkx
import psutil
import pytest

from tests.support.command import PROGRAM, Ended, least_squares, noisy_rows, write_table

AGENT = str(Path(sys.executable).with_name("syncmesh-agent"))
CHECKOUT = Path(__file__).resolve().parents[2]

_SSHD_CONFIG = """\
HostKey {folder}/host_key
AuthorizedKeysFile {folder}/user_key.pub
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
KbdInteractiveAuthentication no
PermitUserRC no
"""
_SSH_CONFIG = """\
Host *
    User pi
    IdentityFile {folder}/user_key
    IdentitiesOnly yes
    IdentityAgent none
    UserKnownHostsFile {folder}/known_hosts
    GlobalKnownHostsFile /dev/null
    KexAlgorithms curve25519-sha256
"""
# pi has user id 0 only so that it can reach this checkout.
_ACCOUNTS = "pi:*:0:0::{home}:/bin/sh\nsshd:*:65534:65534::/run/sshd:/bin/false\n"
# `ip netns exec` gives each command mounts of its own, so this changes nothing on the machine.
_WITH_OWN_ACCOUNTS = """mount -t tmpfs -o mode=755 tmpfs /run && mkdir /run/sshd &&
mount --bind "$0" /etc/passwd && exec "$@"
"""


def until(condition, seconds=60):
    """The first true value of `condition()`."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "timed out"
        time.sleep(0.05)
    return value


def listens(host, port):
    return bool(host.run("ss", "-Hltn", f"sport = :{port}").stdout)


def command_lines(host):
    """By process id, for every process on the host."""
    found = {}
    for pid in host.pids():
        with suppress(psutil.Error):
            found[pid] = " ".join(psutil.Process(pid).cmdline())
    return found


def agents_on(*hosts):
    """Agents and their supervisors."""
    return [
        pid for host in hosts for pid, line in command_lines(host).items() if "--supervise" in line
    ]


def syncmesh_on(host, *arguments, out=None, **options):
    saving = ("--out", out) if out else ()
    done = host.run(PROGRAM, *arguments, *saving, check=False, **options)
    result = json.loads(out.read_text()) if out and out.exists() else None
    return Ended(done.returncode, done.stdout, done.stderr, result)


class Running:
    """A `syncmesh run` whose agents are all up."""

    def __init__(self, host, folder, *arguments, **options):
        self._out, self._errors = folder / "result.json", folder / "errors"
        files = "--run-dir", folder / "run", "--out", self._out
        with self._errors.open("w") as errors:
            self.process = host.popen(
                PROGRAM, "run", *arguments, *files, stdout=errors, stderr=errors, **options
            )
        listing = folder / "run" / "nodes.json"
        until(lambda: listing.exists() or self.process.poll() is not None, 120)
        assert listing.exists(), self._errors.read_text()
        self.nodes = json.loads(listing.read_text())

    def finish(self):
        status = self.process.wait(120)
        return Ended(status, "", self._errors.read_text(), json.loads(self._out.read_text()))


def held_open(folder, seconds, hosts=None):
    """A topology whose run lasts at least `seconds`, and its rows. Any of its nodes may go."""
    rows = noisy_rows(networkx.complete_graph(6))
    write_table(folder / "links.csv", rows)
    topology = {
        "format": 1,
        "base": "links.csv",
        "defaults": {"delay": "30ms"},
        "nodes": {f"n{at}": {"host": hosts[at % len(hosts)]} for at in range(6)} if hosts else {},
        "events": [{"at": f"{seconds}s", "link_up": ["n0", "n1"]}],
    }
    path = folder / "held.yaml"
    path.write_text(json.dumps(topology))
    return path, rows


def check_survivors(ended, rows, lost):
    assert (ended.status, ended.result["status"]) == (3, "degraded"), ended.err
    nodes = ended.result["nodes"]
    assert {node for node in nodes if nodes[node]["status"] == "lost"} == lost
    left = [row for row in rows if not lost & set(row[:2])]
    expected = least_squares(left, min(nodes.keys() - lost))[0]
    found = {node: offset for node, (offset,) in ended.offsets.items()}
    assert found == pytest.approx(expected, abs=1e-4)


@dataclass
class Baumann:
    stem: Path

    @property
    def arguments(self):
        return f"{self.stem}.csv", "--fix-file", f"{self.stem}.fixed.csv", "--tol", "1e-6"

    def check(self, ended):
        assert ended.status == 0, ended.err
        assert ended.result["status"] == "converged"
        with open(f"{self.stem}.expected.csv", newline="") as file:
            expected = {row["node"]: float(row["value"]) for row in csv.DictReader(file)}
        assert len(expected) == 9
        found = {node: ended.offsets[node][0] for node in expected}
        assert found == pytest.approx(expected, abs=1e-6, rel=0)


@pytest.fixture
def baumann(reference_data):
    return Baumann(reference_data / "surveys" / "baumann-levelling")


class Testbed:
    """An operator's machine and hosts with a real sshd, known to it as pi1, pi2 and so on.

    Each host has a home of its own, with the agent in ~/.local/bin.
    """

    __test__ = False

    def __init__(self, lan, folder, sshd):
        self.lan, self.folder = lan, folder
        self.operator, *self.hosts = lan.hosts
        self.names = [f"pi{number}" for number in range(1, len(self.hosts) + 1)]
        for key in ("host_key", "user_key"):
            keygen = ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key]
            subprocess.run(keygen, check=True)
        addresses = ",".join(host.address for host in self.hosts)
        (folder / "known_hosts").write_text(f"{addresses} {(folder / 'host_key.pub').read_text()}")
        self.config = folder / "ssh_config"
        self.config.write_text(_SSH_CONFIG.format(folder=folder))
        for name, host in zip(self.names, self.hosts, strict=True):
            self.configure(name, f"HostName {host.address}")
            self.agent_of(name).parent.mkdir(parents=True)
            self.agent_of(name).symlink_to(AGENT)
            config = folder / f"{name}.sshd"
            config.write_text(_SSHD_CONFIG.format(folder=folder))
            accounts = folder / f"{name}.passwd"
            accounts.write_text(_ACCOUNTS.format(home=folder / name))
            daemon = sshd, "-D", "-f", config, "-E", os.devnull
            host.popen("sh", "-c", _WITH_OWN_ACCOUNTS, accounts, *daemon)
        until(lambda: all(listens(host, 22) for host in self.hosts))

    def configure(self, name, *lines):
        """These lines take precedence over those so far."""
        self.config.write_text(
            "\n    ".join([f"Host {name}", *lines]) + f"\n{self.config.read_text()}"
        )

    def agent_of(self, name):
        return self.folder / name / ".local" / "bin" / "syncmesh-agent"

    @property
    def options(self):
        return "--backend", "ssh", "--ssh-config", self.config

    @property
    def spread(self):
        return *self.options, "--hosts", ",".join(self.names)


@pytest.fixture
def make_testbed(make_lan, need_program, tmp_path):
    def make(size):
        need_program("ssh")
        folder = tmp_path / "testbed"
        folder.mkdir()
        return Testbed(make_lan(size + 1), folder, need_program("sshd"))

    return make
