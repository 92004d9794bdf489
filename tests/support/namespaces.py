"""Test hosts in network namespaces, joined by a switch of their own and with no route out.

With the `make_lan` fixture: `lan = make_lan(3)`, then `lan.hosts[0].popen(...)`.
The machine's own namespace is not on the network, so a launcher runs on one of the hosts.
"""

import os
import secrets
import signal
import subprocess
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

import pytest

_INPUT_HOOK = "type filter hook input priority 0"


@dataclass
class Host:
    ip_program: str
    namespace: str
    address: str
    started: list = field(default_factory=list)

    def command(self, *words):
        """The words that run a program on this host. The program keeps the process id."""
        return [self.ip_program, "netns", "exec", self.namespace, *map(str, words)]

    def run(self, *words, **options):
        defaults = {"check": True, "capture_output": True, "text": True, "timeout": 120}
        return subprocess.run(self.command(*words), **defaults | options)

    def popen(self, *words, **options):
        self.started.append(subprocess.Popen(self.command(*words), **options))
        return self.started[-1]

    def bytes_passed(self):
        """In both directions, with Ethernet, IP and TCP or UDP headers."""
        files = (f"/sys/class/net/eth0/statistics/{way}_bytes" for way in ("rx", "tx"))
        return sum(map(int, self.run("cat", *files).stdout.split()))

    def pids(self):
        """Every process on this host, daemons included."""
        listing = subprocess.check_output([self.ip_program, "netns", "pids", self.namespace])
        return [int(pid) for pid in listing.split()]

    def kill_processes(self):
        while pids := self.pids():
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        for process in self.started:
            with process:
                process.kill()


class Lan(ExitStack):
    def __init__(self, ip_program, nft_program):
        super().__init__()
        self._ip = ip_program
        self._nft = nft_program
        self._prefix = f"syncmesh-{secrets.token_hex(4)}"
        self._switch = None
        self.hosts = []

    def add_host(self):
        if self._switch is None:
            self._switch = self._namespace("switch", "")
            self._configure(self._switch, "link add name lan up type bridge")
        number = len(self.hosts) + 1
        host = self._namespace(number, f"10.77.0.{number}")
        self._configure(
            self._switch,
            f"link add name port{number} type veth peer name eth0 netns {host.namespace}",
            f"link set port{number} master lan up",
        )
        self._configure(
            host, f"address add {host.address}/24 dev eth0", "link set eth0 up", "link set lo up"
        )
        self.hosts.append(host)
        return host

    def partition(self, side):
        """Silently drop every packet between the hosts in `side` and the others."""
        for host in self.hosts:
            far = [other.address for other in self.hosts if (other in side) != (host in side)]
            rules = (
                "flush ruleset; table ip cut { chain in { type filter hook input priority 0; "
                f"ip saddr {{ {', '.join(far)} }} drop; }}; }}"
            )
            host.run(self._nft, rules)

    def throttle(self, host):
        """Give the switch's port to this host 8 Mbit/s, and a queue of 30 ms."""
        port = f"port{self.hosts.index(host) + 1}"
        limit = "tbf", "rate", "8mbit", "burst", "16kb", "latency", "30ms"
        self._switch.run("tc", "qdisc", "add", "dev", port, "root", *limit)

    def drop(self, host, share):
        """Lose this share of the packets that reach a host."""
        rule = f"numgen random mod 100 < {round(100 * share)} drop"
        host.run(self._nft, f"table ip lossy {{ chain in {{ {_INPUT_HOOK}; {rule}; }}; }}")

    def heal(self):
        for host in self.hosts:
            host.run(self._nft, "flush ruleset")

    def lose(self, host):
        """As a power cut: the host falls silent, and no connection is closed."""
        self.partition([host])
        host.kill_processes()

    def _namespace(self, name, address):
        host = Host(self._ip, f"{self._prefix}-{name}", address)
        subprocess.run([self._ip, "netns", "add", host.namespace], check=True)
        self.callback(subprocess.run, [self._ip, "netns", "delete", host.namespace], check=True)
        self.callback(host.kill_processes)
        return host

    def _configure(self, host, *lines):
        command = [self._ip, "-netns", host.namespace, "-batch", "-"]
        subprocess.run(command, input="\n".join(lines), text=True, check=True)


@pytest.fixture
def make_lan(need_root, need_program):
    with ExitStack() as stack:

        def make(size):
            lan = stack.enter_context(Lan(need_program("ip"), need_program("nft")))
            for _ in range(size):
                lan.add_host()
            return lan

        yield make
