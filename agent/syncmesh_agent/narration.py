"""A node's report, in words."""

import logging
from collections.abc import Mapping
from typing import Any

from syncmesh_agent.protocol.node_report import NodeReport

_log = logging.getLogger(__name__)

_FAILURES = {
    "max_rounds": "the limit on rounds was reached",
    "precision": "the tolerance is below what float64 can reach",
    "diverged": "the iteration diverged",
    "error": "another node met a bug or a bad message; see its log",
}
_ABSENCES = {
    "silent": "silent",
    "one_way": "heard in one direction only",
    "weak": "too few messages arrive",
    "on_trial": "its delivery is being measured",
    "probation": "it comes and goes, and is on probation",
    "mismatch": "its settings or measurements differ",
    "unmeasured": "no measurement",
}


def describe(report: NodeReport) -> str:
    words = report.state.replace("_", " ")
    if report.state in ("converged", "not_converged"):
        words += f" after {report.rounds} rounds"
    if report.state == "converged" and report.error_bound is not None:
        words += f", error bound {report.error_bound:.2g} sigma"
    if report.state == "converged" and report.gauge == "root":
        words += f", relative to {report.root}"
    if report.awaited and not report.final:
        words += f", with no answer from {', '.join(report.awaited)}"
    if report.degraded and not report.missing:
        words += "; a link elsewhere is missing"
    return "; ".join([words, *describe_trouble(report)])


def describe_trouble(report: NodeReport) -> list[str]:
    failure = (
        [report.fault or _FAILURES.get(report.failure, report.failure)] if report.failure else []
    )
    absent = report.missing.items()
    return failure + [f"without {peer} ({_ABSENCES.get(why, why)})" for peer, why in absent]


def describe_reading(reading: Mapping[str, Any]) -> str:
    """Without the numbers, so that it stays the same for as long as all is well."""
    if reading["state"] == "waiting":
        return "no offset yet"
    if reading["state"] == "holdover":
        return "in holdover: no news comes, so the offset is extrapolated"
    return f"tracking {reading['root']}, {'anchored' if reading['anchored'] else 'not anchored'}"


def shortfall(reading: Mapping[str, Any], tol: float, tol_name: str) -> str:
    """What keeps a reading from being anchored with a sigma under `tol`; empty if nothing does."""
    if reading["offset"] is None:
        return "the node has no offset yet"
    if not reading.get("anchored", reading["state"] == "tracking"):
        return "no route leads to the reference"
    # A clock's second coordinate is its drift.
    sigma = reading["sigma"][0] if reading["space"] == "clock" else max(reading["sigma"])
    return "" if sigma < tol else f"sigma is {sigma:.2g}, and {tol_name} is {tol:g}"


class Narrator:
    """Logs changes of state. A tracking node's solves, which all end alike, count as one."""

    def __init__(self) -> None:
        self._told: dict[bool, object] = {}

    def __call__(self, report: NodeReport) -> bool:
        """True if the report was news."""
        gist = report.state, report.failure, report.root, report.degraded, report.missing
        if gist == self._told.get(report.final):
            return False
        self._told[report.final] = gist
        _log.info("%s", describe(report))
        return True
