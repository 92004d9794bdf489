"""A node's configuration as a board reads it: integers only, and one row for each link.

On the line, rows merge into their weighted mean. On the circle, `sum kappa exp(i r)` is
`pull * exp(i value)`. Neither changes the maximum-likelihood answer.
"""

import json
import math
import zlib
from collections.abc import Sequence
from fractions import Fraction

from syncmesh_micro.board import FORMAT
from syncmesh_micro.integers import ONE, WEIGHT_BITS
from syncmesh_micro.schemas import BoardConfig, BoardNeighbour

from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.transport.address import Address

# A clock's link is given up after so many probes are lost in a row.
_LOST_PROBES = 12

_Rows = Sequence[tuple[float, float]]


def board_config(node: NodeConfig, listen: Address | None = None) -> BoardConfig:
    setup, settings, timing = node.setup, node.setup.settings, node.setup.timing
    period, patience = timing.period, timing.patience
    if node.sensing:
        period = node.sensing.interval
        patience = max(patience, _LOST_PROBES * period)
    unit = 10**9 if node.sensing else ONE
    return {
        "format": FORMAT,
        "id": setup.id,
        "network": node.network,
        "listen": listen.host if listen else "",
        "port": listen.port if listen else 0,
        "space": setup.space.name,
        "rank": _rank(setup),
        "fixed": round(Fraction(setup.fixed[0]) * unit) if setup.fixed else None,
        "tol": round(Fraction(settings.tol) * ONE),
        "certified": settings.stop == "certified",
        "scale_known": settings.scale_known,
        "max_rounds": settings.max_rounds,
        "period_ms": _milliseconds(period),
        "patience_ms": max(8, _milliseconds(patience)),
        "join_ms": _milliseconds(patience if node.sensing else timing.join_timeout),
        "neighbours": [_neighbour(node, peer) for peer in setup.links],
    }


def id_of(rank: Sequence[int]) -> str:
    name = abs(rank[2])
    return name.to_bytes((name.bit_length() + 7) // 8)[1:].decode(errors="replace")


def _rank(setup: NodeSetup) -> list[int]:
    """A clock's first item is 0 if it gives the time, and its second is 0 only if it is fixed."""
    name = int.from_bytes(b"\1" + setup.id.encode())
    if not setup.live:
        return [int(setup.fixed is None), setup.priority, name]
    return [0, 0, name] if setup.fixed else [min(setup.priority, 1), setup.priority + 1, name]


def _milliseconds(seconds: float) -> int:
    return max(1, round(min(seconds, 1e9) * 1000))


def _neighbour(node: NodeConfig, peer: str) -> BoardNeighbour:
    setup, settings = node.setup, node.setup.settings
    # Both ends work on the same numbers, so that their rounding is the same.
    sign = 1 if setup.id > peer else -1
    rows = sorted((sign * row.value[0] + 0.0, row.weight[0]) for row in setup.links[peer])
    measured = (_on_circle if setup.space.name == "phase" else _on_line)(rows) if rows else [0]
    shared = [float(settings.tol), settings.stop, settings.scale_known, settings.max_rounds, rows]
    agreed = [setup.space.name, float(node.sensing.interval) if node.sensing else shared]
    return {
        "id": peer,
        "endpoint": node.peers[peer].endpoint or "",
        "key": node.peers[peer].link_key,
        "digest": zlib.crc32(json.dumps(agreed).encode()),
        "measured": [sign * measured[0], *measured[1:]],
    }


def _on_line(rows: _Rows) -> list[int]:
    exact = [(Fraction(value), Fraction(weight)) for value, weight in rows]
    total = sum(weight for _, weight in exact)
    mean = sum(weight * value for value, weight in exact) / total
    scatter = sum(weight * (value - mean) ** 2 for value, weight in exact)
    weight = round(total * 2**WEIGHT_BITS)
    return [round(mean * ONE), weight, weight, round(scatter * ONE**2), len(rows)]


def _on_circle(rows: _Rows) -> list[int]:
    # Measured from the first row, so that a single row keeps every digit.
    first = math.remainder(rows[0][0], math.tau)
    turns = [(math.remainder(value, math.tau) - first, kappa) for value, kappa in rows]
    across = math.fsum(kappa * math.sin(turn) for turn, kappa in turns)
    along = math.fsum(kappa * math.cos(turn) for turn, kappa in turns)
    mean, total = math.atan2(across, along), math.fsum(kappa for _, kappa in rows)
    scatter = math.fsum(4 * kappa * math.sin((turn - mean) / 2) ** 2 for turn, kappa in turns)
    weight, pull = (round(size * 2.0**WEIGHT_BITS) for size in (total, math.hypot(across, along)))
    return [round((first + mean) * ONE), weight, pull, round(scatter * ONE**2), len(rows)]
