"""The result of a run. Offsets and bound are the agents'; sigmas and link tests are added here."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from syncmesh.analysis import verify as verification
from syncmesh.analysis.analysis_options import CheckOptions
from syncmesh.analysis.assess import assess
from syncmesh.analysis.gauge import Gauge, centred
from syncmesh.backends.plan import Outcome
from syncmesh.network.model import Floats, Network
from syncmesh.results.assemble.notices import notices, source_notices
from syncmesh.results.assemble.records import Answer, LazyLinks, explained, finite
from syncmesh.results.assemble.survivors import Survivors
from syncmesh.results.content import (
    Failure,
    LinkResult,
    NodeResult,
    Status,
    Timing,
    Verification,
)
from syncmesh.results.result import Result
from syncmesh.results.verdict import verdict
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import Settings

# On a circle the bound is first order: large residuals flatten the likelihood near its maximum.
_CIRCLE_SLACK = 10.0
# Live clocks are first order in the drift: agents date each row with their starting offsets, and
# the central solver with the final ones. The answers differ by the drift times a few sigmas.
_DRIFT_SLACK = 20.0
# A drift is a small difference of large offsets, so in either solver it inherits their rounding.
_CLOCK_ROUNDINGS = 64
_SIGMAS_IN_OVERTIME = 500
_GRAVEST_FIRST: tuple[Failure, ...] = ("diverged", "max_rounds", "precision")


def result_of_run(
    network: Network,
    settings: Settings,
    outcome: Outcome,
    *,
    backend: str | None = None,
    transport: str | None = None,
    verify: bool = False,
    sigmas: bool | None = None,
    checks: CheckOptions | None = None,
) -> Result:
    checks = checks or CheckOptions(verify=verify, sigmas=sigmas)
    verify, sigmas = checks.verify, checks.sigmas
    instant, live = 0.0 if network.space.clock else None, None
    notes: tuple[str, ...] = ()
    if outcome.sensing:
        from syncmesh.backends.live.final_rows import conclude

        measured = conclude(network, outcome)
        network, outcome = measured.network, measured.outcome
        instant, live = measured.instant, measured.details
        warnings, notes = (*network.warnings, *measured.warnings), tuple(measured.notes)
    else:
        warnings = source_notices(network)

    survivors = Survivors(network, outcome)
    reports = list(survivors.reports.values())
    solvers = [report for report in reports if report.state != "isolated"]
    status, failure, error = _ending(outcome, survivors, solvers)
    result = Result(
        status=status,
        failure=failure,
        name=network.name,
        space=network.space.name,
        method=settings.method,
        stop=settings.stop,
        schedule=settings.schedule,
        tol=settings.tol,
        robust=settings.robust,
        backend=backend,
        transport=None if backend == "sim" else transport,
        emulated=network.truth is not None,
        rounds=max((report.rounds for report in reports), default=0),
        messages=sum(report.messages for report in reports),
        error_bound=_error_bound(solvers) if outcome.ended == "settled" else None,
        instant=instant,
        timing=Timing(
            startup_s=outcome.startup_s, solve_s=outcome.solve_s, simulated_s=outcome.simulated_s
        ),
        warnings=(*warnings, *survivors.notices()),
        notes=notes,
        counters=_counters(reports),
        trace=_trace(reports),
        live=live,
        nodes={},
    )
    if not len(survivors.rows):
        result = _with_nothing_solved(result, network, survivors, outcome)
    else:
        # Diverged offsets may overflow, and what is not finite is reported as unknown.
        with np.errstate(all="ignore"):
            answer = _assess(network, survivors, settings, outcome, sigmas)
            result = _with_answer(result, answer)
            if verify and (answer.finished or status != "interrupted"):
                result = _verified(result, answer, settings)
    return replace(result, verdict=verdict(result, error))


def _ending(
    outcome: Outcome, survivors: Survivors, solvers: Sequence[NodeReport]
) -> tuple[Status, Failure | None, str | None]:
    if outcome.ended == "interrupted":
        return "interrupted", None, None
    if outcome.ended == "timeout":
        return "not_converged", "timeout", None
    if outcome.ended != "settled":
        return "not_converged", "error", outcome.error
    failures = {report.failure for report in solvers if report.state != "converged"}
    if failures:
        known = (failure for failure in _GRAVEST_FIRST if failure in failures)
        return "not_converged", next(known, "error"), "some agents have no final answer"
    if not survivors.reports:
        return "not_converged", "error", "every node was lost"
    if survivors.lost:
        return "degraded", None, None
    if not len(survivors.rows):
        return "not_converged", "error", "no link is usable"
    return "converged", None, None


def _error_bound(solvers: Sequence[NodeReport]) -> float | None:
    bounds = [bound for report in solvers if (bound := finite(report.error_bound)) is not None]
    return max(bounds) if bounds and len(bounds) == len(solvers) else None


def _counters(reports: Sequence[NodeReport]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for report in reports:
        total.update(report.counters)
    return dict(sorted(total.items()))


def _trace(reports: Sequence[NodeReport]) -> tuple[tuple[int, float], ...]:
    traces = (report.trace for report in reports if report.trace)
    slowest = max(traces, key=lambda trace: trace[-1][0], default=())
    return tuple((number, value) for number, value in slowest if finite(value) is not None)


def _with_nothing_solved(
    result: Result, network: Network, survivors: Survivors, outcome: Outcome
) -> Result:
    ids = network.node_ids
    nodes = {
        node: NodeResult(
            status="lost" if node in survivors.lost else "isolated",
            pid=outcome.pids.get(node),
            position=network.positions.get(node),
        )
        for node in ids
    }
    links = [
        LinkResult(source=ids[tail], target=ids[head], status="unused")
        for tail, head in zip(network.tails, network.heads, strict=True)
    ]
    return replace(result, nodes=nodes, links=list(explained(tuple(links), survivors.left_out())))


def _assess(
    whole: Network, survivors: Survivors, settings: Settings, outcome: Outcome, sigmas: bool | None
) -> Answer:
    network, reports = survivors.network, survivors.reports
    unsettled = frozenset(
        node
        for node in network.node_ids
        if node not in reports or reports[node].state not in ("converged", "isolated")
    )
    finished = all(node in reports and reports[node].failure == "precision" for node in unsettled)
    # Whoever interrupts wants to leave now, and unfinished residuals give a wrong noise scale.
    if not finished and (outcome.ended in ("interrupted", "failed") or not network.scale_known):
        sigmas = False
    if outcome.ended == "timeout" and len(network.node_ids) > _SIGMAS_IN_OVERTIME:
        sigmas = False
    offsets = survivors.offsets()
    trust = survivors.trust() if settings.robust else None
    assessment = assess(network, offsets, trust=trust, sigmas=sigmas)
    if network.zero_mean and assessment.undetermined:
        # The agents' mean includes the arbitrary values of these nodes.
        offsets = offsets.copy()
        offsets[[network.index[node] for node in assessment.undetermined]] = np.nan
        offsets = centred(network, Gauge.of(network), offsets)
    return Answer(
        whole=whole,
        solved=network,
        rows=survivors.rows,
        offsets=offsets,
        assessment=assessment,
        trust=trust,
        finished=finished,
        unsettled=unsettled,
        pids=outcome.pids,
        left_out=survivors.left_out(),
    )


def _with_answer(result: Result, answer: Answer) -> Result:
    return replace(
        result,
        fit=answer.fit(),
        warnings=(*result.warnings, *notices(answer), *_rounding_notice(result, answer)),
        nodes=_with_disputes(answer.nodes(), result),
        links=LazyLinks(answer),
    )


def _with_disputes(nodes: dict[str, NodeResult], result: Result) -> dict[str, NodeResult]:
    """Where fixed nodes disagree, a sigma that takes them all to be right would be false."""
    for name, live in result.live["nodes"].items() if result.live else ():
        if live["dispute"] and (sigma := nodes[name].sigma):
            nodes[name].sigma = math.hypot(sigma[0], live["dispute"]), *sigma[1:]
    return nodes


def _rounding(values: Floats, answer: Answer) -> float:
    """The most that rounding such values to float64 moves an offset, in its own sigmas."""
    sigma = answer.assessment.sigma
    steps = np.spacing(np.abs(values)) / 2 / np.where(sigma > 0, sigma, np.nan)
    return float(np.nan_to_num(steps).max())


def _rounding_notice(result: Result, answer: Answer) -> Iterator[str]:
    worst = _rounding(answer.offsets, answer)
    if result.error_bound is not None and result.tol is not None and worst > result.tol:
        yield (
            f"rounding the offsets to float64 moves them by up to {worst:.2g} standard deviations, "
            f"which is more than --tol {result.tol:g} and is not in the bound"
        )


def _allowance(result: Result, answer: Answer) -> float | None:
    """How many sigmas from the central solution the agents may be, without breaking their word."""
    bound, space = result.error_bound, answer.solved.space
    if bound is None:
        return None
    if not space.clock:
        return bound * _CIRCLE_SLACK if space.circles else bound
    largest = np.abs(np.nan_to_num(answer.offsets)).max(axis=0)
    bound += _CLOCK_ROUNDINGS * _rounding(largest, answer)
    return bound if result.live is None else bound + _DRIFT_SLACK * float(largest[1])


def _verified(result: Result, answer: Answer, settings: Settings) -> Result:
    found = verification.verify(
        answer.solved,
        answer.offsets,
        answer.assessment.sigma,
        method=settings.method,
        beta=settings.beta,
        trust=answer.trust,
        error_bound=_allowance(result, answer),
    )
    result = replace(
        result,
        verification=Verification(
            agrees=found.within_bound,
            difference=finite(found.max_difference),
            difference_sigmas=finite(found.max_sigmas),
            worst_node=found.worst_node,
            cost=finite(found.cost),
            central_cost=finite(found.central_cost),
            certified_global=found.certified_global,
        ),
    )
    if found.within_bound is False and result.status in ("converged", "degraded"):
        return replace(result, status="not_converged", failure="verify", error_bound=None)
    return result
