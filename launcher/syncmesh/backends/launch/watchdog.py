"""Finds agents whose process exists but does not run: stopped, or stuck. No I/O and no clock."""

from collections.abc import Container, Iterable


class Watchdog:
    """Time passes only in `call`, so a launcher that was suspended blames nobody for it."""

    def __init__(self, agents: int) -> None:
        self.patience = 3.0 + agents / 100
        """How long an agent may take to answer. Many agents share a few processors."""
        self._now = 0.0
        self._heard: dict[str, float] = {}
        self._asked: dict[str, float] = {}

    def heard(self, node: str) -> None:
        self._heard[node] = self._now
        self._asked.pop(node, None)

    def check(
        self, running: Iterable[str], suspects: Container[str], elapsed: float
    ) -> tuple[list[str], set[str]]:
        """Whom to ping now, and who has let a ping go unanswered for too long.

        Suspects are asked at once. So, more seldom, is everyone, since an agent may have no
        neighbour left to suspect it.
        """
        self._now += elapsed
        to_ping, silent = [], set()
        for node in running:
            if node in self._asked:
                if self._now - self._asked[node] > self.patience:
                    silent.add(node)
            elif node in suspects or self._now - self._heard.get(node, 0.0) > 2 * self.patience:
                self._asked[node] = self._now
                to_ping.append(node)
        return to_ping, silent
