"""What `--verify` makes of a run's result."""

from dataclasses import replace

import numpy as np

from syncmesh.analysis.gauss_newton import SETTLED_SIGMAS
from syncmesh.analysis.verify import verify, verify_robustly
from syncmesh.network.model import Floats
from syncmesh.results.assemble.records import Answer, finite
from syncmesh.results.content import Verification
from syncmesh.results.result import Result
from syncmesh_agent.solver.setup import Settings

# On a circle the bound is first order: large residuals flatten the likelihood near its maximum.
_CIRCLE_SLACK = 10.0
# Live clocks are first order in the drift: agents date each row with their starting offsets, and
# the central solver with the final ones. The answers differ by the drift times a few sigmas.
_DRIFT_SLACK = 20.0
# A drift is a small difference of large offsets, so in either solver it inherits their rounding.
_CLOCK_ROUNDINGS = 64


def verified(result: Result, answer: Answer, settings: Settings) -> Result:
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
    if settings.robust and answer.finished:
        other = verify_robustly(answer.marked, answer.offsets)
        if other.max_sigmas is not None:
            line = (
                "a central robust solve, with weights of its own, differs by at most "
                f"{other.max_sigmas:.2g} sigma, at node {other.worst_node}"
            )
            if other.within_bound is False:
                line += ", and fits better: `syncmesh solve --robust` gives that answer"
                found, unit = other, 1.0
                result = replace(result, warnings=(*result.warnings, line))
            elif other.within_bound is None:
                line += ", and fits no better: the data leave open which links are bad"
                result = replace(result, warnings=(*result.warnings, line))
            else:
                result = replace(result, notes=(*result.notes, line))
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
        return bound * _CIRCLE_SLACK + (0.0 if space.commutes else SETTLED_SIGMAS)
    if not space.timed:
        return bound
    largest = np.abs(np.nan_to_num(answer.offsets)).max(axis=0)
    bound += _CLOCK_ROUNDINGS * in_sigmas(np.spacing(largest) / 2, answer.assessment.sigma)
    return bound if result.live is None else bound + _DRIFT_SLACK * float(largest[1])
