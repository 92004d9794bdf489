"""What the user should know about any answer, whether agents or the central solver found it."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from syncmesh.network.model import Network
from syncmesh.results.assemble.link_notices import link_notices
from syncmesh.results.assemble.records import Answer
from syncmesh.results.figures import count, listing, names

# Time 0 is far if it lies this many spans of the data outside them.
_FAR = 3.0
_UNIX_TIMES = 1e8, 1e10


def source_notices(network: Network) -> tuple[str, ...]:
    if network.truth is None:
        return network.warnings
    return (*network.warnings, "the measurements are emulated: hidden offsets plus random noise")


def robust_flags(method: str) -> str:
    return "--robust" if method == "auto" else "--method auto --robust"


def notices(answer: Answer, flags: str | None) -> Iterator[str]:
    """`flags` would make this a robust solve. None if nothing can."""
    yield from _components(answer)
    if answer.isolated:
        yield f"isolated, with no link and so no offset: {names(answer.isolated)}"
    if undetermined := answer.assessment.undetermined:
        yield (
            "undetermined, because the measurements do not give both offset and drift: "
            f"{names(undetermined)}"
        )
    yield from link_notices(answer, flags)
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


def distant_zero(network: Network) -> Iterator[str]:
    """For clock offsets that are given at time 0 because no other time was asked for."""
    if network.times is None or not len(network.times):
        return
    first, last = (
        network.time_origin + network.times.min(),
        network.time_origin + network.times.max(),
    )
    if last == first or max(first, -last) <= _FAR * (last - first):
        return
    middle = (first + last) / 2
    digits = 1 - math.floor(math.log10(last - first))
    example = f"{round(middle, digits):.16g}"
    if _UNIX_TIMES[0] < middle < _UNIX_TIMES[1] and last - first >= 1:
        example = f"{datetime.fromtimestamp(round(middle), UTC):%Y-%m-%dT%H:%M:%SZ}"
    yield (
        "these are the offsets at time 0, so far from the measurements that they say little of the "
        f"clocks then; for the middle of the data, add --at {example}"
    )
