"""The agents' values by round, in the gauge of their answer.

While they iterate, the whole network floats, and only the last round is shifted into the gauge.
So each earlier round is moved here, as a whole, to put its root where the root ended.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping

from syncmesh.network.model import Network
from syncmesh.results.history import History
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.spaces.space import Point, Space


def history_of(network: Network, reports: Mapping[str, NodeReport]) -> History:
    space = network.space
    fixed = Counter(reports[node].root for node in network.fixed if node in reports)
    moves = {
        node: _moves(space, report)
        for node, report in reports.items()
        # Several fixed nodes hold the network still.
        if report.root == node and report.history and fixed[node] < 2
    }
    by_node: dict[str, dict[int, Point]] = {node: {} for node in network.node_ids}
    for node, report in reports.items():
        rounds, shifts = moves.get(report.root or "", ([], [space.identity]))
        for number, *offset in report.history:
            shift = shifts[max(0, bisect_right(rounds, number) - 1)]
            by_node[node][int(number)] = space.compose(shift, offset)
        if report.history and report.offset:
            by_node[node][int(report.history[-1][0]) + 1] = report.offset
    return History(space, by_node)


def _moves(space: Space, root: NodeReport) -> tuple[list[float], list[Point]]:
    end = root.offset or space.identity
    moves: list[Point] = [space.compose(end, space.inverse(one[1:])) for one in root.history]
    return [one[0] for one in root.history], moves
