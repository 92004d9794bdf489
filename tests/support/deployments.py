"""Deployments, installed into a spare root, and their units' commands run without systemd."""

import json
import os
import re
import shlex
import subprocess

from tests.support.command import call
from tests.support.remote import AGENT


def deploy(out, *arguments, target="systemd", through=call):
    ended = through("deploy", *arguments, "--target", target, "--out", out)
    assert ended.status == 0, ended.err
    return ended


def configs(folder):
    found = [json.loads(path.read_text()) for path in folder.glob("**/nodes/*.json")]
    return {config["id"]: config for config in found}


def install(folder, root, *arguments):
    """The units that are then enabled."""
    root.mkdir(exist_ok=True)
    environment = os.environ | {"DESTDIR": str(root)}
    subprocess.run([folder / "install.sh", *arguments], env=environment, check=True)
    return sorted(root.glob("etc/systemd/system/multi-user.target.wants/*"))


def _commands(root, link, key, pid=0):
    """Those of an enabled instance under a key such as ExecStart, and their standard input."""
    instance = link.name.partition("@")[2].removesuffix(".service")
    unit = (root / os.readlink(link).lstrip("/")).read_text().replace("%i", instance)
    runtime = root / "run" / instance
    runtime.mkdir(parents=True, exist_ok=True)
    unit = unit.replace("${RUNTIME_DIRECTORY}", str(runtime)).replace("$MAINPID", str(pid))
    unit = unit.replace("/usr/local/bin/syncmesh-agent", AGENT)
    source = re.search(r"^StandardInput=file:/(.*)$", unit, re.M)[1]
    return list(map(shlex.split, re.findall(rf"^{key}=(.*)$", unit, re.M))), root / source


def run_unit(root, link, key, pid=0):
    """Whether all the commands succeed. As systemd does, it stops at the first that fails."""
    commands, source = _commands(root, link, key, pid)
    for command in commands:
        with source.open() as file:
            if subprocess.run(command, stdin=file, umask=0o077).returncode:
                return False
    return bool(commands)


def unit_command(root, link):
    """What systemd would start for an enabled instance, with its configuration in place."""
    assert run_unit(root, link, "ExecStartPre")
    (command,), _ = _commands(root, link, "ExecStart")
    return command


class Host:
    """One machine of a deployment, in a network namespace."""

    def __init__(self, namespace, root):
        self.namespace, self.root = namespace, root
        self.units, self.agents = {}, {}

    def install(self, out, prefix=()):
        """Starts the nodes that are new, and stops those that have gone."""
        enabled = install(out / "hosts" / self.namespace.address, self.root)
        self.units = {
            link.name.partition("@")[2].removesuffix(".service"): link for link in enabled
        }
        for node in self.agents.keys() - self.units.keys():
            self.stop(node)
        for node in self.units.keys() - self.agents.keys():
            command = unit_command(self.root, self.units[node])
            self.agents[node] = self.namespace.popen(*prefix, *command)

    def reload(self, node):
        return run_unit(self.root, self.units[node], "ExecReload", self.agents[node].pid)

    def stop(self, node):
        agent = self.agents.pop(node)
        agent.terminate()
        assert agent.wait(60) == 0
