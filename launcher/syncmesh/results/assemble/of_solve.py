"""The result of a central solve."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from syncmesh.analysis.analysis_options import SolveOptions
from syncmesh.analysis.assess import assess
from syncmesh.analysis.central import solve_central
from syncmesh.analysis.controls import covariance_with_marks, with_marks
from syncmesh.analysis.covariance import read_covariance
from syncmesh.analysis.gauge import Gauge
from syncmesh.analysis.graph import names_of
from syncmesh.backends.plan import Progress
from syncmesh.network.model import Network
from syncmesh.results.assemble.notices import distant_zero, notices, robust_flags, source_notices
from syncmesh.results.assemble.records import Answer, LazyLinks
from syncmesh.results.content import Timing
from syncmesh.results.result import Result
from syncmesh.results.verdict import verdict


def result_of_solve(
    network: Network,
    options: SolveOptions,
    on_progress: Callable[[Progress], object],
) -> Result:
    def on_task(task: str) -> None:
        on_progress(Progress(phase="computing", nodes=len(network.node_ids), task=task))

    instant = options.instant(network)
    covariance = read_covariance(options.covariance, network)
    if covariance is not None:
        network = replace(network, scale_known=True)
    marked = with_marks(network)
    covariance = covariance_with_marks(marked, covariance)
    on_task("solving")
    began = time.perf_counter()
    solution = solve_central(
        marked,
        estimator="ml" if options.method == "auto" else options.method,
        covariance=covariance,
        robust=options.robust,
        on_task=on_task,
    )
    seconds = time.perf_counter() - began
    assessment = assess(
        marked,
        solution.offsets,
        trust=solution.trust,
        covariance=covariance,
        sigmas=options.sigmas,
        instant=instant or 0.0,
        on_task=on_task,
    )
    answer = Answer(
        whole=network,
        solved=network,
        marked=marked,
        rows=np.arange(len(network.tails)),
        offsets=solution.offsets,
        assessment=assessment,
        trust=solution.trust,
        rescale=options.rescale,
        later=instant or 0.0,
        unsettled=frozenset(() if solution.converged else names_of(marked, ~Gauge.of(marked).held)),
    )
    flags = robust_flags(options.method) if covariance is None else None
    on_task("writing the result")
    result = Result(
        status="converged" if solution.converged else "not_converged",
        failure=None if solution.converged else "error",
        name=network.name,
        space=network.space.name,
        unit=network.unit,
        time_unit=network.time_unit,
        method=options.method,
        robust=options.robust,
        backend="central",
        emulated=network.truth is not None,
        instant=(instant or 0.0) if network.space.timed else None,
        timing=Timing(solve_s=seconds),
        fit=answer.fit(),
        warnings=(
            *source_notices(network),
            *notices(answer, flags),
            *(distant_zero(network) if instant is None else ()),
        ),
        notes=network.notes,
        nodes=answer.nodes(),
        links=LazyLinks(answer),
    )
    return replace(result, verdict=verdict(result, "the central solver ran out of steps"))
