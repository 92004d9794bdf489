"""Agents started by hand, and chronyd, which never gets to touch the clock or another machine."""

import getpass
import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from syncmesh_agent.client import Unavailable, read
from tests.support.transports import held_port


def wait_for(condition, seconds=60):
    give_up = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up, "the condition never held"
        time.sleep(0.05)
    return found


class ClockChain(ExitStack):
    """Nodes in a row, in the clock space. The first is the reference."""

    def __init__(self, folder, sections, *, hosts=None, epoch_interval=1.0):
        super().__init__()
        self.folder = folder
        self.processes = {}
        names = list(sections)
        endpoints = {}
        for name in names:
            port = self.enter_context(held_port()).getsockname()[1]
            endpoints[name] = f"tcp://{hosts[name] if hosts else '127.0.0.1'}:{port}"
        for place, name in enumerate(names):
            peers = names[max(0, place - 1) : place] + names[place + 1 : place + 2]
            config = {
                "format": 1,
                "id": name,
                "space": "clock",
                "priority": place,
                "listen": endpoints[name],
                "insecure": bool(hosts),
                "neighbours": {peer: {"endpoint": endpoints[peer]} for peer in peers},
                "timing": {"epoch_interval": epoch_interval},
                "sensing": {"socket": f"{name}.sock", **sections[name]},
            }
            (folder / f"{name}.json").write_text(json.dumps(config))

    def start(self, name, prefix=()):
        command = [sys.executable, "-m", "syncmesh_agent", "--config", self.folder / f"{name}.json"]
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen([*prefix, *command], stdout=log, stderr=log)
        self.processes[name] = self.enter_context(process)
        self.callback(process.kill)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def socket(self, name):
        return self.folder / f"{name}.sock"

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def reading(self, name, where=lambda reading: True):
        """The node's first reading that meets the condition."""

        def attempt():
            assert self.processes[name].poll() is None, self.log(name)
            try:
                reading = read(self.socket(name))
            except Unavailable:
                return None
            return reading if where(reading) else None

        return wait_for(attempt)


class Chrony:
    def __init__(self, folder, chronyc):
        self.folder, self._chronyc = folder, chronyc

    def system_clock_behind(self):
        """By how many seconds, in chronyd's view; None until it follows a source."""
        command = [self._chronyc, "-h", self.folder / "command.sock", "-n", "-c", "tracking"]
        fields = subprocess.run(command, capture_output=True, text=True).stdout.strip().split(",")
        return float(fields[4]) if fields[-1] == "Normal" else None


@contextmanager
def chronyd(find_program, *lines, prefix=()):
    """`{folder}` in a line is chronyd's own folder. With -x it leaves the system clock alone.

    `prefix` runs it on a test host.
    """
    # Not under pytest's folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory(prefix="chrony") as name:
        folder = Path(name)
        fixed = (
            "port 0",
            "cmdport 0",
            *(() if prefix else ("bindacqaddress 127.0.0.1",)),
            "bindcmdaddress {folder}/command.sock",
            "pidfile {folder}/pid",
        )
        (folder / "chrony.conf").write_text("\n".join((*fixed, *lines)).format(folder=folder))
        options = ["-x", "-4", "-d", "-U", "-u", getpass.getuser(), "-f", folder / "chrony.conf"]
        command = [*prefix, find_program("chronyd"), *options]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                wait_for((folder / "command.sock").exists, 10)
                yield Chrony(folder, find_program("chronyc"))
            finally:
                process.kill()
