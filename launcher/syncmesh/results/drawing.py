"""The network as SVG, coloured by offset or by sigma, with its legend."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from scipy.spatial import KDTree

from syncmesh.network.model import Floats
from syncmesh.results.columns import ShownColumn, columns
from syncmesh.results.content import NodeResult, ResultContent
from syncmesh.results.markup import Markup, join, tag
from syncmesh.results.node_positions import Layout, lay_out, typical_gap
from syncmesh.results.pairs import NodePair

_WIDTH, _HEIGHT, _MARGIN = 900, 620, 40
_MOST_LABELS = 60
_LONGEST_LABEL = 22
_SHADES = 64
# Sigmas that are nearly equal must not run through all the colours.
_LEAST_SIGMA_RATIO = 3
_WORST_FIRST = ("suspect", "lossy", "ok", "unchecked", "unused")
_KEYS = {
    "anchor": "fixed or reference",
    "heading": "its own x axis",
    "lost": "lost",
    "blank": "no offset",
    "suspect": "suspect link",
    "lossy": "loses over 10%",
    "unchecked": "cannot be checked",
    "unused": "link not used",
}

Point = tuple[float, float]


class _Scale:
    """Colours for one column. A circle's colours wrap, and sigmas go by their logarithm."""

    def __init__(self, result: ResultContent, column: ShownColumn) -> None:
        self.column = column
        self.title = column.title
        values = [value for value in map(column.of, result.nodes.values()) if value is not None]
        palette = colormaps["twilight" if column.circular else "viridis"]
        if column.kind == "sigma":
            values, palette = [value for value in values if value > 0], colormaps["YlOrRd"]
            self.title = f"sigma of {column.subject}"
        self.low, self.high = min(values, default=0.0), max(values, default=0.0)
        if column.kind == "sigma":
            self.high = max(self.high, _LEAST_SIGMA_RATIO * self.low)
        self.ends = column.show(self.low), column.show(self.high)
        if column.circular:
            self.low, self.high, self.ends = -math.pi, math.pi, ("-π", "π")
        self.shades = [to_hex(colour) for colour in palette(np.linspace(0, 1, _SHADES))]

    def colour(self, node: NodeResult) -> str:
        value, low, high = self.column.of(node), self.low, self.high
        if value is None:
            return "none"
        if self.column.kind == "sigma" and low > 0:
            value, low, high = (math.log(max(part, low)) for part in (value, low, high))
        share = (value - low) / (high - low) if high > low else 0.5
        return self.shades[round(min(1.0, max(0.0, share)) * (_SHADES - 1))]


def _scales(result: ResultContent, *, sigma_first: bool) -> list[_Scale]:
    """The first is shown at first. A live offset says little, and a pose shows by its place."""
    known = any(any(node.sigma or ()) for node in result.nodes.values())
    kinds = ["offset", "sigma"][:: -1 if sigma_first else 1] if known else ["offset"]
    every = columns(result)
    return [_Scale(result, column) for kind in kinds for column in every if column.kind == kind]


