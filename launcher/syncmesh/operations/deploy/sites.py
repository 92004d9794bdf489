"""Which host each node is on, and at which ports. An update moves no node that it need not."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from syncmesh.backends.launch.blueprint import file_names
from syncmesh.backends.launch.placement import with_hosts
from syncmesh.backends.launch.remote import dialled, names_itself
from syncmesh.backends.live.links import neighbours_of
from syncmesh.errors import InputError
from syncmesh.network.model import Network, NodeSpec
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.bundle import free_ports
from syncmesh.operations.deploy.earlier import Earlier, host_folder
from syncmesh_agent.transport.address import Address


def machine_of(host: str) -> str:
    """An SSH destination without its user and port."""
    if found := re.fullmatch(r"ssh://(.*?)(:\d+)?/?", host):
        host = found[1]
    return host.rpartition("@")[2].lower()


def placed(network: Network, hosts: str | None, earlier: Earlier | None) -> Network:
    """With a host for each node. A new one gets the emptiest, or of those its neighbours'."""
    if earlier is None:
        return with_hosts(network, hosts)
    before = _machines(earlier)
    homeless = [n for n in network.node_ids if not network.specs.get(n, NodeSpec()).host]
    if hosts is None:
        hosts = ",".join(before[node] for node in homeless if node in before) or None
    specs = dict(with_hosts(network, hosts).specs)
    allowed = dict.fromkeys(machine_of(name.strip()) for name in (hosts or "").split(","))
    homes = {node: machine_of(spec.host) for node, spec in network.specs.items() if spec.host}
    homes |= {node: before[node] for node in homeless if before.get(node) in allowed}
    loads, neighbours = Counter(homes.values()), neighbours_of(network)
    for node in homeless:
        if node not in homes:
            near = Counter(homes.get(peer) for peer in neighbours[node])
            homes[node] = min(allowed, key=lambda host: (loads[host], -near[host]))
            loads[homes[node]] += 1
        specs[node] = replace(specs[node], host=homes[node])
    return replace(network, specs=specs)


def addresses(
    network: Network,
    machines: Mapping[str, Sequence[str]],
    base_port: int | None,
    earlier: Earlier | None,
) -> tuple[dict[str, Address], dict[str, Address]]:
    """Where each node's neighbours dial it, and where the operator does."""
    held: dict[str, dict[str, tuple[int | None, int | None]]] = {}
    if earlier:
        for node, machine in _machines(earlier).items():
            ports = earlier.nodes[node].port, earlier.control_port(node)
            held.setdefault(machine, {})[node] = ports
    endpoints, controls = {}, {}
    for machine, nodes in machines.items():
        named = {network.specs[node].port for node in nodes}
        kept = held.get(machine, {})
        # A removed node's ports rest for one update, since it may still be running.
        free = free_ports(base_port, named.union(*kept.values()))
        for node in nodes:
            spec = network.specs[node]
            host = dialled(node, spec.address or machine)
            if spec.port and spec.port < 1024:
                raise InputError(f"node {quote(node)}: only root may listen on port {spec.port}")
            link, control = (None if at in named else at for at in kept.get(node, (None, None)))
            endpoints[node] = Address(host, spec.port or link or next(free))
            controls[node] = Address(host, control or next(free))
    if len({names_itself(endpoint.host) for endpoint in endpoints.values()}) > 1:
        node = next(node for node, at in endpoints.items() if names_itself(at.host))
        raise InputError(
            f"node {quote(node)} is at {endpoints[node].host}, which other hosts cannot dial: "
            "name its host by a network address, or give the node an `address`"
        )
    return endpoints, controls


def _machines(earlier: Earlier) -> dict[str, str]:
    """A folder has its machine's name, or a safe spelling of it, as for an IPv6 address."""
    found = {}
    for node, old in earlier.nodes.items():
        folder, contact = host_folder(old.path) or "", earlier.manifest.contacts.get(node)
        host = Address.parse(contact.control).host if contact else folder
        spellings = (name for name in (host, f"[{host}]") if file_names([name])[name] == folder)
        found[node] = next(spellings, folder)
    return found
