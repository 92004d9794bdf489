"""The one sentence that says how a run ended and what its answer is worth."""

import math

from syncmesh.backends.live.details import LiveDetails
from syncmesh.quantities import in_time_units
from syncmesh.results.content import ResultContent
from syncmesh.results.emulation import emulated_parts
from syncmesh.results.figures import count, rounded_up
from syncmesh_agent.spaces.space import Space

_NOT_FINAL = "the offsets are unfinished estimates"


def verdict(result: ResultContent, error: str | None = None) -> str:
    rounds = count(result.rounds, "round")
    data = ", on EMULATED data" if emulated_parts(result) else ""
    if result.status == "interrupted":
        return f"Interrupted after {rounds}{data}: {_NOT_FINAL}."
    if result.status == "not_converged":
        return f"Did not converge{data}: {_cause(result, rounds, error)}."
    if result.backend == "central":
        return f"Solved centrally{data}: {_estimator(result)}."
    opening = f"Converged in {rounds}" if result.offsets else f"Ended after {rounds}"
    if result.status == "degraded":
        lost = sum(node.status == "lost" for node in result.nodes.values())
        opening += f" with {lost:,} of {count(len(result.nodes), 'node')} lost"
    if not result.offsets:
        return f"{opening}: no node is left with an offset."
    return f"{opening}{data}: {_guarantee(result)}."


def _cause(result: ResultContent, rounds: str, error: str | None) -> str:
    match result.failure:
        case "max_rounds":
            return f"stopped by --max-rounds after {rounds}; {_NOT_FINAL}"
        case "timeout":
            return f"stopped by --timeout after {rounds}; {_NOT_FINAL}"
        case "precision":
            bound = result.error_bound
            best = "" if bound is None else f"; the best bound was {rounded_up(bound)}"
            return f"float64 cannot reach this tolerance (--tol {result.tol:g}){best}"
        case "diverged":
            return f"the iteration diverged after {rounds}"
        case "verify":
            if result.verification and result.verification.certified_global is False:
                return "--verify found a likelier answer; the agents may be at a local maximum"
            return "--verify found the offsets further from the central solution than promised"
    return (error or "the run failed").strip().partition("\n")[0].rstrip(".:")


def _estimator(result: ResultContent) -> str:
    if result.method != "auto":
        return f"these are the offsets of the {result.method} estimator, not maximum likelihood"
    locally = "" if Space.parse(result.space).linear else ", at least locally"
    return f"these offsets are the best fit to {_measurements(result)}{locally}"


def _measurements(result: ResultContent) -> str:
    return "the reweighted measurements" if result.robust else "the measurements"


def _guarantee(result: ResultContent) -> str:
    if result.method == "eigen":
        return (
            f"every node's last step was under {result.tol:g}; this is the eigenvector estimate, "
            "not maximum likelihood, and its error has no bound"
        )
    if result.error_bound is None:
        if result.stop == "local" and result.live:
            return f"{_live_promise(result.live)}there is no bound on the distance to the best fit"
        if result.stop == "local":
            return (
                f"every node's last step was under {result.tol:g}, which guarantees nothing "
                "about the error; it can be thousands of times larger"
            )
        return "the agents stopped on an estimate of the error, and could prove no bound"
    rounding = _rounding(result)
    size = rounded_up(result.error_bound + (rounding or 0.0))
    fit = "{} sigma of the best fit"
    if not Space.parse(result.space).linear:
        fit = "about {} sigma of the nearest best fit"
    return (
        f"every offset is within {fit.format(size)} to {_measurements(result)} used"
        f"{', apart from rounding' if rounding is None else ''}"
    )


def _live_promise(live: LiveDetails) -> str:
    nodes = live.get("nodes", {}).values()
    bounds = [bound for node in nodes if (bound := node.get("bound")) is not None]
    if not bounds or len(bounds) < len(nodes):
        return ""
    worst = in_time_units(float(rounded_up(max(bounds))))
    return f"every node's last reading was within {worst} of network time, but "


def _rounding(result: ResultContent) -> float | None:
    """The most that an offset's last rounding adds to the bound. Unknown without sigmas."""
    space, worst = Space.parse(result.space), 0.0
    for node in result.nodes.values():
        if not node.offset:
            continue
        if not node.sigma:
            return None
        sizes = space.algebra.floats(space.magnitude(node.offset))
        for size, sigma in zip(sizes, node.sigma, strict=True):
            if sigma:
                worst = max(worst, math.ulp(size) / 2 / sigma)
    return worst if math.isfinite(worst) else None
