"""The result of a run. Offsets and bound are the agents'; sigmas and link tests are added here."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from syncmesh.analysis.analysis_options import CheckOptions
from syncmesh.analysis.assess import assess
from syncmesh.analysis.controls import offsets_with_marks, with_marks
from syncmesh.analysis.gauge import Gauge, centred
from syncmesh.backends.plan import Outcome
from syncmesh.network.model import Floats, Network
from syncmesh.results.assemble.notices import distant_zero, notices, robust_flags, source_notices
from syncmesh.results.assemble.records import Answer, LazyLinks, explained, finite
from syncmesh.results.assemble.survivors import Survivors
from syncmesh.results.assemble.verified import (
    in_sigmas,
    on_a_saddle,
    second_opinion,
    verified,
    with_opinion,
)
from syncmesh.results.content import (
    Failure,
    LinkResult,
    NodeResult,
    Status,
    Timing,
)
from syncmesh.results.result import Result
from syncmesh.results.verdict import verdict
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import Settings

_SIGMAS_IN_OVERTIME = 500
_GRAVEST_FIRST: tuple[Failure, ...] = ("error", "diverged", "max_rounds", "precision")


def result_of_run(
    network: Network,
    settings: Settings,
    outcome: Outcome,
    *,
    backend: str | None = None,
    transport: str | None = None,
    checks: CheckOptions,
) -> Result:
    asked = checks.instant(network)
    instant, live = 0.0 if network.space.timed else None, None
    notes = network.notes
    if outcome.sensing:
        from syncmesh.backends.live.final_rows import conclude

        measured = conclude(network, outcome)
        network, outcome = replace(measured.network, row_labels=None), measured.outcome
        instant, live = measured.instant, measured.details
        warnings, notes = (*network.warnings, *measured.warnings), (*notes, *measured.notes)
    else:
        warnings = (*source_notices(network), *(distant_zero(network) if asked is None else ()))
    later = 0.0 if asked is None or instant is None else asked - instant

    survivors = Survivors(network, outcome)
    reports = list(survivors.reports.values())
    solvers = [report for report in reports if report.state != "isolated"]
    status, failure, error = _ending(outcome, survivors, solvers)
    result = Result(
        status=status,
        failure=failure,
        name=network.name,
        space=network.space.name,
        unit=network.unit,
        time_unit=network.time_unit,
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
        instant=asked if later else instant,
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
            answer = _assess(network, survivors, settings, outcome, checks, later)
            result = _with_answer(result, answer)
            if on_a_saddle(result, answer):
                result = replace(result, status="not_converged", failure="error", error_bound=None)
                error = "the agents stopped on a saddle, not a maximum; use `syncmesh solve`"
            if opinion := second_opinion(result, answer, checks.verify):
                result = with_opinion(result, opinion, checks.verify)
            if checks.verify and (answer.finished or status != "interrupted"):
                result = verified(result, answer, settings, opinion)
            result = _with_rescaled_bound(result, answer)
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
        faults = (f"node {report.id}: {report.fault}" for report in solvers if report.fault)
        return (
            "not_converged",
            next(known, "error"),
            next(faults, "some agents have no final answer"),
        )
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
    whole: Network,
    survivors: Survivors,
    settings: Settings,
    outcome: Outcome,
    checks: CheckOptions,
    later: float,
) -> Answer:
    network, reports, sigmas = survivors.network, survivors.reports, checks.sigmas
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
    marked = with_marks(network)
    offsets = offsets_with_marks(marked, survivors.offsets())
    trust = None
    if settings.robust:
        trust = np.r_[survivors.trust(), np.ones(len(marked.tails) - len(network.tails))]
    assessment = assess(marked, offsets, trust=trust, sigmas=sigmas, instant=later)
    if network.zero_mean and assessment.undetermined:
        offsets = _without_in_mean(marked, offsets, assessment.undetermined)
    return Answer(
        whole=whole,
        solved=network,
        marked=marked,
        rescale=checks.rescale,
        later=later,
        rows=survivors.rows,
        offsets=offsets,
        assessment=assessment,
        trust=trust,
        finished=finished,
        unsettled=unsettled,
        pids=outcome.pids,
        left_out=survivors.left_out(),
    )


def _without_in_mean(network: Network, offsets: Floats, undetermined: Sequence[str]) -> Floats:
    """No agent knows that a clock is undetermined, so its arbitrary value is in their mean."""
    gauge, nodes = Gauge.of(network), [network.index[node] for node in undetermined]
    known = offsets.copy()
    known[nodes] = np.nan
    spoilt = np.isin(
        network.component_labels, network.component_labels[nodes][gauge.in_mean[nodes]]
    )
    return np.where(spoilt[:, None], centred(network, gauge, known), known)


def _with_rescaled_bound(result: Result, answer: Answer) -> Result:
    """The agents' bound is in sigmas as they were stated."""
    if result.error_bound is None or answer.rescaled_by is None:
        return result
    return replace(result, error_bound=result.error_bound / answer.rescaled_by)


def _with_answer(result: Result, answer: Answer) -> Result:
    return replace(
        result,
        fit=answer.fit(),
        warnings=(
            *result.warnings,
            *notices(answer, robust_flags(result.method)),
            *_rounding_notice(result, answer),
        ),
        nodes=_with_disputes(answer.nodes(), result),
        links=LazyLinks(answer),
    )


def _with_disputes(nodes: dict[str, NodeResult], result: Result) -> dict[str, NodeResult]:
    """Where fixed nodes disagree, a sigma that takes them all to be right would be false."""
    for name, live in result.live["nodes"].items() if result.live else ():
        if live["dispute"] and (sigma := nodes[name].sigma):
            nodes[name].sigma = math.hypot(sigma[0], live["dispute"]), *sigma[1:]
    return nodes


def _rounding_notice(result: Result, answer: Answer) -> Iterator[str]:
    sigma = answer.assessment.sigma_at_instant
    worst = in_sigmas(np.spacing(np.abs(answer.offsets[:, : sigma.shape[1]])) / 2, sigma)
    if result.error_bound is not None and result.tol is not None and worst > result.tol:
        yield (
            f"rounding the offsets to float64 moves them by up to {worst:.2g} standard deviations, "
            f"which is more than --tol {result.tol:g} and is not in the bound"
        )
