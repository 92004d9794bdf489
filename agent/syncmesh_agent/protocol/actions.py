"""What the protocol core asks of whoever drives it."""

from dataclasses import dataclass
from typing import NamedTuple

from syncmesh_agent.protocol.report import NodeReport


class Send(NamedTuple):
    """Hand these bytes to a neighbour. Losing, repeating or reordering them is allowed."""

    peer: str
    data: bytes


@dataclass(frozen=True, slots=True)
class Publish:
    """The node's state changed: a solve began or ended, or a link's standing changed."""

    report: NodeReport


@dataclass(frozen=True, slots=True)
class NoteReceived:
    """A neighbour's `send_note`, which the core does not interpret."""

    peer: str
    body: bytes


@dataclass(frozen=True, slots=True)
class Finished:
    """The answer is final and no neighbour needs this node any more. Never sent with `stay`."""


Action = Send | Publish | NoteReceived | Finished
