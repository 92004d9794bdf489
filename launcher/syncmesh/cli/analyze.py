"""`syncmesh analyze`."""
# ruff: noqa: B008 (the defaults are frozen)

from typing import TYPE_CHECKING, Annotated

from syncmesh.analysis.analysis_options import AnalyzeOptions
from syncmesh.cli.groups import SOURCE
from syncmesh.cli.study import OWN, JsonFlag, as_json, comment, figure, tree_count
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import print_table, say

if TYPE_CHECKING:
    from syncmesh.analysis.kirchhoff import KirchhoffCheck
    from syncmesh.analysis.overview import Analysis, LabelledFisher
    from syncmesh.analysis.rounds import ExpectedRounds

_SHOWN_ROWS = 20


def analyze(
    source: str,
    /,
    *,
    json: JsonFlag = False,
    options: Annotated[AnalyzeOptions, OWN] = AnalyzeOptions(),
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Show how well a network determines its offsets, and where it is weak.

    Gives the Fisher information, spanning trees, each node's Cramér-Rao sigma, the fit, suspect
    links, bridges, cut nodes and the rounds to expect.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    """
    from syncmesh.analysis.overview import analysis_of
    from syncmesh.inputs.load import load_network

    summary = analysis_of(load_network(source, reading), options)
    comment(summary.warnings, summary.notes)
    if json:
        print(as_json(summary.to_dict()))
        return 0
    _print_facts(summary)
    _print_nodes(summary)
    _print_links(summary)
    if summary.fisher:
        _print_matrices(summary.fisher)
    return 0


def _link(ends: list[str]) -> str:
    return " -> ".join(ends)


def _print_facts(summary: "Analysis") -> None:
    from syncmesh.results.figures import count, names

    sizes = map(
        count,
        (summary.nodes, summary.links, summary.components, summary.cycles),
        ("node", "link", "component", "cycle"),
    )
    emulated = ", emulated measurements" if summary.emulated else ""
    say(f"{summary.name}: {', '.join(sizes)}; space {summary.space}{emulated}")
    say()
    trees = summary.log_spanning_trees
    kind = "trees" if summary.components == 1 else "forests"
    facts = {
        f"spanning {kind}": f"{tree_count(trees)} (log {figure(trees, 7)})",
        f"log weighted {kind}": figure(summary.log_weighted_spanning_trees, 7),
        "log det Fisher": _describe_determinant(summary),
        "fit": _describe_fit(summary),
        "Kirchhoff's laws": summary.kirchhoff and _describe_laws(summary.kirchhoff),
        "suspect links": names([_link(ends) for ends in summary.suspects]) or "none",
        "bridges": names([_link(ends) for ends in summary.bridges]) or "none",
        "cut nodes": names(summary.cut_nodes) or "none",
        "isolated nodes": names(summary.isolated),
        "undetermined nodes": names(summary.undetermined),
        "expected rounds": summary.expected_rounds and _describe_rounds(summary.expected_rounds),
    }
    for label, text in facts.items():
        if text:
            say(f"{label:<22}{text}")


def _describe_determinant(summary: "Analysis") -> str:
    if summary.log_det_fisher is None:
        return "none: some offsets are undetermined"
    text = figure(summary.log_det_fisher, 7)
    if summary.log_det_fisher_tree is not None:
        text += f" in node coordinates, {figure(summary.log_det_fisher_tree, 7)} along a tree"
    return text if summary.scale_known else f"{text} (the weights are only relative)"


def _describe_fit(summary: "Analysis") -> str:
    if not summary.dof:
        return "no redundancy, so nothing can be checked"
    freedom = f"degrees of freedom {summary.dof:,}"
    if not summary.scale_known:
        return f"noise scale {figure(summary.noise_scale)} from the residuals, {freedom}"
    text = f"chi-square {figure(summary.chi_square)}, {freedom}, p = {figure(summary.p_value, 2)}"
    if summary.sigma_factor:
        text += f"; the stated sigmas are about {summary.sigma_factor:.2g} times too small"
    return text


def _describe_laws(check: "KirchhoffCheck") -> str:
    laws = ("voltage", check.voltage), ("current", check.current)
    sums = [f"{law} {misfit:.1e}" for law, misfit in laws if misfit is not None]
    return f"{'hold' if check.holds else 'DO NOT HOLD'} (largest misfit: {', '.join(sums)})"


def _describe_rounds(rounds: "ExpectedRounds") -> str:
    undamped = rounds.undamped_jacobi
    return (
        f"auto {rounds.auto:,}, jacobi {rounds.jacobi:,}, undamped "
        f"{'never (bipartite)' if undamped is None else f'{undamped:,}'}; at tol {rounds.tol:g}"
    )


def _vector(values: list[float | None], digits: int = 4) -> str:
    return " ".join(figure(value, digits) for value in values)


def _size(values: list[float | None]) -> float:
    return max(abs(value or 0.0) for value in values)


def _print_nodes(summary: "Analysis") -> None:
    nodes = list(summary.sigma.items())
    say()
    if len(nodes) > _SHOWN_ROWS:
        say(f"The {_SHOWN_ROWS} least certain nodes (--json has all):")
        nodes = sorted(nodes, key=lambda item: -_size(item[1]))[:_SHOWN_ROWS]
    print_table(["node", "sigma"], ([node, _vector(sigma)] for node, sigma in nodes), right={1})


def _print_links(summary: "Analysis") -> None:
    links = summary.measurements
    say()
    if len(links) > _SHOWN_ROWS:
        say(f"The {_SHOWN_ROWS} links that fit worst (--json has all):")
        links = sorted(links, key=lambda link: (-link.suspect, -_size(link.standardised)))
    rows = (
        [
            _link([link.source, link.target]),
            _vector(link.consistent, 9),
            _vector(link.residual, 3),
            _vector(link.standardised, 3),
            figure(link.redundancy, 2),
            "suspect" if link.suspect else "" if link.redundancy else "impossible to check",
        ]
        for link in links[:_SHOWN_ROWS]
    )
    header = ["link", "consistent part", "residual", "standardised", "redundancy", ""]
    print_table(header, rows, right={1, 2, 3, 4})


def _print_matrices(fisher: "LabelledFisher") -> None:
    for kind, labels, matrix in (
        ("node", fisher.nodes, fisher.node_matrix),
        ("tree", list(map(_link, fisher.tree)), fisher.tree_matrix),
    ):
        parts = len(matrix) // len(labels)
        if parts > 1:
            labels = [f"{label} [{part}]" for label in labels for part in range(parts)]
        say()
        say(f"Fisher information in {kind} coordinates:")
        rows = ([label, *map(figure, row)] for label, row in zip(labels, matrix, strict=True))
        print_table(["", *labels], rows, right=range(1, len(labels) + 1))
