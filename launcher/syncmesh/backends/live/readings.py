"""What the launcher uses of a live node's readings: one of them, and a run's, thinned to draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from typing_extensions import TypedDict

from syncmesh_agent.spaces.space import Point, Space

READ_INTERVAL = 1.0
STATES = ("tracking", "unanchored", "holdover", "waiting", "absent")
"""From best to worst. `absent`: the node gave no reading."""

_GAP = 2.5 * READ_INTERVAL
_POINTS_IN_ALL = 20_000
_POINTS_EACH = 20, 300


def gravity(state: str) -> int:
    """A state that a later agent has added is taken to be the worst."""
    return STATES.index(state) if state in STATES else len(STATES)


@dataclass(frozen=True, slots=True, kw_only=True)
class Readout:
    """Agents of the first release give no `bound` or `anchored`."""

    id: str
    state: str
    offset: Sequence[float] | None = None
    sigma: Sequence[float] | None = None
    bound: float | None = None
    anchored: bool | None = None
    age: float | None = None
    root: str | None = None
    stamps: str | None = None
    problems: Sequence[str] = ()
    system_ns: int = 0

    @classmethod
    def of(cls, reading: Mapping[str, Any]) -> Self:
        return cls(**{key: reading[key] for key in cls.__dataclass_fields__ if key in reading})

    @property
    def standing(self) -> str:
        """The state, with tracking that does not lead to the reference told apart."""
        return "unanchored" if self.state == "tracking" and self.anchored is False else self.state


def as_offset(space: Space, state: Point) -> tuple[float, ...]:
    """A clock's hidden state is its lead alone, with no drift."""
    return (*state, *space.identity[len(state) :])


def first_error(space: Space, offset: Point | None, truth: Point | None) -> float | None:
    """In the first coordinate of the tangent space."""
    return space.deviation(offset, as_offset(space, truth))[0] if offset and truth else None


class NodeSeries(TypedDict):
    """One node's first coordinate over time. A state lasts until the next entry's time."""

    time: list[float]
    state: list[str]
    offset: list[float | None]
    sigma: list[float | None]
    error: list[float | None]
    """The offset less the truth, if that is known."""


@dataclass(frozen=True, slots=True)
class _Moment:
    time: float
    state: str
    offset: float | None = None
    sigma: float | None = None
    error: float | None = None

    def worst(self, later: "_Moment") -> "_Moment":
        """The worse state of the two, and the figures of the one with the larger sigma."""
        state = max(self.state, later.state, key=gravity)
        shown = max(self, later, key=lambda point: -1.0 if point.sigma is None else point.sigma)
        return _Moment(shown.time, state, shown.offset, shown.sigma, shown.error)


class Thinner:
    """Keeps a bounded number of readings, however long the run: the worst of each stretch."""

    def __init__(self, nodes: Sequence[str]) -> None:
        fewest, most = _POINTS_EACH
        self._most = max(fewest, min(most, _POINTS_IN_ALL // max(1, len(nodes))))
        self._reads_in_a_stretch = 1
        self._points: dict[str, dict[int, _Moment]] = {node: {} for node in nodes}
        self._last = dict.fromkeys(nodes, 0.0)

    def add(self, time: float, readout: Readout, error: float | None) -> None:
        """Times rise."""
        self._note_gap(readout.id, time)
        self._last[readout.id] = time
        offset, sigma = (part[0] if part else None for part in (readout.offset, readout.sigma))
        self._keep(readout.id, _Moment(round(time, 3), readout.standing, offset, sigma, error))
        while self._stretch(time) > self._most:
            self._reads_in_a_stretch *= 2
            before, self._points = self._points, {node: {} for node in self._points}
            for node, points in before.items():
                for point in points.values():
                    self._keep(node, point)

    def series(self) -> dict[str, NodeSeries]:
        end = max(self._last.values(), default=0.0)
        for node in self._points:
            self._note_gap(node, end)
        return {
            node: NodeSeries(
                time=[point.time for point in points.values()],
                state=[point.state for point in points.values()],
                offset=[point.offset for point in points.values()],
                sigma=[point.sigma for point in points.values()],
                error=[point.error for point in points.values()],
            )
            for node, points in self._points.items()
        }

    def _note_gap(self, node: str, now: float) -> None:
        if now - self._last[node] > _GAP:
            self._keep(node, _Moment(round(self._last[node] + READ_INTERVAL, 3), "absent"))

    def _stretch(self, time: float) -> int:
        return round(time / READ_INTERVAL) // self._reads_in_a_stretch

    def _keep(self, node: str, point: _Moment) -> None:
        points, stretch = self._points[node], self._stretch(point.time)
        points[stretch] = points[stretch].worst(point) if stretch in points else point
