"""On real hosts, made-up data would pass for real, so the operator is told in so many words."""

from syncmesh.backends.live.links import Sources
from syncmesh.backends.live.sensing_plan import emulated_nodes, is_live
from syncmesh.backends.plan import Plan
from syncmesh.network.model import Network

_HEADLINE = "EMULATED DATA"


def announcement(plan: Plan) -> str | None:
    network = plan.network
    stored = network.truth is not None
    if is_live(plan):
        sources = Sources(network, probe=plan.live.probe)
        stored = stored and bool(sources.stored)
        if nodes := emulated_nodes(network, sources, plan.live):
            size = len(network.node_ids)
            share = "all" if len(nodes) == size else f"{len(nodes)} of {size}"
            usual = plan.live.probe and not plan.live.real_clock
            remedy = "Give --clock system for the hosts' own" if usual else "Give them real sources"
            return f"{_HEADLINE}: {share} nodes measure a made-up state, and nothing real. {remedy}"
    if not stored:
        return None
    return (
        f"{_HEADLINE}: the measurements are made up, so the offsets say nothing of the hosts. "
        "Give a table of real ones, live sources, or --measure probe --clock system"
    )


def announced(network: Network) -> str | None:
    return next((text for text in network.warnings if text.startswith(_HEADLINE)), None)
