"""A live run's offsets, sigmas and states against time, as SVG that takes the page's colours."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import dropwhile, groupby, pairwise

import numpy as np
from matplotlib.ticker import MaxNLocator

from syncmesh.backends.live.readings import READ_INTERVAL, STATES, NodeSeries, gravity
from syncmesh.quantities import SECONDS_IN, time_unit_for
from syncmesh.results.columns import columns, seconds_in_unit, show_error
from syncmesh.results.content import ResultContent
from syncmesh.results.markup import Markup, join, tag
from syncmesh_agent.tracking.tracker import UNKNOWN

_WIDTH, _HEIGHT = 640, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 84, 624, 10, 212
_MOST_NODES = 20
_COLOURS = 10
_LONGEST_NAME = 10

Values = Sequence[float | None]


@dataclass(frozen=True, slots=True)
class _Frame:
    """What the charts share: the nodes drawn, and the time axis."""

    series: Mapping[str, NodeSeries]
    rows: Mapping[str, int]
    """Each node's row in the table of offsets."""
    end: float

    def across(self, time: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * time / self.end

    def picture(self, name: str, subject: str, *parts: Markup) -> Markup:
        labels = [
            tag("text", f"{tick:,g}", x=self.across(tick), y=_BOTTOM + 17, text_anchor="middle")
            for tick in _ticks(0, self.end)
        ]
        middle = self.across(self.end / 2)
        labels.append(tag("text", "seconds", x=middle, y=_HEIGHT - 4, text_anchor="middle"))
        box = f"0 0 {_WIDTH} {_HEIGHT}"
        svg = tag("svg", *labels, *parts, id=name, class_="chart", viewBox=box, role="img")
        return tag("figure", tag("figcaption", subject), svg)


def draw_history(result: ResultContent, history: Mapping[str, NodeSeries]) -> Markup:
    worst = set(heapq.nlargest(_MOST_NODES, history, key=lambda node: _badness(history[node])))
    series = {node: one for node, one in history.items() if node in worst}
    end = max((time for one in history.values() for time in one["time"]), default=0.0)
    frame = _Frame(
        series, {node: row for row, node in enumerate(result.nodes)}, end + READ_INTERVAL
    )
    first, clock = columns(result)[0], seconds_in_unit(result) == 1
    offsets = {node: one["offset"] for node, one in series.items()}
    charts = [_lines(frame, "offsets", first.title.capitalize(), offsets, clock, first.circular)]
    errors = {node: one["error"] for node, one in series.items()}
    if any(error is not None for values in errors.values() for error in values):
        charts.append(_lines(frame, "errors", "Offset less the hidden truth", errors, clock))
    elif clock:
        # Offsets of milliseconds and steady drifts hide all that happens in a run.
        rest = {node: _less_trend(one) for node, one in series.items()}
        charts.append(_lines(frame, "errors", "Offset less its steady drift", rest, clock))
    charts += [_sigmas(frame, result), _states(frame)]
    share = f"The {len(series)} worst of {len(history):,} nodes. " * (len(series) < len(history))
    hint = tag("p", f"{share}Click a node, here or in the table, to pick it out.", class_="quiet")
    return join(hint, tag("div", *charts, class_="charts"))


def _badness(series: NodeSeries) -> tuple[int, int, float]:
    """Start-up, when every node waits, says nothing about one node."""
    states = list(map(gravity, dropwhile("waiting".__eq__, series["state"])))
    worst_sigma = max(filter(None, series["sigma"]), default=0.0)
    return max(states, default=len(STATES)), sum(states), worst_sigma


def _less_trend(series: NodeSeries) -> Values:
    """Medians, so that one bad reading or a step does not tilt the rest."""
    points = list(zip(series["time"], series["offset"], strict=True))
    known = [(time, value) for time, value in points if value is not None]
    slopes = [(b - a) / (later - time) for (time, a), (later, b) in pairwise(known) if later > time]
    if not slopes:
        return [None] * len(points)
    slope = float(np.median(slopes))
    start = float(np.median([value - slope * time for time, value in known]))
    return [None if value is None else value - start - slope * time for time, value in points]


def _lines(
    frame: _Frame,
    name: str,
    subject: str,
    values: Mapping[str, Values],
    clock: bool,
    wraps: bool = False,
) -> Markup:
    known = [value for one in values.values() for value in one if value is not None] or [0.0]
    low, high = min(known), max(known)
    margin = (high - low) / 20 or abs(high) / 20 or 1.0
    low, high = low - margin, high + margin
    unit = time_unit_for(max(-low, high)) if clock else ""
    labels = {tick: f"{tick / SECONDS_IN.get(unit, 1):z.7g} {unit}" for tick in _ticks(low, high)}
    jump = math.pi if wraps else math.inf
    return frame.picture(name, subject, *_plot(frame, values, low, high, labels, jump))


def _sigmas(frame: _Frame, result: ResultContent) -> Markup:
    """On a log scale, which has no place for the root's zero."""
    powers = {
        node: [math.log10(s) if s and 0 < s < UNKNOWN else None for s in one["sigma"]]
        for node, one in frame.series.items()
    }
    known = [power for one in powers.values() for power in one if power is not None] or [0.0]
    low, high = min(known) - 0.35, max(known) + 0.35
    decades = range(math.floor(low), math.ceil(high), math.ceil((high - low) / 6))
    steps = (1, 2, 5) if high - low < 2.5 else (1,)
    ticks = (step * 10.0**decade for decade in decades for step in steps)
    labels = {
        power: show_error(result, tick).replace(".0 ", " ")
        for tick in ticks
        if low <= (power := math.log10(tick)) <= high
    }
    return frame.picture("sigmas", "Sigma", *_plot(frame, powers, low, high, labels, math.inf))


def _plot(
    frame: _Frame,
    values: Mapping[str, Values],
    low: float,
    high: float,
    labels: Mapping[float, str],
    jump: float,
) -> Iterator[Markup]:
    def down(value: float) -> float:
        return _TOP + (_BOTTOM - _TOP) * (high - value) / (high - low)

    for tick, label in labels.items():
        yield tag("line", class_="grid", x1=_LEFT, x2=_RIGHT, y1=down(tick), y2=down(tick))
        yield tag("text", label, x=_LEFT - 7, y=down(tick) + 4, text_anchor="end")
    for place, (node, one) in enumerate(values.items()):
        path = _path(map(frame.across, frame.series[node]["time"]), one, down, jump)
        kind = f"trace colour-{place % _COLOURS}"
        yield tag("path", tag("title", node), d=path, class_=kind, data_row=frame.rows.get(node))


def _path(
    places: Iterator[float], values: Values, down: Callable[[float], float], jump: float
) -> str:
    """Broken where there is no value, or where a phase wraps. A lone point shows as a dot."""
    steps, last = [], None
    for x, value in zip(places, values, strict=True):
        if value is not None:
            point = f"{x:.1f} {down(value):.1f}"
            joined = last is not None and abs(value - last) < jump
            steps.append(f"L{point}" if joined else f"M{point}h0")
        last = value
    return "".join(steps)


def _states(frame: _Frame) -> Markup:
    pitch = (_BOTTOM - _TOP) / max(len(frame.series), 8)
    top = _BOTTOM - pitch * len(frame.series)
    lanes = []
    for place, (node, one) in enumerate(frame.series.items()):
        y = top + place * pitch
        name = node if len(node) <= _LONGEST_NAME else f"{node[: _LONGEST_NAME - 1]}…"
        size = f"font-size: {min(12.0, pitch):.0f}px"
        parts = [
            tag("text", name, x=_LEFT - 16, y=y + 0.45 * pitch + 3, text_anchor="end", style=size),
            tag("circle", cx=_LEFT - 8, cy=y + 0.42 * pitch, r=3.5),
        ]
        spans = zip(one["state"], [*one["time"][1:], frame.end], strict=False)
        left = one["time"][0] if one["time"] else 0.0
        for state, run in groupby(spans, key=lambda span: span[0]):
            right = max(end for _, end in run)
            x, width = frame.across(left), frame.across(right) - frame.across(left)
            title = tag("title", f"{node}: {state} from {left:,.0f} s to {right:,.0f} s")
            kind = STATES[min(gravity(state), len(STATES) - 1)]
            parts.append(
                tag("rect", title, x=x, y=y, width=width, height=0.84 * pitch, class_=kind)
            )
            left = right
        kind = f"lane colour-{place % _COLOURS}"
        lanes.append(tag("g", *parts, class_=kind, data_row=frame.rows.get(node)))
    present = {state for one in frame.series.values() for state in one["state"]}
    keys = (tag("span", tag("i", class_=state), state) for state in STATES if state in present)
    return frame.picture("states", join("State", *keys), *lanes)


def _ticks(low: float, high: float) -> list[float]:
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(tick) for tick in ticks if low <= tick <= high]
