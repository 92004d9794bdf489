"""Reads a Compose file with Compose itself, and runs its services in network namespaces.

A service gets what an engine would give it: an address, the others' names, its secrets and no
other's, and its published ports. The programs are this machine's, and not those of the images.
"""

import os
import re
import shlex
import sys

from ruamel.yaml import YAML

from tests.support.remote import AGENT, CHECKOUT, listens, until

_PUBLISH = """table ip published {{
    chain out {{ type nat hook output priority -100; {rules} }}
    chain post {{ type nat hook postrouting priority 100; oifname eth0 masquerade; }}
}}"""


def read_compose(host, program, path, **environment):
    """The project as Compose understands it. That needs no engine, and none is within reach."""
    nowhere = {"DOCKER_HOST": f"unix://{path.parent}/no-engine"}
    done = host.run(
        program, "-f", path, "config", env=os.environ | nowhere | environment, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    return YAML(typ="safe").load(done.stdout)


def image_command(instruction):
    """The words of the Dockerfile's ENTRYPOINT, CMD or HEALTHCHECK."""
    text = (CHECKOUT / "docker" / "Dockerfile").read_text().replace("\\\n", "")
    return YAML(typ="safe").load(re.search(rf"^{instruction} .*?(\[.*\])$", text, re.M)[1])


class Engine:
    def __init__(self, lan, project, folder, mosquitto):
        """The first host of `lan` stands for the machine that the engine runs on."""
        self.machine, self._project = lan.hosts[0], project
        self.hosts = {name: lan.add_host() for name in project["services"]}
        self._names = folder / "hosts-file"
        self._names.write_text("".join(f"{at.address} {name}\n" for name, at in self.hosts.items()))
        self._programs = {"syncmesh-agent": AGENT, "mosquitto": mosquitto}
        self._publish()
        for name in sorted(self.hosts, key=lambda name: name != "broker"):
            default = image_command("ENTRYPOINT") + image_command("CMD")
            words = self._inside(name, project["services"][name].get("command", default))
            self.hosts[name].popen(*words, stdout=sys.stderr)
            if name == "broker":
                until(lambda: listens(self.hosts["broker"], 1883))

    def is_healthy(self, name):
        words = self._inside(name, image_command("HEALTHCHECK"))
        return self.hosts[name].run(*words, check=False).returncode == 0

    def _inside(self, name, command):
        service = self._project["services"][name]
        steps = [
            ["mount", "--bind", self._names, "/etc/hosts"],
            ["mount", "-t", "tmpfs", "tmpfs", "/run"],
            ["mkdir", "/run/secrets"],
        ]
        for volume in service.get("volumes", ()):
            place = volume.split(":")[1]
            steps += [["mount", "-t", "tmpfs", "tmpfs", os.path.dirname(place)], ["mkdir", place]]
        for secret in service["secrets"]:
            source = self._project["secrets"][secret["source"]]["file"]
            target = os.path.join("/run/secrets", secret.get("target", secret["source"]))
            steps.append(["cp", "--preserve=mode,ownership", source, target])
        # This checkout's Python may be in a home folder, so only the broker leaves root.
        user, group = service["user"].split(":")
        become = ["setpriv", "--reuid", user, "--regid", group, "--clear-groups"]
        program = [*(become if name == "broker" else []), self._programs[command[0]]]
        steps.append(["exec", *program, *command[1:]])
        return "sh", "-c", " && ".join(shlex.join(map(str, step)) for step in steps)

    def _publish(self):
        rules = ""
        for name, service in self._project["services"].items():
            for port in service.get("ports", ()):
                address, outer, inner = port.removesuffix("/tcp").split(":")
                inside = f"{self.hosts[name].address}:{inner}"
                rules += f"ip daddr {address} tcp dport {outer} dnat to {inside}; "
        self.machine.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/conf/eth0/route_localnet")
        self.machine.run("nft", _PUBLISH.format(rules=rules))
