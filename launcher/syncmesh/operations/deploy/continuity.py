"""What an update keeps, so that a change at one node reaches no further than its neighbours.

A fresh plan has figures that depend on the whole network: the order of nodes and so their
priorities, the origin of time, the pace of probes, and every random draw.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from syncmesh.backends.launch.blueprint import Blueprint
from syncmesh.backends.live.links import Sources, pair
from syncmesh.backends.live.logbook import references
from syncmesh.backends.live.sensing_plan import is_live
from syncmesh.backends.plan import Plan
from syncmesh.errors import InputError
from syncmesh.network.emulate import redraw
from syncmesh.network.model import Network
from syncmesh.network.wording import quote, suggestion
from syncmesh.operations.deploy.earlier import Earlier
from syncmesh_agent.config.section import to_mapping
from syncmesh_agent.config.sensing_section import Emulation, parse_sensing

_ROUNDING = 8 * np.finfo(float).eps


def continued_plan(plan: Plan, earlier: Earlier) -> Plan:
    old = earlier.manifest.network
    sensing = next((node.sensing for node in earlier.nodes.values() if node.sensing), None)
    if sensing and not is_live(plan):
        raise InputError(
            f"the nodes in {earlier.folder} measure live, and would stop: repeat the options that "
            "they were deployed with, such as --measure probe"
        )
    if plan.network.space.name != old.space.name:
        raise InputError(
            f"{earlier.folder} is for the space {old.space.name}, and this source has "
            f"{plan.network.space.name}: repeat the first options, or deploy into a new folder"
        )
    network = _with_draws_of(old, _with_time_origin_of(old, _in_order_of(old, plan.network)))
    interval = plan.live.probe_interval or (sensing.interval if sensing else None)
    return replace(plan, network=network, live=replace(plan.live, probe_interval=interval))


def carry_over(blueprint: Blueprint, earlier: Earlier, rotated: Collection[str]) -> None:
    """Put the earlier keys, priorities and emulated states in place of the fresh ones."""
    _keep_keys(blueprint, earlier, rotated)
    ranks = _ranks(blueprint.setups, earlier)
    for node, setup in blueprint.setups.items():
        blueprint.setups[node] = replace(setup, priority=setup.priority and ranks[node])
    if blueprint.sensing:
        _keep_emulations(blueprint, earlier)
        _keep_metrics_ports(blueprint, earlier, ranks)


def moved_references(network: Network, earlier: Earlier) -> Iterator[str]:
    before, after = references(earlier.manifest.network), references(network)
    moves = {(before[node], new) for node, new in after.items() if node in before}
    for old, new in sorted(moves) if not network.zero_mean else ():
        if old != new and not (old in earlier.manifest.network.fixed and new in network.fixed):
            yield f"offsets that were against {quote(old)} will be against {quote(new)}"


def kept_references(fresh: Network, kept: Network) -> Iterator[str]:
    named, staying = references(fresh), references(kept)
    for first in dict.fromkeys(named.values()) if not kept.zero_mean else ():
        if first != staying[first] and first not in kept.fixed:
            yield (
                f"{quote(staying[first])} stays the reference, though {quote(first)} is now named "
                "first: --reference changes it"
            )


def _in_order_of(old: Network, network: Network) -> Network:
    """New nodes come last, so that none becomes the reference by being named first."""
    ids = sorted(network.node_ids, key=lambda node: old.index.get(node, len(old.node_ids)))
    sources = np.array([network.index[node] for node in ids], np.intp)
    places = np.argsort(sources)
    return replace(
        network,
        node_ids=tuple(ids),
        tails=places[network.tails],
        heads=places[network.heads],
        truth=None if network.truth is None else network.truth[sources],
    )


def _with_time_origin_of(old: Network, network: Network) -> Network:
    if network.times is None or old.times is None:
        return network
    times = network.times + (network.time_origin - old.time_origin)
    # The shift rounds, and an unchanged row must come out with the same last digit.
    known = np.unique(old.times)
    slack = _ROUNDING * max(np.abs(part).max() for part in (times, network.times, known))
    near = known[np.searchsorted(known, times - slack).clip(max=len(known) - 1)]
    times = np.where(np.abs(near - times) <= slack, near, times)
    return replace(network, times=times, time_origin=old.time_origin)


def _with_draws_of(old: Network, network: Network) -> Network:
    """Emulated rows stay as they were drawn, and new ones measure the same hidden offsets."""
    if not network.drawn or network.truth is None or old.truth is None:
        return network
    staying = [node for node in network.node_ids if node in old.index]
    if old.seed != network.seed or any(old.fixed.get(n) != network.fixed.get(n) for n in staying):
        return network
    truth = network.truth.copy()
    truth[: len(staying)] = old.truth[[old.index[node] for node in staying]]
    drawn = redraw(replace(network, truth=truth), np.random.default_rng([network.seed, 2]))
    rows: dict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for row, kind in enumerate(_kinds_of_rows(old)):
        rows[kind].append(row)
    for row, kind in enumerate(_kinds_of_rows(network)):
        if rows[kind]:
            drawn.values[row] = old.values[rows[kind].popleft()]
    return drawn


def _kinds_of_rows(network: Network) -> Iterator[tuple[object, ...]]:
    for row, (tail, head) in enumerate(zip(network.tails, network.heads, strict=True)):
        time = None if network.times is None else network.times[row]
        yield network.node_ids[tail], network.node_ids[head], time, network.weights[row].tobytes()


def _keep_keys(blueprint: Blueprint, earlier: Earlier, rotated: Collection[str]) -> None:
    for node in rotated:
        if node not in blueprint.keys:
            hint = suggestion(node, blueprint.keys)
            raise InputError(f"--rotate-key: there is no node {quote(node)}{hint}")
    blueprint.operator = earlier.manifest.operator
    for node in blueprint.keys:
        if node in rotated:
            continue
        if kept := earlier.nodes.get(node):
            blueprint.keys[node] = kept.keys
            for peer, key in kept.link_keys.items():
                if peer not in rotated and pair(node, peer) in blueprint.link_keys:
                    blueprint.link_keys[pair(node, peer)] = key
        elif node in earlier.manifest.contacts:
            raise InputError(
                f"{earlier.folder} has lost the file of node {quote(node)}, and its key with it: "
                "copy it back from its host, or give --rotate-key for a new one"
            )


def _ranks(nodes: Iterable[str], earlier: Earlier) -> dict[str, int]:
    """Priorities, which rise along the nodes' order. The reference has one too, and uses 0."""
    ranks, last = {}, 0
    for node in nodes:
        kept = earlier.nodes[node].priority if node in earlier.nodes else 0
        ranks[node] = last = max(last + 1, kept)
    return ranks


