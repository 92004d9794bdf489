"""A folder per host: its nodes' files, one template unit for them, and a script to install both."""

import re
from dataclasses import replace
from importlib.resources import files
from string import Template

from syncmesh.backends.launch.blueprint import file_names
from syncmesh.backends.launch.placement import with_hosts
from syncmesh.backends.launch.remote import check_shared_broker, dialled, listener_for, names_itself
from syncmesh.backends.plan import Plan
from syncmesh.errors import InputError
from syncmesh.network.model import Network
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.bundle import Bundle, free_ports, users_broker
from syncmesh_agent.transport.address import Address

_AGENT_PATH = "/usr/local/bin/syncmesh-agent"

# systemd refuses quotes and backslashes in a program's path, and a script must quote it too.
_PROGRAM = re.compile(r"""/[^'"\\$\x00-\x1f\x7f]+""")
_HIDDEN = ("/home/", "/root/", "/run/user/", "/tmp/", "/var/tmp/")
_NO_DEVICES = "PrivateDevices=yes"
_SERIAL_DEVICES = "\n".join(
    (
        "SupplementaryGroups=dialout",
        "DevicePolicy=closed",
        *(f"DeviceAllow=char-{kind} rw" for kind in ("ttyUSB", "ttyACM", "ttyAMA", "ttyS")),
    )
)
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


def lay_out(plan: Plan, *, name: str, base_port: int) -> Bundle:
    agent = plan.launch.agent_path or _AGENT_PATH
    _check_agent_path(agent)
    hosts = plan.launch.hosts
    unplaced = hosts is None and not any(spec.host for spec in plan.network.specs.values())
    network = with_hosts(plan.network, "localhost" if unplaced else hosts)
    machines: dict[str, list[str]] = {}
    for node, spec in network.specs.items():
        machines.setdefault(_machine(spec.host or ""), []).append(node)
    endpoints, controls = _addresses(network, machines, base_port)
    if plan.transport == "mqtt" and not plan.launch.broker:
        raise InputError("--target systemd starts no broker: give --broker URL")
    if plan.transport == "mqtt" and not all(names_itself(at.host) for at in endpoints.values()):
        check_shared_broker(plan.launch.broker)

    bundle = Bundle(replace(plan, network=network), name, users_broker(plan))
    if unplaced:
        bundle.warnings.append("no node names a host, so all are on localhost: see --hosts")
    if plan.live.chrony:
        _check_chrony_socket(plan.live.chrony, bundle)
    for machine, folder in file_names(machines).items():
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
        serial = any(bundle.serial_ports[node] for node in machines[machine])
        sections = (bundle.blueprint.sensing.get(node, {}) for node in machines[machine])
        chrony = next(filter(None, (section.get("chrony") for section in sections)), None)
        for file, text in _CHRONY_FILES.items() if chrony else ():
            bundle.public[f"hosts/{folder}/chrony-{file}"] = text.format(socket=chrony)
        values = {
            "name": name,
            "agent": agent,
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


def _machine(host: str) -> str:
    """An SSH destination without its user and port."""
    if found := re.fullmatch(r"ssh://(.*?)(:\d+)?/?", host):
        host = found[1]
    return host.rpartition("@")[2].lower()


def _addresses(
    network: Network, machines: dict[str, list[str]], base_port: int
) -> tuple[dict[str, Address], dict[str, Address]]:
    """Where each node's neighbours dial it, and where the operator does."""
    endpoints, controls = {}, {}
    for machine, nodes in machines.items():
        ports = free_ports(base_port, {network.specs[node].port for node in nodes})
        for node in nodes:
            spec = network.specs[node]
            host = dialled(node, spec.address or machine)
            if spec.port and spec.port < 1024:
                raise InputError(f"node {quote(node)}: only root may listen on port {spec.port}")
            endpoints[node] = Address(host, spec.port or next(ports))
            controls[node] = Address(host, next(ports))
    if len({names_itself(endpoint.host) for endpoint in endpoints.values()}) > 1:
        node = next(node for node, at in endpoints.items() if names_itself(at.host))
        raise InputError(
            f"node {quote(node)} is at {endpoints[node].host}, which other hosts cannot dial: "
            "name its host by a network address, or give the node an `address`"
        )
    return endpoints, controls


def _fill(template: str, values: dict[str, str]) -> str:
    text = files(__package__).joinpath(template).read_text(encoding="utf-8")
    return _Template(text).substitute(values)
