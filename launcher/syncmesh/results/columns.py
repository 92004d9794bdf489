"""The numbers of a node as people read them: columns with titles, units and enough digits."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median_low

from syncmesh.quantities import PPM, SECONDS_IN, in_parts, in_time_units, significant, time_unit_for
from syncmesh.results.content import NodeResult, ResultContent
from syncmesh.vector_columns import Kind
from syncmesh_agent.spaces.space import Space

Show = Callable[[float], str]

_SIGMA_DIGITS = 3
_FLOAT_DIGITS = 16
_SECONDS = SECONDS_IN | {"us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86400.0}


@dataclass(frozen=True, slots=True)
class ShownColumn:
    title: str
    kind: Kind
    axis: int
    show: Show
    subject: str
    """The coordinate's name, which a sigma's title leaves to the column before it."""
    circular: bool = False

    def of(self, node: NodeResult) -> float | None:
        vector = getattr(node, self.kind)
        return float(vector[self.axis]) if vector else None


def columns(result: ResultContent) -> list[ShownColumn]:
    """Each coordinate, followed by its sigma, and by its truth if that is known.

    A quaternion has no sigmas of its own. Those of the turns about the axes come last.
    """
    space = Space.parse(result.space)
    tangent = {coordinate: axis for axis, coordinate in enumerate(space.tangent)}
    formats = _clock_formats(result) if space.timed else _formats(result, space)
    found = []
    for axis, (title, show, show_sigma) in enumerate(formats):
        coordinate = space.coordinates[axis]
        found.append(ShownColumn(title, "offset", axis, show, title, coordinate.angular))
        if coordinate in tangent:
            found.append(ShownColumn("sigma", "sigma", tangent.pop(coordinate), show_sigma, title))
        if result.emulated:
            found.append(ShownColumn("truth", "truth", axis, show, title))
    for coordinate, axis in tangent.items():
        title = _title(coordinate.name, coordinate.unit)
        found.append(ShownColumn(title, "sigma", axis, lambda x: significant(x, 2), title))
    return found


def seconds_in_unit(result: ResultContent) -> float | None:
    """For clocks whose offsets have a known unit. A table need not state one."""
    if not Space.parse(result.space).timed:
        return None
    return _SECONDS.get(result.unit or "", 1.0 if _keeps_seconds(result) else None)


def seconds_in_time_unit(result: ResultContent) -> float | None:
    return _SECONDS.get(result.time_unit or "", 1.0 if _keeps_seconds(result) else None)


def show_error(result: ResultContent, error: float) -> str:
    """A sigma or an error of the first coordinate, to two digits, with its unit."""
    if seconds := seconds_in_unit(result):
        return in_time_units(error * seconds)
    unit = result.unit if Space.parse(result.space).lengths else "rad"
    return f"{error:.2g} {unit or ''}".rstrip()


def axis_format(
    result: ResultContent, axis: int, sigma_axes: Sequence[int] = (), scale: float = 1.0
) -> Show:
    """One format for a coordinate of every node, fine enough for the smallest of its sigmas."""
    sigmas = [node.sigma for node in result.nodes.values() if node.sigma]
    places = sigma_axes or [axis]
    finest = min((sigma[at] for at in places for sigma in sigmas if sigma[at]), default=0) * scale
    largest = _largest(result, axis) * scale
    if not 0 < finest <= max(finest, largest) < math.inf:
        return lambda value: f"{value * scale:z.12g}"
    top = math.floor(math.log10(max(largest, finest)))
    last = max(math.floor(math.log10(finest)) + 1 - _SIGMA_DIGITS, top + 1 - _FLOAT_DIGITS)
    if -3 <= top < _FLOAT_DIGITS:
        return lambda value: f"{value * scale:z.{max(0, -last)}f}"
    power = max(3 * (top // 3), -300)
    return lambda value: f"{value * scale / 10.0**power:z.{max(0, power - last)}f}e{power}"


def _keeps_seconds(result: ResultContent) -> bool:
    return result.emulated or result.live is not None


def _largest(result: ResultContent, axis: int) -> float:
    offsets = (node.offset for node in result.nodes.values())
    return max((abs(offset[axis]) for offset in offsets if offset), default=0.0)


def _formats(result: ResultContent, space: Space) -> Iterator[tuple[str, Show, Show]]:
    """The title of each coordinate, and the formats of its value and of its sigma."""
    turns = range(space.lengths, space.dimension)
    for axis, coordinate in enumerate(space.coordinates):
        own = coordinate in space.tangent
        show = axis_format(result, axis, [space.tangent.index(coordinate)] if own else turns)
        unit = result.unit if coordinate.unit is None else coordinate.unit
        yield _title(coordinate.name.replace("_", " "), unit), show, show


def _title(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _plain(result: ResultContent, axis: int, name: str, unit: str | None) -> tuple[str, Show, Show]:
    show = axis_format(result, axis)
    return _title(name, unit), show, show


def _clock_formats(result: ResultContent) -> Iterator[tuple[str, Show, Show]]:
    seconds, period = seconds_in_unit(result), seconds_in_time_unit(result)
    if seconds:
        dated = (node for node in result.nodes.values() if node.offset and node.offset[0])
        # A sigma counts, so that clocks which agree are not shown in picoseconds.
        sizes = [max(abs(part[0]) for part in (one.offset, one.sigma) if part) for one in dated]
        unit = time_unit_for(median_low(sizes or [0.0]) * seconds)
        digits = axis_format(result, 0, scale=seconds / SECONDS_IN[unit])
        yield "offset", lambda x: f"{digits(x)} {unit}", lambda x: in_time_units(x * seconds)
    else:
        yield _plain(result, 0, "offset", result.unit)
    if seconds and period:
        ratio = seconds / period
        parts = axis_format(result, 1, scale=ratio / PPM)
        yield "drift", lambda x: f"{parts(x)} ppm", lambda x: in_parts(x * ratio)
    else:
        per = result.time_unit and f"{result.unit or ''} per {result.time_unit}".lstrip()
        yield _plain(result, 1, "drift", per)