def _keep_metrics_ports(blueprint: Blueprint, earlier: Earlier, ranks: Mapping[str, int]) -> None:
    """Where they count up, they do so by rank, which leaves a gap for a node that has gone."""
    first = blueprint.plan.live.metrics_port
    if not first or blueprint.plan.live.metrics_address:
        return
    ports = {node: first + rank - 1 for node, rank in ranks.items()}
    last = max(ports.values()) + len(earlier.nodes)
    for node, old in earlier.nodes.items():
        # A reference's rank is written nowhere but in its port.
        port = old.sensing.metrics_port if old.sensing and not old.priority else None
        if node in ports and port and port not in ports.values() and first <= port <= last:
            ports[node] = port
    for node, port in ports.items():
        blueprint.sensing[node]["metrics_port"] = port


def _keep_emulations(blueprint: Blueprint, earlier: Earlier) -> None:
    """An agent takes any change in its emulation for a new clock, and loses the time."""
    network = blueprint.plan.network
    stated = Sources(network, probe=blueprint.plan.live.probe).emulations
    for node, section in blueprint.sensing.items():
        fresh = parse_sensing(section)
        old = earlier.nodes[node].sensing if node in earlier.nodes else None
        refixed = network.fixed.get(node) != earlier.manifest.network.fixed.get(node)
        if not (old and old.emulation and fresh.emulation) or refixed:
            continue
        own = stated.get(node, Emulation())
        emulation = replace(
            fresh.emulation,
            offset=own.offset or old.emulation.offset,
            drift=own.drift if node in stated else old.emulation.drift,
            epoch=old.emulation.epoch,
            seed=own.seed or old.emulation.seed,
        )
        section["emulation"] = to_mapping(emulation)
