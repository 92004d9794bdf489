"""Puts one link's messages together from their parts, in bounded memory."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from syncmesh_agent.transport.base import MAX_PAYLOAD_BYTES

PART_HEADER = struct.Struct(">HH")
"""The part's index, and the count of parts."""

_MOST_MESSAGES = 4
_MOST_PARTS = 5000
"""Enough for the largest message in the smallest datagrams."""


@dataclass(slots=True)
class _Unfinished:
    count: int
    size: int = 0
    pieces: dict[int, bytes] = field(default_factory=dict)


class Reassembly:
    def __init__(self, window: int, on_drop: Callable[[str], None]) -> None:
        """A part comes at most once, and is never overtaken by `window` or more others."""
        self._window, self._on_drop = window, on_drop
        self._unfinished: dict[int, _Unfinished] = {}
        """By the number of the first part."""

    def add(self, number: int, body: bytes) -> bytes | None:
        """The message, if this part completes it."""
        piece = body[PART_HEADER.size :]
        index, count = PART_HEADER.unpack_from(body) if piece else (0, 0)
        first = number - index
        message = self._unfinished.get(first) or _Unfinished(count)
        if not index < count == message.count:
            self._on_drop("malformed")
            return None
        message.pieces[index] = piece
        message.size += len(piece)
        if count > _MOST_PARTS or message.size > MAX_PAYLOAD_BYTES:
            self._unfinished.pop(first, None)
            self._on_drop("oversized")
        elif len(message.pieces) == count:
            self._unfinished.pop(first, None)
            return b"".join(message.pieces[index] for index in range(count))
        elif first not in self._unfinished:
            self._make_room(number)
            self._unfinished[first] = message
        return None

    def _make_room(self, number: int) -> None:
        for first, message in sorted(self._unfinished.items()):
            hopeless = first + message.count <= number - self._window
            if hopeless or len(self._unfinished) == _MOST_MESSAGES:
                del self._unfinished[first]
                self._on_drop("incomplete")
