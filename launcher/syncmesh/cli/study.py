"""What `analyze`, `design` and `sweep` share."""

import json
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import note, warn

if TYPE_CHECKING:
    from syncmesh.network.model import Network

OWN = Parameter(name="*", negative=())
"""Marks a dataclass as a command's own options, listed under no special heading."""
JsonFlag = Annotated[bool, Parameter(negative=(), help="Print everything as JSON.")]


def load_and_warn(source: str, reading: SourceOptions) -> "Network":
    from syncmesh.inputs.load import load_network

    network = load_network(source, reading)
    comment(network.warnings)
    return network


def comment(warnings: Iterable[str], notes: Iterable[str] = ()) -> None:
    for line in notes:
        note(f"note: {line}")
    for line in warnings:
        warn(line)


def as_json(content: object) -> str:
    # Indenting would switch Python to its slow encoder.
    return json.dumps(content, allow_nan=False)


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:z.{digits}g}"


def tree_count(log_count: float) -> str:
    """A count from its natural log, which may be far beyond float64."""
    if log_count < math.log(1e10):
        return f"{round(math.exp(log_count)):,}"
    power, fraction = divmod(round(log_count / math.log(10), 4), 1)
    return f"{10**fraction:.3f}e{power:.0f}"
