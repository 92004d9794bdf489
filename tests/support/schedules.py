"""Seeded networks with faults, and what each fault leaves the agents owing."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from syncmesh.network.model import Event, Network
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.transport.link_faults import LinkFaults
from tests.support.problems import problem, random_graph


@dataclass
class Schedule:
    network: Network
    graph: nx.Graph
    """Of the nodes that run in the end. An edge's `delivery` is that of its worse direction then,
    and 0 if it is cut. Nodes and edges that come and go for ever are `fickle`."""
    last_event: float

    def dependable(self, delivery):
        """The graph of steady nodes, and steady links that deliver at least so much."""
        graph = self.graph
        return nx.subgraph_view(
            graph,
            filter_node=lambda node: "fickle" not in graph.nodes[node],
            filter_edge=lambda *ends: (
                graph.edges[ends]["delivery"] >= delivery - 1e-9
                and "fickle" not in graph.edges[ends]
            ),
        )


def clock_problem(graph, rng):
    """Three differences of drifting clocks on each link, at random times."""
    network = problem(graph, rng)
    tails, heads = np.repeat(network.tails, 3), np.repeat(network.heads, 3)
    truth = rng.uniform(-1, 1, (len(graph), 2)) * [1, 5e-5]
    times, gaps = rng.uniform(-50, 50, len(tails)), truth[heads] - truth[tails]
    values = gaps[:, 0] + gaps[:, 1] * times + rng.normal(0, 1e-4, len(tails))
    return replace(
        network,
        space=Space.parse("clock"),
        tails=tails,
        heads=heads,
        values=values[:, None],
        weights=np.full((len(tails), 1, 1), 1e8),
        times=times,
        truth=truth,
    )


def draw(rng, *, spaces, most_nodes, most_fixed, longest_gap):
    graph = random_graph(rng, most_nodes)
    space = rng.choice(spaces)
    if space == "clock":
        network = clock_problem(graph, rng)
    else:
        weight, fixed = 1e4 if space == "phase" else 1, rng.integers(most_fixed + 1)
        network = problem(graph, rng, space=space, decades=1, weight=weight, fixed=fixed)
    graph = nx.relabel_nodes(graph, str)
    faults = _link_faults(rng, graph)
    events = _single_events(rng, graph, longest_gap)
    last_event = max((event.at for event in events), default=0.0)
    if rng.random() < 0.3 and len(graph):
        events += _repeating_events(rng, graph, {event.node for event in events})
    network = replace(network, link_faults=faults, events=tuple(events))
    return Schedule(network, graph, last_event)


def _link_faults(rng, graph):
    faults, radio = {}, rng.random() < 0.3
    for a, b in graph.edges:
        delay = float(rng.choice([0, 0.002, 0.02]))
        losses = [float(rng.choice([0, 0.1, 0.3]))] * 2
        if radio and rng.random() < 0.4:
            # Weak links, of any quality in each direction, and links that work one way only.
            losses = rng.choice([0, 0.4, 0.7, 0.8, 0.9, 0.97, 1], 2).tolist()
        shared = LinkFaults(
            delay=delay,
            jitter=delay * rng.random(),
            repeat=float(rng.choice([0, 0.2])),
            reorder=float(rng.choice([0, 0.2])),
        )
        faults[a, b], faults[b, a] = (replace(shared, loss=loss) for loss in losses)
        graph.edges[a, b]["delivery"] = 1 - max(losses)
    return faults


def _single_events(rng, graph, longest_gap):
    events, away, cut, at = [], {}, set(), 0.0
    ways = sorted(way for a, b in graph.edges for way in ((a, b), (b, a)))
    for _ in range(rng.integers(6)):
        # From the handshake to long after the answer.
        at += float(10 ** rng.uniform(-3.5, np.log10(longest_gap)))
        if rng.random() < 0.55:
            node = str(rng.choice(sorted(away if away and rng.random() < 0.6 else graph)))
            if node in away:
                action = {"kill": "restart", "sleep": "wake"}[away.pop(node)]
            elif (action := str(rng.choice(["restart", "kill", "kill", "sleep"]))) != "restart":
                away[node] = action
            events.append(Event(at=at, action=action, node=node))
        elif cut and rng.random() < 0.5:
            a, b = sorted(cut)[rng.integers(len(cut))]
            cut -= {(a, b), (b, a)}
            events.append(Event(at=at, action="link_up", node=a, peer=b))
        else:
            a, b = ways[rng.integers(len(ways))]
            cut.add((a, b))
            one_way = bool(rng.random() < 0.5)
            events.append(Event(at=at, action="link_down", node=a, peer=b, one_way=one_way))
    for ends in cut:
        graph.edges[ends]["delivery"] = 0.0
    graph.remove_nodes_from(away)
    return events


def _repeating_events(rng, graph, busy):
    """A sleeper, a node that keeps restarting, or a link that flaps."""
    at, up, down = (float(10 ** rng.uniform(*span)) for span in ((-2, 0.5), (-1, 0.7), (-1, 1.3)))
    kind = rng.choice(["sleep", "restart", "flap"])
    if kind == "flap":
        free = sorted(ends for ends in graph.edges if not busy & set(ends))
        if not free:
            return []
        a, b = free[rng.integers(len(free))]
        graph.edges[a, b]["fickle"] = True
        pairs = (at, "link_down"), (at + down, "link_up")
        return [Event(at=t, action=act, node=a, peer=b, every=up + down) for t, act in pairs]
    if not (free := sorted(set(graph) - busy)):
        return []
    node = str(rng.choice(free))
    graph.nodes[node]["fickle"] = True
    if kind == "restart":
        return [Event(at=at, action="restart", node=node, every=up + 0.2)]
    pairs = (at, "sleep"), (at + down, "wake")
    return [Event(at=t, action=act, node=node, every=up + down) for t, act in pairs]
