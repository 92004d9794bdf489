"""Which neighbours are there. No I/O: times are given, in milliseconds that never wrap.

A message is its sender's whole state, so a lost one needs no repair but the next.

    0xC1 | version and flags[1] | digest[4] | life[2] | receiver's life[2] | serial[2] | integers

A life is a random number that is new at each boot. A link is up while the neighbour's messages
show this node's life. Integers follow only if the link is up at the sender.
"""

import struct

from syncmesh_micro.integers import pack, unpack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from syncmesh_micro.schemas import BoardConfig, BoardStatus

# No msgpack message starts with this byte.
_MARK = 0xC1
_VERSION = 0x10
_HEADER = ">BBIHHH"
_HEADER_BYTES = 12
_SEASONED = 1
_MOST_PATIENCE = 4


class Partner:
    """The neighbour at the other end of one link."""

    def __init__(self, digest: int, patience: int) -> None:
        self.digest, self.patience = digest, patience
        self.standing = "silent"
        self.life = self.lost_life = self.heard = self.received = self.sent = 0
        self.due = self.gap = 0
        self.told = b""


class Exchange:
    """A subclass does the work. `send` takes a link's number and a message."""

    def __init__(
        self, config: "BoardConfig", life: int, send: "Callable[[int, bytes], None]"
    ) -> None:
        self.rank = config["rank"]
        self.period, self.patience = config["period_ms"], config["patience_ms"]
        self.partners = [Partner(one["digest"], self.patience) for one in config["neighbours"]]
        self.up: list[int] = []
        self.deadline = 0
        """When `tick` is due."""
        self.joining = True
        self.seasoned = False
        """The network has had an answer, so a node that is still absent is not just late."""
        self.epoch = self.rounds = self.messages = 0
        self.counters: dict[str, int] = {}
        self._life, self._send = life % 0xFFFF + 1, send
        self._join_left = config["join_ms"]
        self._ticked = -1

    def count(self, cause: str) -> None:
        self.counters[cause] = self.counters.get(cause, 0) + 1

    def receive(self, link: int, message: bytes, now: int) -> None:
        partner = self.partners[link]
        try:
            body = unpack(message, _HEADER_BYTES)
        except ValueError:
            return self.count("malformed")
        if len(message) < _HEADER_BYTES or (body and not self.well_formed(body)):
            return self.count("malformed")
        mark, flags, digest, life, own_life, serial = struct.unpack_from(_HEADER, message)
        if mark != _MARK or flags & 0xF0 != _VERSION:
            return self.count("wrong_version")
        if life == partner.life and (partner.received - serial) & 0xFFFF < 0x8000:
            return self.count("repeated")
        if life != partner.life:
            self._stand(link, "silent", now)
            if life == partner.lost_life:
                partner.patience = min(2 * partner.patience, _MOST_PATIENCE * self.patience)
        partner.life, partner.received, partner.heard = life, serial, now
        if digest != partner.digest:
            self._stand(link, "mismatch", now)
            return self.count("mismatch")
        self._stand(link, "up" if own_life == self._life else "one_way", now)
        if flags & _SEASONED:
            self._join_left = min(self._join_left, self.patience)
        if body and partner.standing == "up":
            self.on_body(link, body, now)
        return None

    def tick(self, now: int) -> None:
        elapsed = now - self._ticked if self._ticked >= 0 else 0
        self._ticked = now
        self._join_left -= elapsed
        for link, partner in enumerate(self.partners):
            # A node that was itself asleep blames nobody.
            if elapsed > self.patience // 2:
                partner.heard = now
            if partner.life and now - partner.heard > partner.patience:
                partner.life, partner.lost_life = 0, partner.life
                self._stand(link, "silent", now)
        if self._join_left <= 0 or len(self.up) == len(self.partners):
            self.joining = False
        self.deadline = self.work(now)
        for partner in self.partners:
            self.deadline = min(self.deadline, partner.due)

    def header(self, link: int) -> bytes:
        partner = self.partners[link]
        partner.sent = (partner.sent + 1) & 0xFFFF
        flags = _VERSION | _SEASONED * self.seasoned
        return struct.pack(
            _HEADER, _MARK, flags, partner.digest, self._life, partner.life, partner.sent
        )

    def tell(self, link: int, start: bytes, rest: "list[int]") -> None:
        self.messages += 1
        self._send(link, start + pack(rest))

    def repeat(self, link: int, body: "list[int]", now: int) -> None:
        """News goes at once. A node with nothing new to say repeats itself ever more rarely."""
        partner, data = self.partners[link], pack(body)
        if data != partner.told:
            partner.told, partner.gap, partner.due = data, 0, now
        if now >= partner.due:
            partner.gap = min(2 * (partner.gap or self.period), self.patience // 8)
            partner.due = now + partner.gap
            self.tell(link, self.header(link) + data, [])

    def status(self) -> "BoardStatus":
        return {
            "state": self.state(),
            "joining": self.joining,
            "epoch": self.epoch,
            "root": self.leader(),
            "rounds": self.rounds,
            "messages": self.messages,
            "counters": self.counters,
            "standings": [partner.standing for partner in self.partners],
            "answer": self.answer(),
        }

    def _stand(self, link: int, standing: str, now: int) -> None:
        partner = self.partners[link]
        before, partner.standing = partner.standing, standing
        if standing != before:
            partner.gap, partner.due, self.deadline = 0, now, now
            if "up" in (before, standing):
                self.up = [at for at, one in enumerate(self.partners) if one.standing == "up"]
                self.on_link(link)

    def well_formed(self, body: "list[int]") -> bool:
        raise NotImplementedError

    def on_link(self, link: int) -> None:
        """It has come up or gone down."""
        raise NotImplementedError

    def on_body(self, link: int, body: "list[int]", now: int) -> None:
        raise NotImplementedError

    def work(self, now: int) -> int:
        """Send what is due, and say when there is more to do than that."""
        raise NotImplementedError

    def leader(self) -> "list[int]":
        """The root's rank."""
        raise NotImplementedError

    def state(self) -> str:
        raise NotImplementedError

    def answer(self) -> "list[int]":
        raise NotImplementedError
