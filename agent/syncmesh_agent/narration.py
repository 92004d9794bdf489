"""A node's report, in words."""

import logging

from syncmesh_agent.protocol.node_report import NodeReport

_log = logging.getLogger(__name__)

_FAILURES = {
    "max_rounds": "the limit on rounds was reached",
    "precision": "the tolerance is below what float64 can reach",
    "diverged": "the iteration diverged",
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
    failure = [_FAILURES.get(report.failure, report.failure)] if report.failure else []
    absent = report.missing.items()
    return failure + [f"without {peer} ({_ABSENCES.get(why, why)})" for peer, why in absent]


class Narrator:
    """Logs changes of state. A tracking node's solves, which all end alike, count as one."""

    def __init__(self) -> None:
        self._told: dict[bool, object] = {}

    def __call__(self, report: NodeReport) -> None:
        gist = report.state, report.failure, report.root, report.degraded, report.missing
        if gist != self._told.get(report.final):
            self._told[report.final] = gist
            _log.info("%s", describe(report))
