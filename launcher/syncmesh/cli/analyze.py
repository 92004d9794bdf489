"""`syncmesh analyze`."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from syncmesh.cli.groups import SOURCE
from syncmesh.cli.study import as_json, check_positive, figure, load_and_warn, tree_count
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import print_table, say

_SHOWN_ROWS = 20

Summary = dict[str, Any]


def analyze(
    source: str,
    /,
    *,
    json: Annotated[bool, Parameter(negative=())] = False,
    matrices: Annotated[bool, Parameter(negative=())] = False,
    covariance: Path | None = None,
    tol: float = 1e-3,
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Show how well a network determines its offsets, and where it is weak.

    Gives the Fisher information, spanning trees, each node's Cramér-Rao sigma, the fit, suspect
    links, bridges, cut nodes and the rounds to expect.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    json
        Print everything as JSON, with every node and link.
    matrices
        Add the Fisher matrices, in node and in spanning-tree coordinates.
    covariance
        A file with the full covariance of noise that is correlated across links.
    tol
        The tolerance that the expected rounds are for.
    """
    from syncmesh.analysis.covariance import read_covariance
    from syncmesh.analysis.overview import overview

    check_positive("--tol", tol)
    network = load_and_warn(source, reading)
    matrix = None if covariance is None else read_covariance(covariance, network)
    summary = overview(network, tol=tol, covariance=matrix, matrices=matrices)
    if json:
        print(as_json(summary))
        return 0
    _print_facts(summary)
    _print_nodes(summary)
    _print_links(summary)
    if matrices:
        _print_matrices(summary["fisher"])
    return 0


def _link(ends: list[str]) -> str:
    return " -> ".join(ends)


def _print_facts(summary: Summary) -> None:
    from syncmesh.results.figures import count, names

    sizes = [count(summary[f"{noun}s"], noun) for noun in ("node", "link", "component", "cycle")]
    emulated = ", emulated measurements" if summary["emulated"] else ""
    say(f"{summary['name']}: {', '.join(sizes)}; space {summary['space']}{emulated}")
    say()
    trees = summary["log_spanning_trees"]
    kind = "trees" if summary["components"] == 1 else "forests"
    facts = {
        f"spanning {kind}": f"{tree_count(trees)} (log {figure(trees, 7)})",
        f"log weighted {kind}": figure(summary["log_weighted_spanning_trees"], 7),
        "log det Fisher": _describe_determinant(summary),
        "fit": _describe_fit(summary),
        "Kirchhoff's laws": _describe_laws(summary["kirchhoff"]),
        "suspect links": names([_link(ends) for ends in summary["suspects"]]) or "none",
        "bridges": names([_link(ends) for ends in summary["bridges"]]) or "none",
        "cut nodes": names(summary["cut_nodes"]) or "none",
        "isolated nodes": names(summary["isolated"]),
        "undetermined nodes": names(summary["undetermined"]),
        "expected rounds": _describe_rounds(summary["expected_rounds"]),
    }
    for label, text in facts.items():
        if text:
            say(f"{label:<22}{text}")


def _describe_determinant(summary: Summary) -> str:
    if summary["log_det_fisher"] is None:
        return "none: some offsets are undetermined"
    text = figure(summary["log_det_fisher"], 7)
    if summary["log_det_fisher_tree"] is not None:
        text += f" in node coordinates, {figure(summary['log_det_fisher_tree'], 7)} along a tree"
    return text if summary["scale_known"] else f"{text} (with unit weights)"


def _describe_fit(summary: Summary) -> str:
    if not summary["dof"]:
        return "no redundancy, so nothing can be checked"
    freedom = f"degrees of freedom {summary['dof']:,}"
    if not summary["scale_known"]:
        return f"noise scale {figure(summary['noise_scale'])} from the residuals, {freedom}"
    return f"chi-square {figure(summary['chi_square'])}, {freedom}, p = {summary['p_value']:.2g}"


def _describe_laws(check: Summary) -> str:
    sums = [f"{law} {check[law]:.1e}" for law in ("voltage", "current") if check[law] is not None]
    return f"{'hold' if check['holds'] else 'DO NOT HOLD'} (largest misfit: {', '.join(sums)})"


def _describe_rounds(rounds: Summary) -> str:
    undamped = rounds["undamped_jacobi"]
    return (
        f"auto {rounds['auto']:,}, jacobi {rounds['jacobi']:,}, undamped "
        f"{'never (bipartite)' if undamped is None else f'{undamped:,}'}; at tol {rounds['tol']:g}"
    )


def _vector(values: list[float | None], digits: int = 4) -> str:
    return " ".join(figure(value, digits) for value in values)


def _size(values: list[float | None]) -> float:
    return max(abs(value or 0.0) for value in values)


def _print_nodes(summary: Summary) -> None:
    nodes = list(summary["sigma"].items())
    say()
    if len(nodes) > _SHOWN_ROWS:
        say(f"The {_SHOWN_ROWS} least certain nodes (--json has all):")
        nodes = sorted(nodes, key=lambda item: -_size(item[1]))[:_SHOWN_ROWS]
    print_table(["node", "sigma"], ([node, _vector(sigma)] for node, sigma in nodes), right={1})


def _print_links(summary: Summary) -> None:
    links = summary["measurements"]
    say()
    if len(links) > _SHOWN_ROWS:
        say(f"The {_SHOWN_ROWS} links that fit worst (--json has all):")
        links = sorted(links, key=lambda link: (-link["suspect"], -_size(link["standardised"])))
    rows = (
        [
            _link([link["from"], link["to"]]),
            _vector(link["consistent"], 9),
            _vector(link["residual"], 3),
            _vector(link["standardised"], 3),
            figure(link["redundancy"], 2),
            "suspect" if link["suspect"] else "" if link["redundancy"] else "impossible to check",
        ]
        for link in links[:_SHOWN_ROWS]
    )
    header = ["link", "consistent part", "residual", "standardised", "redundancy", ""]
    print_table(header, rows, right={1, 2, 3, 4})


def _print_matrices(fisher: Summary) -> None:
    for kind, labels in (("node", fisher["nodes"]), ("tree", list(map(_link, fisher["tree"])))):
        matrix = fisher[f"{kind}_matrix"]
        parts = len(matrix) // len(labels)
        if parts > 1:
            labels = [f"{label} [{part}]" for label in labels for part in range(parts)]
        say()
        say(f"Fisher information in {kind} coordinates:")
        rows = ([label, *map(figure, row)] for label, row in zip(labels, matrix, strict=True))
        print_table(["", *labels], rows, right=range(1, len(labels) + 1))
