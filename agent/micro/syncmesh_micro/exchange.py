"""Which neighbours are there. No I/O: times are given, in milliseconds that never wrap.

A message is its sender's whole state, so a lost one needs no repair but the next.
"""

from syncmesh_micro.integers import unpack
from syncmesh_micro.partner import HEADER_BYTES, Partner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from syncmesh_micro.schemas import BoardConfig, Task


class BoardExchange:
    """A `Task` sets itself as `task`. `send` takes a link's number and a message."""

    task: "Task"

    def __init__(
        self, config: "BoardConfig", life: int, send: "Callable[[int, bytes], None]"
    ) -> None:
        self.period, self.patience = config["period_ms"], config["patience_ms"]
        life = life % 0xFFFF + 1
        self.partners = [Partner(n["digest"], life, self.patience) for n in config["neighbours"]]
        self.up: list[int] = []
        self.deadline = 0
        """When `tick` is due."""
        self.joining = True
        self.seasoned = False
        """The network has had an answer, so a node that is still absent is not just late."""
        self.counters: dict[str, int] = {}
        self._send, self._join_left = send, config["join_ms"]
        self._ticked, self.messages = -1, 0

    def count(self, cause: str) -> None:
        self.counters[cause] = self.counters.get(cause, 0) + 1

    def receive(self, link: int, message: bytes, now: int, arrival: int) -> None:
        """`arrival` is by the clock that is being measured."""
        body, partner = unpack(message, HEADER_BYTES), self.partners[link]
        if body is None or (body and not self.task.well_formed(body)):
            self.count("malformed")
            return
        life = partner.life
        standing = partner.hear(message, now)
        if partner.life != life:
            self._stand(link, "silent", now)
        if standing not in ("up", "one_way"):
            self.count(standing)
        if standing in ("up", "one_way", "mismatch"):
            self._stand(link, standing, now)
        if partner.seasoned:
            self._join_left = min(self._join_left, self.patience)
        if body and standing == "up":
            self.task.on_body(link, body, arrival)

    def tick(self, now: int) -> None:
        elapsed = now - self._ticked if self._ticked >= 0 else 0
        self._ticked = now
        self._join_left -= elapsed
        for link, partner in enumerate(self.partners):
            # A node that was itself asleep blames nobody.
            if elapsed > self.patience // 2:
                partner.heard = now
            if partner.give_up(now):
                self._stand(link, "silent", now)
        if self._join_left <= 0 or len(self.up) == len(self.partners):
            self.joining = False
        self.deadline = min([self.task.work(now)] + [partner.due for partner in self.partners])

    def tell(self, link: int, body: bytes) -> None:
        self.messages += 1
        self._send(link, self.partners[link].header(self.seasoned) + body)

    def _stand(self, link: int, standing: str, now: int) -> None:
        partner = self.partners[link]
        before, partner.standing = partner.standing, standing
        if standing != before:
            partner.gap, partner.due, self.deadline = 0, now, now
            if "up" in (before, standing):
                self.up = [at for at, one in enumerate(self.partners) if one.standing == "up"]
                self.task.on_link(link)
