"""A result on the terminal: warnings, the table of offsets, the fit and the verdict."""

import sys
from collections.abc import Callable, Mapping
from itertools import islice

from syncmesh.memory import no_collections
from syncmesh.results.content import Fit, NodeResult, ResultContent, Verification
from syncmesh.results.figures import axis_format, axis_names, count
from syncmesh.results.terminal import print_table, say
from syncmesh_agent.spaces.space import Space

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
        lines.append(f"The offsets are those at time {result.instant:.16g}.")
    if result.live and (tracking := result.live.get("tracking")):
        lines.append(_describe_tracking(tracking))
    if result.fit:
        lines.append(_describe_fit(result.fit))
    if result.verification:
        lines.append(_describe_verification(result.verification))
    return lines


def standing(node: NodeResult) -> str:
    """A node's status, or its role if all is well."""
    return node.role if node.role and node.status == "converged" else node.status.replace("_", " ")


@no_collections()
def _print_offsets(result: ResultContent, shown: int) -> None:
    nodes = dict(islice(result.nodes.items(), shown))
    header, columns = ["node"], [list(nodes)]
    for axis, title in enumerate(axis_names(Space.parse(result.space))):
        show = axis_format(result, axis)
        offsets = [_offset(node, axis, show) for node in nodes.values()]
        pairs = zip(nodes.values(), offsets, strict=True)
        sigmas = [show(n.sigma[axis]) if n.sigma and text != "-" else "" for n, text in pairs]
        columns.append(offsets)
        header.append(title)
        if any(sigmas):
            width = max(map(len, sigmas))
            columns.append([sigma and f"± {sigma:>{width}}" for sigma in sigmas])
            header.append("± sigma")
        if result.emulated and result.space in ("real", "phase"):
            columns.append([show(node.truth[0]) if node.truth else "-" for node in nodes.values()])
            header.append("truth")
    columns.append([standing(node) for node in nodes.values()])
    numbers = range(1, len(header))
    print_table([*header, "status"], zip(*columns, strict=True), right=numbers)


def _offset(node: NodeResult, axis: int, show: Callable[[float], str]) -> str:
    """An unfinished node's zero would pass for an answer."""
    if not node.offset:
        return "-"
    text = show(node.offset[axis])
    return "-" if node.status == "not_converged" and not float(text) else text


def _describe_tracking(figures: Mapping[str, float]) -> str:
    line = (
        f"Tracking: {figures['available']:.2%} of {count(int(figures['reads']), 'read')} "
        "had an answer under 5 s old."
    )
    if "rms_error" not in figures:
        return line
    return (
        f"{line} Their error was {figures['rms_error']:.2g} RMS and {figures['worst_error']:.2g} "
        f"at worst, and {figures['covered']:.1%} were within 1.96 sigma."
    )


def _describe_fit(fit: Fit) -> str:
    if not fit.degrees_of_freedom:
        return "Fit: no measurement is redundant, so none can be checked."
    freedom = f"{count(fit.degrees_of_freedom, 'degree')} of freedom"
    if fit.noise_scale is not None:
        return f"Fit: the residuals give a noise of {fit.noise_scale:.3g} per row, on {freedom}."
    if fit.chi_square is None:
        return f"Fit: chi-square is beyond float64, on {freedom}."
    size = f"{fit.chi_square:,.1f}" if 10 <= fit.chi_square < 1e9 else f"{fit.chi_square:.3g}"
    chance = "" if fit.p_value is None else f" (p = {fit.p_value:.2g})"
    return f"Fit: chi-square {size} on {freedom}{chance}."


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
