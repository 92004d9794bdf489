"""How each board reaches each neighbour: by UDP, by ESP-NOW, or on a cable."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from syncmesh.backends.launch.remote import dialled, names_itself
from syncmesh.backends.with_boards import boards_of
from syncmesh.errors import InputError
from syncmesh.network.model import Network
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.bundle import free_ports
from syncmesh.operations.deploy.earlier import Earlier
from syncmesh.operations.deploy.sites import machine_of
from syncmesh_agent.transport.address import Address

_MAC = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", re.IGNORECASE)
_CABLE_END = "serial:"


@dataclass(frozen=True, kw_only=True)
class Reachable:
    """Where a node is. A Linux node has only `udp`."""

    udp: Address | None = None
    mac: str | None = None
    device: str | None = None
    """The port of the Linux neighbour into which a board is plugged."""


def board_places(
    network: Network, base_port: int | None, earlier: Earlier | None
) -> dict[str, Reachable]:
    """A board with no address is on this machine, for a trial under the Unix interpreter."""
    boards = {node: network.specs[node] for node in boards_of(network)}
    kept = {node: old.port for node, old in earlier.nodes.items()} if earlier else {}
    # Each Linux node takes two, and in a trial all share one machine.
    linux = 2 * (len(network.node_ids) - len(boards))
    ports = free_ports(base_port, {*kept.values(), *(spec.port for spec in boards.values())})
    for _ in range(0 if earlier else linux):
        next(ports)
    places = {}
    for node, spec in boards.items():
        parts = (spec.address or machine_of(spec.host or "127.0.0.1")).split(",")
        macs = [part.lower() for part in parts if _MAC.fullmatch(part)]
        devices = [part for part in parts if part.startswith("/")]
        hosts = [dialled(node, p) for p in parts if p not in devices and not _MAC.fullmatch(p)]
        if max(map(len, (macs, devices, hosts))) > 1:
            raise InputError(
                f"node {quote(node)}: a board's `address` has at most one IP address, one MAC "
                "address and one serial port"
            )
        places[node] = Reachable(
            udp=Address(hosts[0], spec.port or kept.get(node) or next(ports)) if hosts else None,
            mac=next(iter(macs), None),
            device=next(iter(devices), None),
        )
    return places


def route(node: str, peer: str, boards: Mapping[str, Reachable], linux: Reachable) -> str:
    """The endpoint at which `node` dials `peer`. `linux` is whichever of them is no board."""
    here, there = boards.get(node, linux), boards.get(peer, linux)
    if (here.device or there.device) and linux in (here, there):
        return f"serial://{there.device}" if there.device else _CABLE_END
    if here.mac and there.mac:
        return f"espnow://{there.mac}"
    link = f"{quote(node)} and {quote(peer)}"
    if not (here.udp and there.udp):
        raise InputError(
            f"{link} have no way to each other: give both an IP address as `address`, or two "
            "boards MAC addresses, or a board the serial port of its Linux neighbour"
        )
    if names_itself(here.udp.host) != names_itself(there.udp.host):
        raise InputError(f"one of {link} is on loopback, and the other not: give each an `address`")
    return there.udp.url("udp")
