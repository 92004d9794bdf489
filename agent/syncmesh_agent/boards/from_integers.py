"""A board's status as the report that every node gives."""

import math
from dataclasses import replace
from typing import NamedTuple, Self, cast

from syncmesh_micro.bracket import PICO, Band
from syncmesh_micro.integers import ONE
from syncmesh_micro.referee import MAX_ROUNDS, PRECISION
from syncmesh_micro.schemas import BoardStatus

from syncmesh_agent.boards.to_integers import id_of
from syncmesh_agent.protocol.node_report import Failure, NodeReport, State
from syncmesh_agent.solver.setup import NodeSetup

_FAILURES: dict[int, Failure] = {MAX_ROUNDS: "max_rounds", PRECISION: "precision"}
_BAND = 6


class ClockAnswer(NamedTuple):
    age: float
    offset: Band | None
    leads: dict[str, Band]
    """This clock less each neighbour's, where that is known."""

    @classmethod
    def of(cls, status: BoardStatus, setup: NodeSetup) -> Self:
        age, *numbers = status["answer"]
        parts = (numbers[at : at + _BAND] for at in range(0, len(numbers), _BAND))
        offset, *leads = (Band(part) if any(part) else None for part in parts)
        known = zip(setup.links, leads, strict=False)
        return cls(age / 1e9, offset, {peer: lead for peer, lead in known if lead})


def drift_of(band: Band) -> float:
    """Per second of network time, where a band's rate is per second of the clock itself."""
    return band.rate / (PICO - band.rate)


def drift_sigma_of(band: Band) -> float:
    return band.slack / 3 / PICO


def stored_report(status: BoardStatus, setup: NodeSetup) -> NodeReport:
    report = replace(_links_report(status, setup), state=cast(State, status["state"]))
    offset, outcome, bound, scale, degraded, _ = status["answer"]
    if not report.neighbours:
        return report
    report = replace(
        report,
        offset=(offset / ONE,),
        root=id_of(status["root"]),
        root_priority=status["root"][1],
        gauge="root" if status["root"][0] else "fixed",
        failure=_FAILURES.get(outcome),
        noise_scale=scale / ONE if scale > 0 else None,
        degraded=report.degraded or bool(degraded),
    )
    if bound < 0:
        return report
    # Up to the tolerance, the bound allows for the offset's rounding to a float.
    weight = sum(row.weight[0] for peer in report.neighbours for row in setup.links[peer])
    grain = math.ulp(offset / ONE) / 2 * math.sqrt(weight) / (report.noise_scale or 1.0)
    exact = bound / ONE
    return replace(report, error_bound=max(exact, min(exact + grain, setup.settings.tol)))


def clock_report(status: BoardStatus, setup: NodeSetup, *, patient: bool) -> NodeReport:
    """While `patient`, a node that lacks the time or a link's measurement is still at work."""
    report, (_, band, leads) = _links_report(status, setup), ClockAnswer.of(status, setup)
    unmeasured = dict.fromkeys(set(report.neighbours) - leads.keys(), "unmeasured")
    report = replace(report, neighbours=tuple(leads), missing=report.missing | unmeasured)
    if patient and (unmeasured or (leads and not band)):
        return replace(report, state="solving")
    if not leads:
        return replace(report, state="joining" if status["joining"] else "isolated")
    if not band:
        return replace(report, state="not_converged")
    priority = status["root"][1]
    return replace(
        report,
        state="converged",
        offset=(band.value / 1e9, drift_of(band)),
        covariance=((band.sigma / 1e9) ** 2, 0.0, 0.0, drift_sigma_of(band) ** 2),
        instant=(band.time - band.value) / 1e9,
        root=id_of(status["root"]),
        root_priority=max(0, priority - 1),
        gauge="root" if priority else "fixed",
    )


def _links_report(status: BoardStatus, setup: NodeSetup) -> NodeReport:
    standings = dict(zip(setup.links, status["standings"], strict=True))
    missing = {peer: why for peer, why in standings.items() if why != "up"}
    return NodeReport(
        id=setup.id,
        state="joining",
        degraded=bool(missing) and not status["joining"],
        neighbours=tuple(peer for peer in standings if peer not in missing),
        missing=missing,
        epoch=status["epoch"],
        rounds=status["rounds"],
        messages=status["messages"],
        counters=dict(status["counters"]),
    )
