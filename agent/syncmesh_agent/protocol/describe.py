"""An epoch's state as a report."""

from collections.abc import Collection
from dataclasses import replace

from syncmesh_agent.protocol.epoch import Epoch
from syncmesh_agent.protocol.link import Link
from syncmesh_agent.protocol.node_report import Failure, Gauge, NodeReport
from syncmesh_agent.solver.frames import Status
from syncmesh_agent.solver.node_solver import NodeSolver
from syncmesh_agent.solver.setup import NodeSetup

_FAILURES: dict[int, Failure] = {
    Status.MAX_ROUNDS: "max_rounds",
    Status.PRECISION: "precision",
    Status.DIVERGED: "diverged",
    Status.FAULT: "error",
}


def describe(
    setup: NodeSetup,
    epoch: Epoch | None,
    links: Collection[Link],
    *,
    rounds: int,
    messages: int,
    counters: dict[str, int],
) -> NodeReport:
    used = set(epoch.links) if epoch else {link for link in links if link.admitted}
    missing = {
        link.peer: "unmeasured" if link.in_epoch else link.standing
        for link in links
        if link not in used
    }
    report = NodeReport(
        id=setup.id,
        state="joining" if epoch is None else "isolated" if epoch.over else "solving",
        degraded=epoch is not None and any(why != "unmeasured" for why in missing.values()),
        neighbours=tuple(link.peer for link in epoch.links) if epoch else (),
        missing=missing,
        delivery={
            link.peer: link.measured_delivery
            for link in links
            if link.delivery.lossy or link.peer in missing
        },
        awaited=tuple(link.peer for link in links if link.awaited and link.overdue),
        epoch=epoch.number if epoch else 0,
        rounds=rounds,
        messages=messages,
        counters=counters,
        fault=epoch.fault if epoch else None,
    )
    if not (epoch and epoch.solver):
        return report
    if setup.live and epoch.over:
        floats = epoch.solver.algebra.floats
        residuals = {peer: tuple(floats(gap)) for peer, gap in epoch.residuals().items()}
        report = replace(report, residuals=residuals)
    return _with_answer(report, epoch.solver)


def _with_answer(report: NodeReport, solver: NodeSolver) -> NodeReport:
    claim, verdict, estimate = solver.tree.claim, solver.verdict, solver.estimate()
    gauge: Gauge = "fixed" if not claim.free else "mean" if solver.settings.zero_mean else "root"
    report = replace(
        report,
        offset=estimate.offset(),
        covariance=estimate.covariance(verdict.noise_scale if verdict else None),
        instant=estimate.instant(),
        root=claim.root,
        root_priority=claim.priority,
        root_drift=estimate.root_drift(),
        gauge=gauge,
        trace=solver.search.stopping.trace() if solver.search else (),
    )
    if verdict is None:
        return report
    trust = zip(report.neighbours, solver.trust(), strict=False)
    return replace(
        report,
        state="converged" if verdict.status == Status.CONVERGED else "not_converged",
        failure=_FAILURES.get(verdict.status),
        error_bound=verdict.error_bound,
        noise_scale=verdict.noise_scale,
        degraded=report.degraded or verdict.degraded,
        trust={peer: tuple(shares) for peer, shares in trust},
        history=tuple(solver.trajectory.samples) if solver.trajectory else (),
    )
