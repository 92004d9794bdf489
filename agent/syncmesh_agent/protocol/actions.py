"""What the protocol core asks of whoever drives it."""

from dataclasses import dataclass
from typing import NamedTuple

from syncmesh_agent.protocol.node_report import NodeReport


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
class Met:
    """A link has come up, or a new process is at its other end. Notes can now pass."""

    peer: str
    rated: bool
    """False for an agent of the first release, which knows only that release's notes."""


@dataclass(frozen=True, slots=True)
class Finished:
    """The answer is final and no neighbour needs this node any more. Never sent with `stay`."""


Action = Send | Publish | NoteReceived | Met | Finished
