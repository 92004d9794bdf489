"""A result on the terminal: warnings, the table of offsets, the fit and the verdict."""

import sys
from collections.abc import Iterable
from itertools import islice
from operator import attrgetter

from syncmesh.backends.live.details import TrackingFigures
from syncmesh.memory import no_collections
from syncmesh.quantities import iso_instant
from syncmesh.results.columns import ShownColumn, columns, seconds_in_time_unit, show_error
from syncmesh.results.content import Fit, NodeResult, ResultContent, Verification
from syncmesh.results.figures import count
from syncmesh.results.terminal import print_table, say

_SCREEN_ROWS = 60


def print_result(result: ResultContent) -> None:
    if any(node.offset or node.status == "lost" for node in result.nodes.values()):
        shown = _SCREEN_ROWS if sys.stdout.isatty() else len(result.nodes)
        _print_offsets(result, shown)
        if (hidden := len(result.nodes) - shown) > 0:
            say(f"... and {count(hidden, 'more node')}: save them with --out, or use a pipe")
        say()
    for line in (*findings(result), result.verdict):
        say(line)


def findings(result: ResultContent) -> list[str]:
    lines = []
    if result.instant is not None:
        lines.append(_describe_instant(result, result.instant))
    if result.live and (tracking := result.live.get("tracking")):
        lines.append(_describe_tracking(result, tracking))
    if result.fit:
        lines.append(_describe_fit(result.fit, result.unit))
    if result.verification:
        lines.append(_describe_verification(result.verification))
    return lines


def standing(node: NodeResult) -> str:
    """A node's status, or its role if all is well."""
    return node.role if node.role and node.status == "converged" else node.status.replace("_", " ")


@no_collections()
def _print_offsets(result: ResultContent, shown: int) -> None:
    nodes = dict(islice(result.nodes.items(), shown))
    header, table = ["node"], [list(nodes)]
    every = columns(result)
    one_coordinate = sum(column.kind == "offset" for column in every) == 1
    # An unfinished node's zero would pass for an answer.
    answers = [
        None if node.status == "not_converged" and not any(node.offset or ()) else node
        for node in nodes.values()
    ]
    for column in every:
        if column.kind == "sigma" and any(sigmas := _cells(column, answers, "")):
            width = max(map(len, sigmas))
            table.append([sigma and f"± {sigma:>{width}}" for sigma in sigmas])
            header.append(f"± {column.title}")
        elif column.kind == "offset" or (column.kind == "truth" and one_coordinate):
            table.append(
                _cells(column, answers if column.kind == "offset" else nodes.values(), "-")
            )
            header.append(column.title)
    table.append([standing(node) for node in nodes.values()])
    print_table([*header, "status"], zip(*table, strict=True), right=range(1, len(header)))


def _cells(column: ShownColumn, nodes: Iterable[NodeResult | None], blank: str) -> list[str]:
    show, axis, vector_of = column.show, column.axis, attrgetter(column.kind)
    return [show(found[axis]) if node and (found := vector_of(node)) else blank for node in nodes]


def _describe_instant(result: ResultContent, instant: float) -> str:
    number = f"time {instant:.16g}"
    date = iso_instant(instant) if seconds_in_time_unit(result) == 1 else None
    return f"The offsets are those at {f'{date} ({number})' if date else number}."


def _describe_tracking(result: ResultContent, figures: TrackingFigures) -> str:
    line = (
        f"Tracking: {figures['available']:.2%} of {count(figures['reads'], 'read')} "
        "had an answer under 5 s old."
    )
    if "rms_error" not in figures:
        return line
    rms, worst = (show_error(result, figures[key]) for key in ("rms_error", "worst_error"))
    return (
        f"{line} Their error was {rms} RMS and {worst} at worst, and "
        f"{figures['covered']:.1%} were within 1.96 sigma."
    )


def _describe_fit(fit: Fit, unit: str | None) -> str:
    if not fit.degrees_of_freedom:
        return "Fit: no measurement is redundant, so none can be checked."
    freedom = f"{count(fit.degrees_of_freedom, 'degree')} of freedom"
    if fit.noise_scale is not None:
        noise = f"{fit.noise_scale:.3g} {unit or ''}".rstrip()
        return f"Fit: the residuals give a noise of {noise} per row, on {freedom}."
    if fit.chi_square is None:
        return f"Fit: chi-square is beyond float64, on {freedom}."
    size = f"{fit.chi_square:,.1f}" if 10 <= fit.chi_square < 1e9 else f"{fit.chi_square:.3g}"
    chance = "" if fit.p_value is None else f" (p = {fit.p_value:.2g})"
    rescaled = f" All sigmas are multiplied by {fit.rescaled_by:.3g}." if fit.rescaled_by else ""
    return f"Fit: chi-square {size} on {freedom}{chance}.{rescaled}"


def _describe_verification(check: Verification) -> str:
    if check.difference is None:
        return "Verify: there are no offsets to compare."
    line = f"Verify: the central solution differs by at most {check.difference:.2g}"
    if check.difference_sigmas is not None:
        line += f" ({check.difference_sigmas:.2g} standard deviations)"
    line += {True: ", as promised.", False: ", MORE THAN PROMISED.", None: "."}[check.agrees]
    if check.agrees is False and check.cost is not None and check.central_cost is not None:
        line += f" The cost is {check.cost:.6g} here and {check.central_cost:.6g} there."
    if check.certified_global:
        return f"{line} The maximum is certified global."
    if check.certified_global is False:
        return f"{line} The maximum could not be certified global, though it may be."
    return line
