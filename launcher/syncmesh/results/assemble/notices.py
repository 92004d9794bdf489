"""What the user should know about any answer, whether agents or the central solver found it."""

from collections.abc import Iterator

import numpy as np

from syncmesh.network.model import Network
from syncmesh.results.assemble.records import Answer
from syncmesh.results.figures import count, listing, names

_POOR_FIT = 1e-3


def source_notices(network: Network) -> tuple[str, ...]:
    if network.truth is None:
        return network.warnings
    return (*network.warnings, "the measurements are emulated: hidden offsets plus random noise")


def notices(answer: Answer) -> Iterator[str]:
    yield from _components(answer)
    if answer.isolated:
        yield f"isolated, with no link and so no offset: {names(answer.isolated)}"
    if undetermined := answer.assessment.undetermined:
        yield (
            "undetermined, because the measurements do not give both offset and drift: "
            f"{names(undetermined)}"
        )
    yield from _suspects(answer)
    fit = answer.fit()
    if fit and fit.p_value is not None and fit.p_value < _POOR_FIT and not answer.suspects:
        yield (
            f"the measurements disagree more than their stated noise allows (p = {fit.p_value:.2g})"
            ", so the sigmas are too small"
        )
    if fit and not answer.solved.scale_known and not fit.degrees_of_freedom:
        yield "no sigmas: the table states no noise, and has no spare row to show it; give --sigma"
    yield from answer.assessment.warnings


def _components(answer: Answer) -> Iterator[str]:
    network, gauge = answer.solved, answer.gauge
    sizes = np.bincount(network.component_labels)
    linked = np.flatnonzero(sizes > 1)
    if len(linked) < 2:
        return
    parts = (
        f"{network.node_ids[gauge.anchors[label]]} ({count(int(sizes[label]), 'node')})"
        for label in linked
    )
    caveat = "; their offsets cannot be compared" if gauge.floating[linked].any() else ""
    yield (
        f"the network has {len(linked):,} components, each solved on its own{caveat}: "
        f"those of {listing(parts, len(linked))}"
    )


def _suspects(answer: Answer) -> Iterator[str]:
    network, rows = answer.solved, answer.suspects
    if not rows:
        return

    def describe(row: int) -> str:
        ends = (network.node_ids[ends[row]] for ends in (network.tails, network.heads))
        size = answer.sizes[row]
        return " -> ".join(ends) + (f" ({size:,.1f} sigma)" if size < 1e9 else "")

    if answer.trust is None:
        advice = "check the measurements, or try --robust"
    else:
        advice = "--robust gave them less weight"
    yield f"{count(len(rows), 'suspect link')}: {listing(map(describe, rows), len(rows))}; {advice}"
