"""The neighbour at the other end of one link, and the header of each message.

    0xC1 | version and flags[1] | digest[4] | life[2] | receiver's life[2] | serial[2] | integers

A life is a random number that is new at each boot. A link is up while the neighbour's messages
show this node's life. Integers follow only if the link is up at the sender.
"""

import struct

HEADER_BYTES = 12

# No msgpack message starts with this byte.
_MARK = 0xC1
_VERSION = 0x10
_HEADER = ">BBIHHH"
_SEASONED = 1
_MOST_PATIENCE = 4


class Partner:
    def __init__(self, digest: int, own_life: int, patience: int) -> None:
        self.digest, self._own_life = digest, own_life
        self._patience = self._usual_patience = patience
        self.standing, self.seasoned = "silent", False
        self.life = self.heard = self._lost_life = self._received = self._sent = 0
        self.due = self.gap = 0
        """When the next message is to be sent, and how long after the last that is."""
        self._told = b""

    def header(self, seasoned: bool) -> bytes:
        self._sent = (self._sent + 1) & 0xFFFF
        flags = _VERSION | _SEASONED * seasoned
        return struct.pack(
            _HEADER, _MARK, flags, self.digest, self._own_life, self.life, self._sent
        )

    def hear(self, message: bytes, now: int) -> str:
        """The link's standing, or why the message is dropped."""
        mark, flags, digest, life, own_life, serial = struct.unpack_from(_HEADER, message)
        if mark != _MARK or flags & 0xF0 != _VERSION:
            return "wrong_version"
        if life == self.life and (self._received - serial) & 0xFFFF < 0x8000:
            return "repeated"
        if life == self._lost_life and not self.life:
            self._patience = min(2 * self._patience, _MOST_PATIENCE * self._usual_patience)
        self.life, self._received, self.heard = life, serial, now
        self.seasoned = bool(flags & _SEASONED)
        if digest != self.digest:
            return "mismatch"
        return "up" if own_life == self._own_life else "one_way"

    def give_up(self, now: int) -> bool:
        if self.life and now - self.heard > self._patience:
            self.life, self._lost_life = 0, self.life
        return not self.life

    def wants(self, body: bytes, now: int, period: int) -> bool:
        """News goes at once. A node with nothing new to say repeats itself ever more rarely."""
        if body != self._told:
            self._told, self.gap = body, 0
        elif now < self.due:
            return False
        self.gap = min(2 * (self.gap or period), self._usual_patience // 8)
        self.due = now + self.gap
        return True
