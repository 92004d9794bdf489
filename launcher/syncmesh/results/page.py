"""A result as one HTML page that needs nothing else, and is complete without its script."""

import base64
import hashlib
import heapq
from collections.abc import Iterable, Sequence
from importlib.resources import files

from syncmesh.results.chart import draw_convergence
from syncmesh.results.content import LinkResult, ResultContent
from syncmesh.results.drawing import draw_network
from syncmesh.results.figures import axis_format, axis_names, rounded_up
from syncmesh.results.markup import Markup, join, tag
from syncmesh.results.summary import findings, standing
from syncmesh_agent.spaces.space import Space

_MOST_LINKS = 200


def to_html(result: ResultContent) -> str:
    assets = files("syncmesh.results")
    style, script = ((assets / name).read_text("utf-8") for name in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    body = f"{_body(result)}\n<script>{script}</script>" if result.nodes else _empty_body(result)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"{tag('title', f'{result.name} · syncmesh')}\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def _empty_body(result: ResultContent) -> Markup:
    return tag("main", _header(result))


def _body(result: ResultContent) -> Markup:
    hint = tag("span", "Ctrl + scroll zooms, drag pans, double-click resets", class_="quiet")
    search = Markup('<input id="search" type="search" placeholder="Find a node" aria-label="Find">')
    warnings = tag("ul", *(tag("li", line) for line in result.warnings), id="warnings")
    return tag(
        "main",
        _header(result),
        _tiles(result),
        warnings if result.warnings else "",
        tag(
            "div",
            _card("Network", draw_network(result), extra=hint),
            tag(
                "div",
                _card("Convergence", draw_convergence(result)),
                _card("Largest residuals", _link_table(result)),
                class_="side",
            ),
            class_="columns",
        ),
        _card("Offsets", _node_table(result), extra=search),
        tag("footer", " ".join([*findings(result), *(f"Note: {n}." for n in result.notes)])),
        tag("div", id="tip", hidden=""),
    )


def _header(result: ResultContent) -> Markup:
    facts = {
        "space": result.space,
        "method": result.method + (", robust" if result.robust else ""),
        "backend": result.backend,
        "transport": result.transport,
    }
    return tag(
        "header",
        tag("h1", result.name or "syncmesh"),
        tag("span", result.status.replace("_", " "), id="status", class_=result.status),
        tag("span", " · ".join(f"{k} {v}" for k, v in facts.items() if v), class_="quiet"),
        tag("p", result.verdict, id="verdict"),
    )


def _tiles(result: ResultContent) -> Markup:
    lost = sum(node.status == "lost" for node in result.nodes.values())
    suspect = sum(link.status == "suspect" for link in result.links)
    tiles = {"nodes": f"{len(result.nodes):,}", "measurements": f"{len(result.links):,}"}
    if result.backend != "central":
        bound = result.error_bound
        tiles["rounds"] = f"{result.rounds:,}"
        tiles["messages"] = f"{result.messages:,}"
        tiles["bound, in sigmas"] = "none" if bound is None else rounded_up(bound)
    if (fit := result.fit) and fit.noise_scale is not None:
        tiles["noise per row"] = f"{fit.noise_scale:.3g}"
    elif fit and fit.chi_square is not None and fit.degrees_of_freedom:
        tiles["reduced χ²"] = f"{fit.chi_square / fit.degrees_of_freedom:.3g}"
    alarms = {"suspect links": suspect, "lost nodes": lost}
    tiles |= {title: f"{number:,}" for title, number in alarms.items()}
    cells = (
        tag("div", tag("dt", title), tag("dd", value), class_="bad" if alarms.get(title) else None)
        for title, value in tiles.items()
    )
    return tag("dl", *cells)


def _card(title: str, content: Markup, extra: str = "") -> Markup:
    return tag("section", tag("div", tag("h2", title), extra, class_="top"), content)


def _node_table(result: ResultContent) -> Markup:
    titles = axis_names(Space.parse(result.space))
    formats = [axis_format(result, axis) for axis in range(len(titles))]
    kinds = ["offset", "sigma", *(["truth"] if result.emulated else [])]
    columns = [(axis, kind) for axis in range(len(titles)) for kind in kinds]
    rows = []
    for row, (name, node) in enumerate(result.nodes.items()):
        cells = [tag("td", name)]
        for axis, kind in columns:
            vector = getattr(node, kind)
            cells.append(_number(vector[axis], formats[axis](vector[axis])) if vector else _BLANK)
        cells.append(tag("td", standing(node), class_=node.status))
        rows.append(tag("tr", *cells, id=f"row-{row}"))
    numbers = [titles[axis] if kind == "offset" else kind for axis, kind in columns]
    return _table("nodes", ["node"], numbers, rows)


def _link_table(result: ResultContent) -> Markup:
    worst = heapq.nlargest(
        _MOST_LINKS,
        result.links,
        key=lambda link: (link.status == "suspect", link.standardised or 0.0),
    )
    return _table("links", ["from", "to"], ["sigmas"], map(_link_row, worst))


def _link_row(link: LinkResult) -> Markup:
    size = link.standardised
    residual = ", ".join(f"{part:.3g}" for part in link.residual or ())
    return tag(
        "tr",
        tag("td", link.source),
        tag("td", link.target),
        _BLANK if size is None else _number(size, f"{size:.1f}"),
        tag("td", link.status, class_=link.status),
        title=f"{link.source} to {link.target}: residual {residual or 'unknown'}",
    )


def _number(value: float, shown: str) -> Markup:
    return tag("td", shown, class_="number", data_value=repr(value))


_BLANK = tag("td", "-", class_="number")


def _table(
    name: str, words: Sequence[str], numbers: Sequence[str], rows: Iterable[Markup]
) -> Markup:
    def headings(titles: Sequence[str], kind: str | None = None) -> Markup:
        return join(*(tag("th", tag("button", title), class_=kind) for title in titles))

    head = tag("tr", headings(words), headings(numbers, "number"), headings(["status"]))
    table = tag("table", tag("thead", head), tag("tbody", *rows), id=name)
    return tag("div", table, class_="scroll")
