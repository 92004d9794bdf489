"""The network as SVG, coloured by offset, with its legend."""

import math
from collections import defaultdict

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from scipy.spatial import KDTree

from syncmesh.network.model import Floats
from syncmesh.results.content import NodeResult, ResultContent
from syncmesh.results.figures import axis_format, axis_names
from syncmesh.results.markup import Markup, join, tag
from syncmesh.results.node_positions import place, typical_gap
from syncmesh_agent.spaces.space import Space

_WIDTH, _HEIGHT, _MARGIN = 900, 620, 40
_MOST_LABELS = 60
_LONGEST_LABEL = 22
_SHADES = 64
_WORST_FIRST = ("suspect", "ok", "unchecked", "unused")
_KEYS = {
    "anchor": "fixed or reference",
    "lost": "lost",
    "blank": "no offset",
    "suspect": "suspect link",
    "unchecked": "cannot be checked",
    "unused": "link not used",
}

Point = tuple[float, float]


class _Scale:
    """Colours for one coordinate. A circle's colours wrap."""

    def __init__(self, result: ResultContent, axis: int, *, circular: bool) -> None:
        values = [offset[axis] for offset in result.offsets.values()]
        if circular:
            self.low, self.high, self.ends = -math.pi, math.pi, ("-π", "π")
        else:
            self.low, self.high = min(values, default=0.0), max(values, default=0.0)
            show = axis_format(result, axis)
            self.ends = (show(self.low), show(self.high))
        palette = colormaps["twilight" if circular else "viridis"]
        self.shades = [to_hex(colour) for colour in palette(np.linspace(0, 1, _SHADES))]

    def colour(self, value: float) -> str:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return self.shades[round(min(1.0, max(0.0, share)) * (_SHADES - 1))]


def draw_network(result: ResultContent) -> Markup:
    space = Space.parse(result.space)
    scales = [_Scale(result, axis, circular=axis >= space.reals) for axis in range(space.dimension)]
    spots = place(result, _WIDTH - 2 * _MARGIN, _HEIGHT - 2 * _MARGIN) + _MARGIN
    points = {name: (x, y) for name, (x, y) in zip(result.nodes, spots.tolist(), strict=True)}
    radius = min(15.0, 130 / math.sqrt(len(points)), max(4.0, 0.22 * typical_gap(spots)))
    rooms = _room_for_labels(spots, list(points)).tolist()
    pairs = _pairs(result)
    crowded = len(points) > _MOST_LABELS
    # Later parts cover earlier ones, and nothing may hide what the reader came to find.
    order = sorted(enumerate(result.nodes.items()), key=lambda item: _kind(item[1][1]) != "plain")
    sound = [_link(kind, points, pair) for kind in _WORST_FIRST[:0:-1] for pair in pairs[kind]]
    halos = [_link("halo", points, pair) for pair in pairs["suspect"]]
    suspects = [_link("suspect", points, pair) for pair in pairs["suspect"]]
    nodes = [
        _node(row, name, node, points[name], radius, rooms[row], scales)
        for row, (name, node) in order
    ]
    picture = tag(
        "svg",
        *sound,
        *halos,
        *(nodes + suspects if crowded else suspects + nodes),
        id="network",
        viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        class_="crowded" if crowded else "labelled",
        role="img",
        aria_label="The network, coloured by offset",
        data_labels=_MOST_LABELS,
    )
    present = {*map(_kind, result.nodes.values()), *(status for status in pairs if pairs[status])}
    return join(picture, _legend(space, scales, present))


def _pairs(result: ResultContent) -> dict[str, list[tuple[str, str]]]:
    """One line for each pair of nodes, under the standing of its most telling measurement."""
    statuses = defaultdict(set)
    for link in result.links:
        statuses[min(link.source, link.target), max(link.source, link.target)].add(link.status)
    pairs: dict[str, list[tuple[str, str]]] = {status: [] for status in _WORST_FIRST}
    for pair, found in statuses.items():
        pairs[min(found, key=_WORST_FIRST.index)].append(pair)
    return pairs


def _link(status: str, points: dict[str, Point], pair: tuple[str, str]) -> Markup:
    (x1, y1), (x2, y2) = points[pair[0]], points[pair[1]]
    title = tag("title", f"suspect: {pair[0]} and {pair[1]}") if status == "suspect" else ""
    return tag("line", title, class_=f"link {status}", x1=x1, y1=y1, x2=x2, y2=y2)


def _room_for_labels(spots: Floats, names: list[str]) -> Floats:
    """How large each label can be, as a share of its usual size, before it meets another node."""
    letters = np.mean([min(len(name), _LONGEST_LABEL) for name in names])
    cells = spots / (12 + 7 * letters, 18)
    return np.asarray(KDTree(cells).query(cells, k=2, p=np.inf)[0][:, 1])


def _kind(node: NodeResult) -> str:
    if node.status == "lost":
        return "lost"
    if node.offset is None:
        return "blank"
    return "anchor" if node.role else "plain"


def _node(
    row: int,
    name: str,
    node: NodeResult,
    at: Point,
    radius: float,
    room: float,
    scales: list[_Scale],
) -> Markup:
    kind = _kind(node)
    colours = [scale.colour(part) for scale, part in zip(scales, node.offset or (), strict=False)]
    size = radius if kind == "plain" else max(radius, 7.0)
    label = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
    return tag(
        "g",
        tag("g", _mark(kind, size), tag("text", label, y=-size - 6), class_="mark"),
        class_=f"node {kind}{' tight' if room < 1 else ''}",
        data_room=f"{room:.2g}" if room < 1 else None,
        transform=f"translate({at[0]:.1f} {at[1]:.1f})",
        fill=colours[0] if colours else None,
        data_colours=" ".join(colours) if len(colours) > 1 else None,
        data_row=row,
    )


def _mark(kind: str, size: float) -> Markup:
    if kind == "anchor":
        return tag("rect", x=-size, y=-size, width=2 * size, height=2 * size, rx=size / 4)
    arm = f"{size / 2.4:.1f}"
    cross = tag("path", d=f"M-{arm} -{arm}L{arm} {arm}M-{arm} {arm}L{arm} -{arm}")
    return join(tag("circle", r=size), cross if kind == "lost" else "")


def _legend(space: Space, scales: list[_Scale], present: set[str]) -> Markup:
    titles = axis_names(space)
    options = (tag("option", title) for title in titles)
    chooser = tag("select", *options, id="axis", aria_label="Coordinate to colour by")
    bars = (
        tag(
            "span",
            scale.ends[0],
            tag("i", style=f"background: linear-gradient(90deg, {', '.join(scale.shades[::3])})"),
            scale.ends[1],
            class_="scale",
            hidden="" if axis else None,
        )
        for axis, scale in enumerate(scales)
    )
    keys = (
        tag("span", tag("svg", _sample(kind), viewBox="-12 -9 24 18"), words)
        for kind, words in _KEYS.items()
        if kind in present
    )
    heading = chooser if len(titles) > 1 else tag("b", titles[0])
    return tag("div", tag("span", heading, *bars), *keys, class_="legend")


def _sample(kind: str) -> Markup:
    if kind in _WORST_FIRST:
        return tag("line", class_=f"link {kind}", x1=-11, x2=11)
    return tag("g", _mark(kind, 7.0), class_=f"node {kind}", fill="none")
