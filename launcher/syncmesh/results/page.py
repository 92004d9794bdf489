"""A result as one HTML page that needs nothing else, and is complete without its script."""

import base64
import hashlib
import heapq
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files

from syncmesh.results.chart import draw_convergence
from syncmesh.results.columns import ShownColumn, columns, show_error
from syncmesh.results.content import ResultContent
from syncmesh.results.drawing import draw_network
from syncmesh.results.emulation import emulated_parts
from syncmesh.results.figures import rounded_up
from syncmesh.results.markup import Markup, join, tag
from syncmesh.results.pairs import NodePair, node_pairs
from syncmesh.results.summary import findings, standing
from syncmesh.results.time_charts import draw_history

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
    banner = emulated_parts(result)
    warnings = [tag("li", line) for line in result.warnings if line not in banner]
    emulated = "; ".join(banner)
    pairs, history = node_pairs(result), (result.live or {}).get("history")
    return tag(
        "main",
        tag("p", tag("b", "Emulated data"), f" · {emulated}", id="emulated") if emulated else "",
        _header(result),
        _tiles(result, pairs),
        tag("ul", *warnings, id="warnings") if warnings else "",
        _card("Over time", draw_history(result, history)) if history else "",
        tag(
            "div",
            _card("Network", draw_network(result, pairs), extra=hint),
            tag(
                "div",
                _card("The last solve" if result.live else "Convergence", draw_convergence(result)),
                _card("Links, worst first", _link_table(result, pairs)),
                class_="side",
            ),
            class_="columns live" if result.live else "columns",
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


def _tiles(result: ResultContent, pairs: Sequence[NodePair]) -> Markup:
    lost = sum(node.status == "lost" for node in result.nodes.values())
    suspect = sum(pair.standing == "suspect" for pair in pairs)
    tiles = {"nodes": f"{len(result.nodes):,}", "links": f"{len(pairs):,}"}
    if result.live:
        sigmas = [node.sigma[0] for node in result.nodes.values() if node.sigma]
        tiles["largest sigma"] = show_error(result, max(sigmas)) if sigmas else "none"
        if tracking := result.live.get("tracking"):
            tiles["available"] = f"{tracking['available']:.2%}"
    elif len(result.links) > len(pairs):
        tiles["measurements"] = f"{len(result.links):,}"
    if result.backend != "central" and not result.live:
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
    def title(column: ShownColumn) -> str:
        return f"sigma {column.title}" if column.kind == "sigma" != column.title else column.title

    numbers = columns(result)
    rows = [
        tag(
            "tr",
            tag("td", name),
            *(_number(column.of(node), column.show) for column in numbers),
            tag("td", standing(node), class_=node.status),
            id=f"row-{row}",
        )
        for row, (name, node) in enumerate(result.nodes.items())
    ]
    return _table("nodes", ["node"], list(map(title, numbers)), rows)


def _link_table(result: ResultContent, pairs: Sequence[NodePair]) -> Markup:
    def badness(pair: NodePair) -> tuple[bool, float, float]:
        lost = float(pair.standing == "unused") if pair.delivery is None else 1 - pair.delivery
        return (
            pair.standing == "suspect",
            lost * (pair.standing != "ok"),
            pair.worst.standardised or 0.0,
        )

    def row(pair: NodePair) -> Markup:
        link = pair.worst
        figures = [_number(link.standardised, "{:.1f} \N{GREEK SMALL LETTER SIGMA}".format)]
        if result.live:
            figures.append(_number(pair.sigma, lambda sigma: show_error(result, sigma)))
            figures.append(_number(pair.delivery, "{:.0%}".format))
        facts = [
            f"residual {', '.join(f'{part:.3g}' for part in link.residual or ()) or 'unknown'}"
        ]
        facts += [f"line {link.line}"] if link.line else []
        facts += [f"the worst of {pair.rows:,} rows"] if pair.rows > 1 else []
        return tag(
            "tr",
            tag("td", link.source),
            tag("td", link.target),
            *figures,
            tag("td", (link.left_out or pair.standing).replace("_", " "), class_=pair.standing),
            title=f"{link.source} to {link.target}: {'; '.join(facts)}",
        )

    numbers = ["residual", *(["sigma", "arrive"] if result.live else [])]
    worst = heapq.nlargest(_MOST_LINKS, pairs, key=badness)
    return _table("links", ["from", "to"], numbers, map(row, worst))


def _number(value: float | None, show: Callable[[float], str]) -> Markup:
    if value is None:
        return tag("td", "-", class_="number")
    return tag("td", show(value), class_="number", data_value=repr(value))


def _table(
    name: str, words: Sequence[str], numbers: Sequence[str], rows: Iterable[Markup]
) -> Markup:
    def headings(titles: Sequence[str], kind: str | None = None) -> Markup:
        return join(*(tag("th", tag("button", title), class_=kind) for title in titles))

    head = tag("tr", headings(words), headings(numbers, "number"), headings(["status"]))
    table = tag("table", tag("thead", head), tag("tbody", *rows), id=name)
    return tag("div", table, class_="scroll")
