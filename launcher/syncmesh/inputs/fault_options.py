"""Emulated link faults: a link's own settings, then the options, then the file's defaults."""

from collections.abc import Mapping
from dataclasses import replace

from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.units import parse_duration
from syncmesh.network.model import Network
from syncmesh_agent.transport.link_faults import LinkFaults


def fault_options(options: SourceOptions) -> dict[str, float]:
    """The fields of `LinkFaults` that the options set."""
    chosen = {}
    for name in ("loss", "repeat", "reorder"):
        if (chance := getattr(options, name)) is not None:
            chosen[name] = float(chance)
    for name in ("delay", "jitter"):
        if (duration := getattr(options, name)) is not None:
            try:
                chosen[name] = parse_duration(duration, "ms")
            except ValueError as error:
                raise InputError(f"--{name}: {error}") from None
    return chosen


def with_faults(
    network: Network,
    everywhere: Mapping[str, float],
    own: Mapping[tuple[str, str], Mapping[str, float]],
) -> Network:
    if not everywhere and not own:
        return network
    ids, none = network.node_ids, LinkFaults()
    usual = LinkFaults(**everywhere)
    faults = {}
    for tail, head in zip(network.tails.tolist(), network.heads.tolist(), strict=True):
        for pair in ((ids[tail], ids[head]), (ids[head], ids[tail])):
            link = usual
            if pair in own or pair in network.link_faults:
                settings = {**everywhere, **own.get(pair, {})}
                link = replace(network.link_faults.get(pair, none), **settings)
            if link:
                faults[pair] = link
    return replace(network, link_faults=faults)
