"""A folder per board, to copy with `mpremote`. The network's Linux nodes are as for systemd.

A board's file in `nodes` is what an update reads. Its `node.json` is made from that.
"""

import json
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from syncmesh.backends.launch.blueprint import Document
from syncmesh.backends.launch.remote import listener_for, names_itself
from syncmesh.backends.live.links import neighbours_of
from syncmesh.backends.plan import Plan
from syncmesh.backends.with_boards import boards_of, suit_boards
from syncmesh.errors import InputError
from syncmesh.network.model import Network, NodeSpec
from syncmesh.network.wording import quote
from syncmesh.operations.deploy import systemd
from syncmesh.operations.deploy.board_routes import Reachable, board_places, route
from syncmesh.operations.deploy.bundle import Bundle
from syncmesh.operations.deploy.earlier import Earlier
from syncmesh.operations.deploy.sites import machine_of, placed
from syncmesh.options import DeployOptions
from syncmesh_agent.boards.to_integers import board_config
from syncmesh_agent.config.node_file import parse_config
from syncmesh_agent.transport.address import Address, address_in

# The host on which boards stand while the Linux nodes are laid out.
_NOWHERE = "boards.invalid"
_COMMON = ("__init__", "board", "exchange", "partner", "integers", "post", "seal", "ticks")
_FOR_CLOCKS = ("timekeeper", "offers", "bracket")
_FOR_STORED = ("relaxation", "census_part", "currents", "referee")
_MOST_RADIO_PEERS = 20
_CARRIERS = {"udp": "over_udp", "espnow": "over_espnow", "serial": "over_uart"}


def lay_out(plan: Plan, options: DeployOptions, earlier: Earlier | None) -> Bundle:
    if not boards_of(plan.network):
        plan = suit_boards(replace(plan, network=_all_boards(plan.network)))
    network, boards = plan.network, board_places(plan.network, options.base_port, earlier)
    cabled = _cabled(network, boards)
    hosted = replace(plan, network=_hosted(network, options, earlier))
    bundle = systemd.lay_out(hosted, replace(options, hosts=None), earlier, "micropython", cabled)
    for part in (bundle.public, bundle.private):
        for path in [path for path in part if path.startswith(f"hosts/{_NOWHERE}/")]:
            if path in bundle.paths.values():
                part[f"nodes/{Path(path).name}"] = part[path]
            del part[path]
    bundle.paths |= {node: f"nodes/{bundle.stems[node]}.json" for node in boards}
    documents = {node: json.loads(bundle.private[path]) for node, path in bundle.paths.items()}
    dialled = {
        peer: Reachable(udp=address_in(entry["endpoint"]))
        for document in documents.values()
        for peer, entry in document["neighbours"].items()
    }
    for node, document in documents.items():
        routes = {
            peer: route(node, peer, boards, dialled[peer if node in boards else node])
            for peer in document["neighbours"]
            if node in boards or peer in boards
        }
        if node in boards:
            _add_board(bundle, document, boards[node], routes, earlier)
        else:
            for peer, endpoint in routes.items():
                document["neighbours"][peer]["endpoint"] = endpoint
        if routes or node in boards:
            bundle.private[bundle.paths[node]] = json.dumps(document, indent=2) + "\n"
    if any(place.udp and names_itself(place.udp.host) for place in boards.values()):
        bundle.warnings.append(
            "boards with no `address` are on loopback, where only the Unix interpreter can run them"
        )
    if network.link_faults or plan.live.clock == "emulated":
        bundle.warnings.append("boards emulate neither faults nor clocks")
    return bundle


def _all_boards(network: Network) -> Network:
    specs = {node: network.specs.get(node, NodeSpec()) for node in network.node_ids}
    boards = {node: replace(spec, runtime="micropython") for node, spec in specs.items()}
    return replace(network, specs=boards)


def _cabled(network: Network, boards: dict[str, Reachable]) -> set[str]:
    """The Linux nodes that have a board on a serial port."""
    found, neighbours = set(), neighbours_of(network)
    for node in (node for node, place in boards.items() if place.device):
        linux = set(neighbours[node]) - boards.keys()
        if len(linux) != 1:
            raise InputError(
                f"node {quote(node)} is on a cable, so it needs exactly one Linux neighbour, "
                f"and has {len(linux)}"
            )
        found |= linux
    return found


def _hosted(network: Network, options: DeployOptions, earlier: Earlier | None) -> Network:
    """With a host for every node."""
    boards = boards_of(network)
    away = {
        node: replace(network.specs[node], host=_NOWHERE, address=None, port=None)
        for node in boards
    }
    specs = {**network.specs, **away}
    homeless = [node for node, spec in specs.items() if not spec.host]
    unplaced = options.hosts is None and len(homeless) + len(boards) == len(specs) and not earlier
    hosts = "localhost" if homeless and unplaced else options.hosts
    specs = dict(placed(replace(network, specs=specs), hosts, earlier).specs)
    linux = (spec for node, spec in specs.items() if node not in away)
    if all(names_itself(spec.address or machine_of(spec.host or "")) for spec in linux):
        specs |= {node: replace(spec, address="localhost") for node, spec in away.items()}
    return replace(network, specs=specs)


def _add_board(
    bundle: Bundle,
    document: Document,
    place: Reachable,
    routes: dict[str, str],
    earlier: Earlier | None,
) -> None:
    node, udp = document["id"], place.udp or Address("127.0.0.1", 7700)
    listen = udp._replace(host=listener_for(udp.host))
    document["listen"] = listen.url("udp")
    document["control"]["listen"] = control = str(Address("127.0.0.1", udp.port))
    document.get("sensing", {}).pop("probe_port", None)
    bundle.contacts[node] = replace(bundle.contacts[node], control=control)
    for peer, entry in document["neighbours"].items():
        del entry["endpoint"]
        if routes[peer].startswith("udp:"):
            entry["endpoint"] = routes[peer]
    schemes = {endpoint.partition(":")[0] for endpoint in routes.values()}
    if sum(endpoint.startswith("espnow:") for endpoint in routes.values()) > _MOST_RADIO_PEERS:
        raise InputError(f"node {quote(node)}: ESP-NOW takes up to {_MOST_RADIO_PEERS} neighbours")
    config = board_config(parse_config(document, Path()), listen if "udp" in schemes else None)
    for neighbour in config["neighbours"]:
        neighbour["endpoint"] = routes[neighbour["id"]]
    folder = f"boards/{bundle.stems[node]}"
    # MicroPython does not join the two halves of an escaped character.
    bundle.private[f"{folder}/node.json"] = json.dumps(config, ensure_ascii=False) + "\n"
    task = _FOR_CLOCKS if "sensing" in document else _FOR_STORED
    modules = [*_COMMON, *task]
    modules += [_CARRIERS[scheme] for scheme in schemes] + ["over_several"] * (len(schemes) != 1)
    for module in modules:
        bundle.public[f"{folder}/syncmesh_micro/{module}.py"] = _source(module)
    if not (earlier and (earlier.folder / folder / "main.py").exists()):
        bundle.public[f"{folder}/main.py"] = _source("starter").replace(_FOR_STORED[0], task[0])


def _source(module: str) -> str:
    return files("syncmesh_micro").joinpath(f"{module}.py").read_text(encoding="utf-8")
