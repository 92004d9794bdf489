"""What sensing needs from the agent's runtime."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.spaces.space import Measurement


class SensingHost(Protocol):
    """Each call may come back into sensing with the actions that it caused."""

    def send_note(self, peer: str, body: bytes, *, insist: bool = False) -> None:
        """Carry out `Node.send_note`."""

    def measure(self, rows: Mapping[str, Sequence[Measurement]], held: Held) -> None:
        """Carry out `Node.on_measurements`."""

    def vouch(self, peer: str, seconds: float) -> None:
        """Carry out `Node.vouch`."""

    def is_cut(self, peer: str) -> bool:
        """Whether an operator has cut the link to this neighbour."""

    def peer_host(self, peer: str) -> str | None:
        """The name or address in a neighbour's endpoint; None if unknown, or behind a broker."""

    def link_secret(self, peer: str) -> bytes:
        """The key of a link that is signed but not encrypted; otherwise empty."""
