"""Cut a network into what each node may know."""

from dataclasses import replace

from syncmesh.network.model import Network
from syncmesh_agent.solver.setup import NodeSetup, NodeTiming, Settings
from syncmesh_agent.spaces.space import Measurement


def node_setups(
    network: Network,
    settings: Settings,
    *,
    stay: bool = True,
    timing: NodeTiming | None = None,
    history: bool = False,
) -> dict[str, NodeSetup]:
    """One setup per node. The network's gauge, scale and time origin override the settings'."""
    settings = replace(
        settings,
        zero_mean=network.zero_mean,
        scale_known=network.scale_known,
        datum_subset=bool(network.datum),
        time_origin=network.time_origin,
    )
    timing = timing or NodeTiming()
    links = _links_by_node(network)
    setups, datum = {}, set(network.datum)
    for position, node in enumerate(network.node_ids):
        spec = network.specs.get(node)
        setups[node] = NodeSetup(
            id=node,
            links={peer: tuple(rows) for peer, rows in links[node].items()},
            space=network.space,
            fixed=network.fixed.get(node),
            fixed_sigma=network.fixed_sigmas.get(node),
            in_datum=node in datum,
            runtime=spec.runtime if spec else "python",
            priority=0 if node == network.reference else position + 1,
            stay=stay,
            history=history,
            settings=settings,
            timing=replace(timing, period=spec.period) if spec and spec.period else timing,
        )
    return setups


def _links_by_node(network: Network) -> dict[str, dict[str, list[Measurement]]]:
    ids = network.node_ids
    links: dict[str, dict[str, list[Measurement]]] = {node: {} for node in ids}
    count = len(network.tails)
    rows = zip(
        network.tails.tolist(),
        network.heads.tolist(),
        network.values.tolist(),
        network.weights.reshape(count, network.space.measured**2).tolist(),
        [0.0] * count if network.times is None else network.times.tolist(),
        strict=True,
    )
    for tail, head, value, weight, time in rows:
        row = Measurement(tuple(value), tuple(weight), time)
        links[ids[head]].setdefault(ids[tail], []).append(row)
        links[ids[tail]].setdefault(ids[head], []).append(network.space.reverse(row))
    return links
