"""Turns a live plan into each node's `sensing` section."""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from syncmesh.backends.live.links import Sources
from syncmesh.backends.live.logbook import references
from syncmesh.backends.plan import Plan
from syncmesh.backends.setups import node_setups
from syncmesh.errors import InputError
from syncmesh.network.emulate import draw_truth
from syncmesh.network.model import Network
from syncmesh.options import TrackingOptions
from syncmesh_agent.config.section import ConfigError, to_mapping
from syncmesh_agent.config.sensing_section import (
    Device,
    Emulation,
    SensingConfig,
    check_fit,
    parse_sensing,
)
from syncmesh_agent.sensing.hidden_state import Oscillator
from syncmesh_agent.solver.setup import NodeSetup, NodeTiming

DEFAULT_DURATION = 10.0

Sections = dict[str, dict[str, Any]]

_PHASE_DRIFT = 0.2
"""The most that an emulated oscillator drifts, in radians per second."""
_PPM = 1e-6
_LINKS_PER_SECOND = 600
"""About a quarter of one core."""


def is_live(plan: Plan) -> bool:
    network = plan.network
    sourced = network.link_sources or any(spec.source for spec in network.specs.values())
    return bool(plan.live.probe or plan.live.duration is not None or sourced)


def prepare(plan: Plan, simulated_from: int | None = None) -> tuple[Plan, Sections]:
    """The plan with its defaults, and a section per node; none if it is not live.

    `simulated_from` is the Unix time at which a simulation starts.
    """
    if not is_live(plan):
        return plan, {}
    network, options = plan.network, plan.live
    sources = Sources(network, probe=options.probe)
    _check_options(options, network)
    _check_links(sources, network)
    for node, devices in sources.devices.items() if simulated_from else ():
        raise InputError(
            f"node {node!r} reads {devices[0].name}, and the simulator has emulated sources only: "
            "leave out --backend sim"
        )
    epoch = simulated_from or math.floor(time.time())
    emulations = _emulations(network, sources, options, plan.seed, epoch)
    setups = node_setups(network, plan.settings)
    interval = options.probe_interval or _bearable_interval(network, sources)
    givers = {*network.fixed, *(() if network.zero_mean else references(network).values())}
    counts_up = options.metrics_address is None
    sections = {}
    for place, node in enumerate(network.node_ids):
        # chronyd must steer no clock that gives the time, and these are then the system's.
        fed = bool(options.chrony) and node not in givers
        steered = options.chrony and not fed and options.clock == "free"
        usual = "system" if steered else options.real_clock
        config = SensingConfig(
            clock=sources.clocks.get(node, usual),
            probe=tuple(sources.probed[node]) if network.space.timed else None,
            interval=interval,
            accuracy=options.accuracy,
            sources=tuple(_placed(device, node, plan) for device in sources.devices[node]),
            emulation=emulations.get(node),
            emulated_links=sources.emulated_links[node],
            metrics_port=options.metrics_port and options.metrics_port + place * counts_up,
            metrics_address=options.metrics_address or SensingConfig().metrics_address,
            chrony=os.path.abspath(options.chrony) if options.chrony and fed else None,
        )
        try:
            check_fit(config, setups[node])
        except ConfigError as error:
            cause = str(error).removeprefix("sensing: ")
            raise InputError(f"the source of node {node!r}: {cause}") from None
        sections[node] = to_mapping(config)
    if options.duration is None and not plan.detach:
        options = replace(options, duration=DEFAULT_DURATION)
    return replace(plan, live=options, network=replace(network, scale_known=True)), sections


def hidden_states(plan: Plan, sections: Sections) -> dict[str, Oscillator]:
    """Of the emulated nodes; none if a device compares nodes, since it knows nothing of them."""
    configs = {node: parse_sensing(section) for node, section in sections.items()}
    if any(not device.state for config in configs.values() for device in config.sources):
        return {}
    space = plan.network.space
    return {
        node: Oscillator.of(one.emulation, space) for node, one in configs.items() if one.emulation
    }


def node_files(stem: str) -> dict[str, str]:
    """Keys for the section of a node that has a folder. A new run must first remove the files."""
    return {"stream": f"{stem}.jsonl", "socket": f"{stem}.sock", "state_file": f"{stem}.state"}


def live_setups(plan: Plan, sections: Sections, timing: NodeTiming | None) -> dict[str, NodeSetup]:
    """Without the stored rows of links that either end measures live.

    Priority 0 tells a tracking node that it is the reference, even while others are absent.
    """
    setups = node_setups(plan.network, plan.settings, timing=timing, history=plan.by_round)
    if not sections:
        return setups
    leaders = set(references(plan.network).values()).difference(plan.network.fixed)
    live = {
        frozenset((node, peer))
        for node, section in sections.items()
        for peer in _measured_by(section, setups[node])
    }
    return {
        node: replace(
            setup,
            live=True,
            priority=0 if node in leaders else max(1, setup.priority),
            links={
                peer: () if frozenset((node, peer)) in live else rows
                for peer, rows in setup.links.items()
            },
        )
        for node, setup in setups.items()
    }


