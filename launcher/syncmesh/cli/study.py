"""What `analyze`, `design` and `sweep` share."""

import json
import math
from typing import TYPE_CHECKING

from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import warn

if TYPE_CHECKING:
    from syncmesh.network.model import Network


def load_and_warn(source: str, reading: SourceOptions) -> "Network":
    from syncmesh.inputs.load import load_network

    network = load_network(source, reading)
    for warning in network.warnings:
        warn(warning)
    return network


def check_positive(option: str, *values: float | None) -> None:
    """The range leaves room for a square and its inverse."""
    for value in values:
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"{option} must be a number above 0, not {value:g}")
        if value is not None and not 1e-100 <= value <= 1e100:
            raise InputError(f"{option} must lie between 1e-100 and 1e100, not {value:g}")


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
