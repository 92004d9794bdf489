"""Numbers and lists in the words and digits that a reader needs."""

import math
from collections.abc import Callable, Collection, Iterable
from itertools import islice

from syncmesh.results.content import ResultContent
from syncmesh_agent.spaces.space import Space

_SIGMA_DIGITS = 3
_FLOAT_DIGITS = 16
_LISTED = 8


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[str], total: int) -> str:
    """The first few of `total` items."""
    shown = ", ".join(islice(items, _LISTED))
    return shown if total <= _LISTED else f"{shown} and {total - _LISTED:,} more"


def names(items: Collection[str]) -> str:
    return listing(items, len(items))


def rounded_up(bound: float) -> str:
    """Two digits that are never less than the bound."""
    shown = float(f"{bound:.1e}")
    if shown < bound:
        shown += 10.0 ** (math.floor(math.log10(shown)) - 1)
    return f"{shown:.2g}"


def axis_names(space: Space) -> list[str]:
    if space.clock:
        return ["offset", "drift"]
    if space.dimension == 1:
        return ["offset" if space.reals else "offset (rad)"]
    return [
        f"offset {axis}{'' if axis < space.reals else ' (rad)'}" for axis in range(space.dimension)
    ]


def axis_format(result: ResultContent, axis: int) -> Callable[[float], str]:
    """One format for a coordinate of every node, fine enough for the smallest sigma."""
    nodes = result.nodes.values()
    finest = min((node.sigma[axis] for node in nodes if node.sigma and node.sigma[axis]), default=0)
    largest = max((abs(node.offset[axis]) for node in nodes if node.offset), default=0.0)
    if finest <= 0:
        return lambda value: f"{value:z.12g}"
    top = math.floor(math.log10(max(largest, finest)))
    last = max(math.floor(math.log10(finest)) + 1 - _SIGMA_DIGITS, top + 1 - _FLOAT_DIGITS)
    if -3 <= top < _FLOAT_DIGITS:
        return lambda value: f"{value:z.{max(0, -last)}f}"
    power = max(3 * (top // 3), -300)
    return lambda value: f"{value / 10.0**power:z.{max(0, power - last)}f}e{power}"
