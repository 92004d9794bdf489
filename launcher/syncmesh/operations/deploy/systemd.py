"""A folder per host: its nodes' files, one template unit for them, and a script to install both."""

import re
from collections.abc import Container
from dataclasses import replace
from importlib.resources import files
from string import Template

from syncmesh.backends.launch.blueprint import file_names
from syncmesh.backends.launch.remote import check_shared_broker, listener_for, names_itself
from syncmesh.backends.live.announcement import announced
from syncmesh.backends.plan import Plan
from syncmesh.errors import InputError
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.bundle import Bundle
from syncmesh.operations.deploy.earlier import Earlier, host_folder
from syncmesh.operations.deploy.sites import addresses, machine_of, placed
from syncmesh.options import DeployOptions

_AGENT_PATH = "/usr/local/bin/syncmesh-agent"

# systemd refuses quotes and backslashes in a program's path, and a script must quote it too.
_PROGRAM = re.compile(r"""/[^'"\\$\x00-\x1f\x7f]+""")
_HIDDEN = ("/home/", "/root/", "/run/user/", "/tmp/", "/var/tmp/")
_NO_DEVICES = "PrivateDevices=yes\nProtectClock=yes"
_SERIAL_DEVICES = """\
# Any port of this group: ttyUSB, ttyACM, rfcomm and the rest, even if its driver loads later.
# ProtectClock would deny them all. With no capabilities, the clock cannot be set anyway.
SupplementaryGroups=dialout"""
_CHRONY_GROUP = "syncmesh-chrony"
_CHRONY_FILES = {
    "refclock.conf": (
        "# Without `trust`, a pool that disagrees with the network would outvote it.\n"
        "refclock SOCK {socket} refid MESH poll 2 prefer trust\n"
    ),
    "service.conf": (
        "# chronyd makes the socket afresh at each start, for root alone.\n"
        "[Service]\n"
        f"ExecStartPost=+/bin/chgrp {_CHRONY_GROUP} {{socket}}\n"
        "ExecStartPost=+/bin/chmod 0660 {socket}\n"
    ),
    "sysusers.conf": f"g {_CHRONY_GROUP} -\n",
}


class _Template(Template):
    delimiter = "@@"


def lay_out(
    plan: Plan,
    options: DeployOptions,
    earlier: Earlier | None,
    target: str = "systemd",
    cabled: Container[str] = (),
) -> Bundle:
    """`cabled` has the nodes with a neighbour on a serial port."""
    agent = options.agent_path or _AGENT_PATH
    _check_agent_path(agent)
    hosts = options.hosts
    named = hosts is not None or any(spec.host for spec in plan.network.specs.values())
    unplaced = not named and not earlier
    network = placed(plan.network, "localhost" if unplaced else hosts, earlier)
    machines: dict[str, list[str]] = {}
    for node, spec in network.specs.items():
        machines.setdefault(machine_of(spec.host or ""), []).append(node)
    endpoints, controls = addresses(network, machines, options.base_port, earlier)
    if plan.transport == "mqtt" and not plan.launch.broker:
        raise InputError("--target systemd starts no broker: give --broker URL")
    if plan.transport == "mqtt" and not all(names_itself(at.host) for at in endpoints.values()):
        check_shared_broker(plan.launch.broker)

    bundle = Bundle(replace(plan, network=network), target, options, earlier)
    name = bundle.name
    if unplaced:
        bundle.warnings.append("no node names a host, so all are on localhost: see --hosts")
    if plan.live.chrony:
        _check_chrony_socket(plan.live.chrony, bundle)
    folders = file_names(machines)
    for old in earlier.nodes.values() if earlier else ():
        # A host that has lost all its nodes still needs the script that removes them.
        if (left := host_folder(old.path)) and left not in folders.values():
            folders[left], machines[left] = left, []
    for machine, folder in folders.items():
        for node in machines[machine]:
            listener, own = listener_for(endpoints[node].host), f"{name}/{bundle.stems[node]}"
            bundle.add_node(
                node,
                f"hosts/{folder}/nodes",
                listen=endpoints[node]._replace(host=listener),
                control=controls[node]._replace(host=listener),
                contact=controls[node],
                endpoints=endpoints,
                state=f"/var/lib/syncmesh/{own}",
                runtime=f"/run/syncmesh/{own}",
            )
        serial = any(bundle.serial_ports[node] or node in cabled for node in machines[machine])
        sections = (bundle.blueprint.sensing.get(node, {}) for node in machines[machine])
        chrony = next(filter(None, (section.get("chrony") for section in sections)), None)
        for file, text in _CHRONY_FILES.items() if chrony else ():
            bundle.public[f"hosts/{folder}/chrony-{file}"] = text.format(socket=chrony)
        values = {
            "name": name,
            "agent": agent,
            "notice": " (EMULATED DATA)" if announced(network) else "",
            "program": agent.replace("%", "%%"),
            "devices": (_SERIAL_DEVICES if serial else _NO_DEVICES)
            + f"\nSupplementaryGroups={_CHRONY_GROUP}" * bool(chrony),
        }
        bundle.public[f"hosts/{folder}/syncmesh-{name}@.service"] = _fill("unit.service", values)
        bundle.public[f"hosts/{folder}/install.sh"] = _fill("install.sh", values)
    return bundle


def _check_chrony_socket(path: str, bundle: Bundle) -> None:
    if not re.fullmatch(r"[\w./-]+", path, re.ASCII):
        raise InputError(f"--chrony {quote(path)}: use letters, digits and . / _ - only")
    if path.startswith(("/run/chrony/", "/var/run/chrony/")):
        bundle.warnings.append(
            f"only chronyd may enter the folder of {path}, so the agent cannot feed it: "
            "give --chrony /run/chrony.syncmesh.sock"
        )


def _check_agent_path(path: str) -> None:
    if not _PROGRAM.fullmatch(path):
        raise InputError(
            f"--agent-path {quote(path)}: a unit needs an absolute path, with no quote, $ or \\"
        )
    if path.startswith(_HIDDEN):
        raise InputError(
            f"--agent-path {quote(path)}: the service cannot see home and temporary folders: "
            "install the agent under /opt or /usr/local"
        )


def _fill(template: str, values: dict[str, str]) -> str:
    text = files(__package__).joinpath(template).read_text(encoding="utf-8")
    return _Template(text).substitute(values)
