"""Ask the agent on this machine for its offset, or for network time. This module is public.

>>> from syncmesh_agent.client import network_time
>>> now = network_time("/run/syncmesh/node.sock")
>>> print(f"{now.ns} ns ± {now.error:.1e} s")
"""

import json
import os
import socket
import time
from pathlib import Path
from typing import Any, NamedTuple

from syncmesh_agent.outputs.unix import short_name

__all__ = ["NetworkTime", "Unavailable", "network_time", "read"]

_FORMAT = 1
_MOST_BYTES = 1 << 20


class Unavailable(RuntimeError):
    """No agent answers, or it has no offset yet."""


class _Essentials(NamedTuple):
    ns: int
    """Network time in nanoseconds: what the reference node's clock reads."""
    error: float
    """One standard deviation, in seconds."""
    age: float
    """Seconds since the news behind this answer left the root."""
    tracking: bool
    """False while the node is cut off and `error` grows."""


class NetworkTime(_Essentials):
    """A tuple of four, with more by name."""

    bound: float | None = None
    """The most that `ns` can be wrong, in seconds; None if that is not known."""
    anchored: bool = False
    """Whether a route leads to the reference, or to a fixed node."""
    steady_ns: int | None = None
    """Network time with no jumps, which never goes back. It is of the moment of the query."""
    emulated: bool = False
    """Whether this time comes from emulated clocks."""


def read(path: str | os.PathLike[str], timeout: float = 1.0) -> dict[str, Any]:
    """The agent's present reading, in any space: the same object as a line of its stream."""
    try:
        with socket.socket(socket.AF_UNIX) as connection, short_name(Path(path)) as name:
            connection.settimeout(timeout)
            connection.connect(name)
            with connection.makefile("rb") as lines:
                reading: dict[str, Any] = json.loads(lines.readline(_MOST_BYTES))
        newer = reading["format"] > _FORMAT
    except OSError as error:
        raise Unavailable(f"no agent answers at {path}: {error.strerror or error}") from None
    except (ValueError, LookupError, TypeError):
        raise Unavailable(f"what answers at {path} is not a syncmesh agent") from None
    if newer:
        raise Unavailable(f"the agent at {path} is newer than this client: upgrade syncmesh")
    return reading


def network_time(path: str | os.PathLike[str], timeout: float = 1.0) -> NetworkTime:
    """Network time as this call returns. The time that the query took is made up for."""
    reading = read(path, timeout)
    if reading["space"] != "clock":
        raise Unavailable(f"the agent at {path} tracks {reading['space']} offsets, not a clock")
    if reading["network_ns"] is None:
        raise Unavailable(f"the agent at {path} has no offset yet")
    since = round((time.time_ns() - reading["system_ns"]) * reading["network_rate"])
    now = NetworkTime(
        reading["network_ns"] + since,
        reading["sigma"][0],
        reading["age"],
        reading["state"] == "tracking",
    )
    now.bound, now.steady_ns = reading.get("bound"), reading.get("steady_ns")
    now.anchored = reading.get("anchored", now.tracking)
    now.emulated = reading.get("emulated", False)
    return now
