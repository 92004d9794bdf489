"""One carrier made of several, for a board that joins a cable to a radio."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.schemas import Carrier


class OverSeveral:
    def __init__(self, carriers: "dict[str, Carrier]") -> None:
        """By the scheme of their endpoints."""
        self._carriers, self._turns = carriers, list(carriers.values())

    def send(self, endpoint: str, datagram: bytes) -> None:
        self._carriers[endpoint.split(":")[0]].send(endpoint, datagram)

    def receive(self, timeout_ms: int) -> "bytes | None":
        """It spins, since a datagram that waits is stamped late."""
        began = time.ticks_ms()  # type: ignore[attr-defined]
        while True:
            for _ in range(len(self._turns)):
                self._turns.append(self._turns.pop(0))
                datagram = self._turns[0].receive(0)
                if datagram:
                    return datagram
            if time.ticks_diff(time.ticks_ms(), began) >= timeout_ms:  # type: ignore[attr-defined]
                return None