def draw_network(result: ResultContent, links: Sequence[NodePair]) -> Markup:
    layout = lay_out(result, _WIDTH - 2 * _MARGIN, _HEIGHT - 2 * _MARGIN)
    scales = _scales(result, sigma_first=bool(result.live or layout.scale))
    spots = layout.points + _MARGIN
    headings = [None] * len(spots) if layout.headings is None else layout.headings.tolist()
    points = {name: (x, y) for name, (x, y) in zip(result.nodes, spots.tolist(), strict=True)}
    radius = min(15.0, 130 / math.sqrt(len(points)), max(4.0, 0.22 * typical_gap(spots)))
    rooms = _room_for_labels(spots, list(points)).tolist()
    pairs: dict[str, list[tuple[str, str]]] = {standing: [] for standing in _WORST_FIRST}
    for link in links:
        pairs[link.standing].append((link.worst.source, link.worst.target))
    crowded = len(points) > _MOST_LABELS
    # Later parts cover earlier ones, and nothing may hide what the reader came to find.
    order = sorted(enumerate(result.nodes.items()), key=lambda item: _kind(item[1][1]) != "plain")
    sound = [_link(kind, points, pair) for kind in _WORST_FIRST[:0:-1] for pair in pairs[kind]]
    halos = [_link("halo", points, pair) for pair in pairs["suspect"]]
    suspects = [_link("suspect", points, pair) for pair in pairs["suspect"]]
    nodes = [
        _node(row, name, node, points[name], radius, rooms[row], scales, headings[row])
        for row, (name, node) in order
    ]
    picture = tag(
        "svg",
        *sound,
        *halos,
        *(nodes + suspects if crowded else suspects + nodes),
        _ruler(layout, result.unit),
        id="network",
        viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        class_="crowded" if crowded else "labelled",
        role="img",
        aria_label="The network",
        data_labels=_MOST_LABELS,
    )
    present = {*map(_kind, result.nodes.values()), *(status for status in pairs if pairs[status])}
    present |= set() if layout.headings is None else {"heading"}
    return join(picture, _legend(scales, present))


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
    heading: Sequence[float] | None,
) -> Markup:
    kind = _kind(node)
    colours = [scale.colour(node) for scale in scales] if node.offset else []
    size = radius if kind == "plain" else max(radius, 7.0)
    label = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
    return tag(
        "g",
        tag(
            "g",
            _mark(kind, size),
            _pointer(heading, size),
            tag("text", label, y=-size - 6),
            class_="mark",
        ),
        class_=f"node {kind}{' tight' if room < 1 else ''}",
        data_room=f"{room:.2g}" if room < 1 else None,
        transform=f"translate({at[0]:.1f} {at[1]:.1f})",
        fill=colours[0] if colours else None,
        data_colours=" ".join(colours) if len(colours) > 1 else None,
        data_row=row,
    )


def _pointer(heading: Sequence[float] | None, size: float) -> str:
    if not heading or not any(heading):
        return ""
    length = max(2.4 * size, 9.0)
    return tag("line", class_="heading", x2=length * heading[0], y2=length * heading[1])


def _ruler(layout: Layout, unit: str | None) -> str:
    """A round length, of about an eighth of the page."""
    if not layout.scale or not 0 < (rough := _WIDTH / 8 / layout.scale) < math.inf:
        return ""
    power = 10.0 ** math.floor(math.log10(rough))
    length = max((step * power for step in (2, 5) if step * power <= rough), default=power)
    right, y = 10 + length * layout.scale, _HEIGHT - 8
    words = f"{length:g} {unit or ('unit' if length == 1 else 'units')}"
    label = tag("text", f"{words} · {layout.axes[0]} →, {layout.axes[1]} ↑", x=right + 8, y=y + 4)
    return tag("g", tag("line", x1=10, x2=right, y1=y, y2=y), label, id="ruler")


def _mark(kind: str, size: float) -> Markup:
    if kind == "anchor":
        return tag("rect", x=-size, y=-size, width=2 * size, height=2 * size, rx=size / 4)
    arm = f"{size / 2.4:.1f}"
    cross = tag("path", d=f"M-{arm} -{arm}L{arm} {arm}M-{arm} {arm}L{arm} -{arm}")
    return join(tag("circle", r=size), cross if kind == "lost" else "")


def _legend(scales: list[_Scale], present: set[str]) -> Markup:
    titles = [scale.title for scale in scales]
    options = (tag("option", title) for title in titles)
    chooser = tag("select", *options, id="axis", aria_label="What to colour by")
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
    if kind == "heading":
        return tag("g", tag("circle", r=4), _pointer((1.0, 0.0), 4.5), class_="node", fill="none")
    if kind in _WORST_FIRST:
        return tag("line", class_=f"link {kind}", x1=-11, x2=11)
    return tag("g", _mark(kind, 7.0), class_=f"node {kind}", fill="none")