def _measured_by(section: Mapping[str, Any], setup: NodeSetup) -> list[str]:
    peers = [*section.get("probe", ()), *section.get("emulated_links", ())]
    for device in section.get("sources", ()):
        peers += [device["peer"]] if "peer" in device else setup.links
    return peers


def _bearable_interval(network: Network, sources: Sources) -> float:
    hosts = {spec.host for spec in network.specs.values() if spec.host}
    crowded = len(sources.live) / max(1, len(hosts)) / _LINKS_PER_SECOND
    return max(SensingConfig().interval, round(crowded, 2))


def _check_options(options: TrackingOptions, network: Network) -> None:
    size = len(network.node_ids)
    ranges = (
        ("--duration", options.duration, 1e-3, 1e9),
        ("--wander", options.wander, 0, 1e3),
        ("--probe-interval", options.probe_interval, 0.005, 3600),
        ("--accuracy", options.accuracy, 1e-9, 1e3),
        ("--metrics-port", options.metrics_port, 1, 65_536 - size),
    )
    for flag, value, least, most in ranges:
        if value is not None and not least <= value <= most:
            raise InputError(f"{flag} must be from {least:g} to {most:g}, not {value:g}")
    for flag, given in (
        ("--measure probe", options.probe),
        ("--clock", options.real_clock),
        ("--chrony", options.chrony),
        ("--accuracy", options.accuracy),
    ):
        if given and not network.space.timed:
            raise InputError(f"{flag} is for --space clock, and the space is {network.space.name}")
    if network.space.timed and any(drift for _, drift in network.fixed.values()):
        raise InputError("a live run has no time 0, so a fixed clock's drift must be 0")
    if network.fixed_sigmas:
        raise InputError("a live run holds its fixed nodes exactly: leave out their sigmas")
    if options.wander and options.real_clock:
        raise InputError(f"--wander is for emulated clocks, not for --clock {options.clock}")
    if options.chrony:
        if not options.real_clock:
            raise InputError("--chrony would be fed emulated time: give --clock free")
        hosts = {spec.host for spec in network.specs.values() if spec.host}
        if len(hosts) < size:
            raise InputError("--chrony needs one node per host, since each host has one chronyd")


def _check_links(sources: Sources, network: Network) -> None:
    if not sources.live:
        raise InputError(
            "there is nothing to track, because all measurements come from the file: "
            "give --measure probe, add live sources, or leave out --duration"
        )
    if not sources.stored:
        return
    link = " - ".join(min(sources.stored))
    if network.space.timed:
        raise InputError(
            f"stored and live clock measurements do not mix: give the link {link} a source, "
            "or give --measure probe"
        )
    if not network.scale_known:
        raise InputError(f"beside live measurements, the link {link} needs an uncertainty")


def _placed(device: Device, node: str, plan: Plan) -> Device:
    """The device as its agent must find it, if the operator allows it."""
    if (device.command or device.username) and not plan.live.trust_sources:
        deed = (
            f"runs the program {' '.join(device.command)!r}"
            if device.command
            else f"sends a password to {device.broker!r}"
        )
        raise InputError(
            f"the source of node {node!r} {deed}, with all your rights: "
            "if you trust this topology file, give --trust-sources"
        )
    spec = plan.network.specs.get(node)
    return device if spec and spec.host else replace(device, folder=os.path.abspath(device.folder))


def emulated_nodes(network: Network, sources: Sources, options: TrackingOptions) -> list[str]:
    def lacks_a_state(node: str) -> bool:
        if network.space.timed:
            return bool(sources.probed[node]) and not (options.real_clock or node in sources.clocks)
        return bool(sources.emulated_links[node]) and node not in sources.states

    return [node for node in network.node_ids if node in sources.emulations or lacks_a_state(node)]


def _emulations(
    network: Network, sources: Sources, options: TrackingOptions, seed: int, epoch: int
) -> dict[str, Emulation]:
    space, rng = network.space, np.random.default_rng([seed, 1])
    hidden = draw_truth(network, rng, network.fixed) if network.truth is None else network.truth
    if space.timed:
        offsets, drifts = hidden[:, :1], hidden[:, 1:]
    elif not space.commutes:
        offsets, drifts = hidden, np.zeros((len(hidden), space.dimension))
    else:
        offsets, drifts = hidden, np.zeros_like(hidden)
        turning = drifts[:, space.lengths :]
        turning[:] = rng.uniform(-_PHASE_DRIFT, _PHASE_DRIFT, turning.shape)
    wander = (options.wander or 0.0) * (_PPM if space.timed else 1.0)
    emulations = {}
    for node in emulated_nodes(network, sources, options):
        place, own = network.index[node], sources.emulations.get(node)
        moves = node not in network.fixed
        own = own or Emulation(
            drift=tuple((drifts[place] * moves).tolist()), wander=wander if moves else 0.0
        )
        emulations[node] = replace(
            own,
            offset=own.offset or tuple(offsets[place].tolist()),
            epoch=epoch,
            seed=own.seed or int(rng.integers(1, 2**53)),
        )
    return emulations
