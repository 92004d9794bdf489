"""The central solver's checks of a run: those that every run gets, and `--verify`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from syncmesh.analysis.central import maximiser_of
from syncmesh.analysis.factor import SingularError
from syncmesh.analysis.gauss_newton import SETTLED_SIGMAS
from syncmesh.analysis.verify import Comparison, verify, verify_robustly
from syncmesh.network.model import Floats
from syncmesh.results.assemble.records import Answer, finite
from syncmesh.results.content import Verification
from syncmesh.results.result import Result
from syncmesh_agent.solver.setup import Settings

# With angles the bound is first order: large residuals flatten the likelihood near its maximum.
# Plain agents on circles allow for most of that themselves.
_CIRCLE_SLACK, _FIRST_ORDER_SLACK = 2.0, 10.0
# Live clocks are first order in the drift: agents date each row with their starting offsets, and
# the central solver with the final ones. The answers differ by the drift times a few sigmas.
_DRIFT_SLACK = 20.0
# A drift is a small difference of large offsets, so in either solver it inherits their rounding.
_CLOCK_ROUNDINGS = 64


def on_a_saddle(result: Result, answer: Answer) -> bool:
    """Agents cannot rule one out. It takes a residual past a quarter turn to curve a cost down."""
    space = answer.solved.space
    if space.linear or result.robust or result.error_bound is None or not answer.finished:
        return False
    turns = answer.assessment.residuals[:, space.lengths :]
    angles = np.abs(turns) if space.commutes else np.linalg.norm(turns, axis=1)
    if not angles.max() > np.pi / 2:
        return False
    search, part = maximiser_of(answer.marked)
    offsets = np.where(np.isfinite(answer.offsets), answer.offsets, space.identity)
    return not search.curves_upwards(offsets[:, part])


def second_opinion(result: Result, answer: Answer, asked: bool) -> Comparison | None:
    """On a robust answer. Unasked, only where sigmas were worth their cost."""
    if not (result.robust and answer.finished):
        return None
    sigma = answer.assessment.sigma
    if not asked and (result.live is not None or not (sigma > 0).any()):
        return None
    with suppress(SingularError):
        return verify_robustly(answer.marked, answer.offsets)
    return None


def with_opinion(result: Result, opinion: Comparison, asked: bool) -> Result:
    if opinion.max_sigmas is None:
        return result
    line = (
        "a central robust solve, with weights of its own, differs by up to "
        f"{opinion.max_sigmas:.2g} sigma, at node {opinion.worst_node}"
    )
    if opinion.within_bound:
        return replace(result, notes=(*result.notes, line)) if asked else result
    if opinion.within_bound is None:
        line += ", and fits no better: the data leave open which links are bad"
    else:
        line += ", and fits better: use `syncmesh solve --robust`"
    return replace(result, warnings=(*result.warnings, line))


def verified(
    result: Result, answer: Answer, settings: Settings, opinion: Comparison | None
) -> Result:
    found = verify(
        answer.marked,
        answer.offsets,
        answer.assessment.sigma,
        method=settings.method,
        beta=settings.beta,
        trust=answer.trust,
        error_bound=_allowance(result, answer),
    )
    unit = answer.rescaled_by or 1.0
    if opinion and opinion.within_bound is False:
        found, unit = opinion, 1.0
    result = replace(
        result,
        verification=Verification(
            agrees=found.within_bound,
            difference=finite(found.max_difference),
            difference_sigmas=finite(found.max_sigmas and found.max_sigmas / unit),
            worst_node=found.worst_node,
            cost=finite(found.cost),
            central_cost=finite(found.central_cost),
            certified_global=found.certified_global,
        ),
    )
    if found.within_bound is False and result.status in ("converged", "degraded"):
        return replace(result, status="not_converged", failure="verify", error_bound=None)
    return result


def in_sigmas(differences: Floats, sigma: Floats) -> float:
    """The largest, where there is a sigma."""
    return float(np.nan_to_num(differences / np.where(sigma > 0, sigma, np.nan)).max())


def _allowance(result: Result, answer: Answer) -> float | None:
    """How many sigmas from the central solution the agents may be, without breaking their word."""
    bound, space = result.error_bound, answer.solved.space
    if bound is None:
        return None
    if not space.linear:
        slack = _CIRCLE_SLACK if space.commutes and not result.robust else _FIRST_ORDER_SLACK
        return bound * slack + (0.0 if space.commutes else SETTLED_SIGMAS)
    if not space.timed:
        return bound
    largest = np.abs(np.nan_to_num(answer.offsets)).max(axis=0)
    bound += _CLOCK_ROUNDINGS * in_sigmas(np.spacing(largest) / 2, answer.assessment.sigma)
    return bound if result.live is None else bound + _DRIFT_SLACK * float(largest[1])
