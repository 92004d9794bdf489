"""Messages to msgpack and back. Whatever `decode` returns has the right shape and is finite."""

import math
import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cache
from operator import call
from typing import Any

import msgpack

from syncmesh_agent.protocol.messages import Kind, Note, Ping, Rating, Stance
from syncmesh_agent.solver.census import Census, census_shape
from syncmesh_agent.solver.frames import Claim, Frame, Parts, Status, Verdict
from syncmesh_agent.solver.mean import count_mean_terms
from syncmesh_agent.solver.orders import (
    Begin,
    Explore,
    Mix,
    Nudge,
    Order,
    Refine,
    Restore,
    Retreat,
    SetAside,
    Vote,
)
from syncmesh_agent.solver.setup import MAX_ID_BYTES, NodeSetup, Settings
from syncmesh_agent.spaces.space import Measurement, Space

VERSION = 1
MAX_MESSAGE_BYTES = 65536
MAX_NOTE_BYTES = 1024
MAX_LIVE_ROWS = 4
MAX_SIDE_DATA = 1024

FRAME = int(Kind.FRAME)
_RATED = Kind.RATED_PING - Kind.PING
_PING, _PONG = int(Kind.PING), int(Kind.PONG)
_SIGNALS = _PING, _PONG, _PING + _RATED, _PONG + _RATED
_LAST_STANCE = int(max(Stance))
_SHARE_STEPS = 128
_INSTRUCTIONS = Begin, Mix, Retreat, Explore, Refine, Restore, Nudge, Vote, SetAside
# Version 1 has no such status, and no other use for a noise scale of zero.
_FAULT_ON_WIRE = Verdict(Status.DIVERGED, noise_scale=0.0)
_FIRST_SETTINGS = (
    *("method", "stop", "schedule", "tol", "damping", "beta", "robust"),
    *("zero_mean", "scale_known", "time_origin", "max_rounds"),
)

Reader = Callable[[Any], Any]

# A named tuple's own constructor is a call into Python.
_new = tuple.__new__


class BadMessage(Exception):
    """The sender's fault. `cause` names the counter."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


def _malformed() -> Any:
    raise BadMessage("malformed")


def _number(item: Any) -> float:
    if type(item) is not float:
        return float(item if type(item) is int else _malformed())
    if not math.isfinite(item):
        raise BadMessage("non_finite")
    return item


def _integer(low: int = 0, high: int = 2**63 - 1) -> Reader:
    return lambda item: item if type(item) is int and low <= item <= high else _malformed()


def _flag(item: Any) -> Any:
    return item if type(item) is bool else _malformed()


def _node_id(item: Any) -> Any:
    return item if type(item) is str and len(item) <= MAX_ID_BYTES else _malformed()


def _body(item: Any) -> Any:
    return item if type(item) is bytes and len(item) <= MAX_NOTE_BYTES else _malformed()


def _numbers(length: int) -> Reader:
    def read(item: Any) -> Any:
        if type(item) is not list or len(item) != length:
            raise BadMessage("malformed")
        if not math.isfinite(sum(item)):
            raise BadMessage("non_finite")
        return item

    return read


def _optional(read: Reader) -> Reader:
    return lambda item: None if item is None else read(item)


def _record(make: Callable[..., Any], *fields: Reader) -> Reader:
    def read(item: Any) -> Any:
        if type(item) is not list or len(item) != len(fields):
            raise BadMessage("malformed")
        return make(*map(call, fields, item))

    return read


_count = _integer()
_priority = _integer(-(2**63))
_read_note = _record(Note, _count, _body)


def _read_ping(message: list[Any]) -> Ping:
    """Greetings are half the work of a short solve, so the fields are checked all at once."""
    _, kind, incarnation, to, digest, stamp, period, epoch, sent, received, *rated = message
    serial, rating, counts = 0, None, [kind, incarnation, to, digest, epoch, sent, received]
    if kind > _PONG:
        serial, (stance, share, lossy) = rated
        counts += serial, stance, share
        if not (serial and stance <= _LAST_STANCE and share < _SHARE_STEPS):
            raise BadMessage("malformed")
        kind, rating = kind - _RATED, _new(Rating, (stance, share / _SHARE_STEPS, _flag(lossy)))
    elif rated:
        raise BadMessage("malformed")
    elif kind == _PING:
        to, serial = 0, to
    if set(map(type, counts)) != {int} or min(counts) < 0 or max(counts) >= 2**63:
        raise BadMessage("malformed")
    times = _number(stamp), _number(period)
    return _new(
        Ping, (kind, incarnation, to, digest, *times, epoch, sent, received, serial, rating)
    )


def _side_data(item: Any) -> Any:
    size = len(item) if type(item) is list and len(item) <= MAX_SIDE_DATA else _malformed()
    return _numbers(size)(item)


def _order(verb: int, first: float, second: float, shift: list[float]) -> Order:
    kind = _INSTRUCTIONS[verb]
    types = kind.__annotations__.values()
    instruction = kind(
        *(cast(number) for cast, number in zip(types, (first, second), strict=False))
    )
    if (kind is not Mix and min(first, second) < 0) or (kind is Vote and not first):
        raise BadMessage("malformed")
    return Order(instruction, shift)


def _census(*fields: Any) -> Census:
    census = Census(*fields)
    if not census.rows or any(type(field) is not list and field < 0 for field in fields):
        raise BadMessage("malformed")
    return census


def _verdict(*fields: Any) -> Verdict:
    verdict = Verdict(*fields)
    return Verdict(Status.FAULT) if verdict == _FAULT_ON_WIRE else verdict


class Codec:
    """The wire format of one space."""

    def __init__(self, space: Space, mean_terms: int, zero_mean: bool) -> None:
        size = space.dimension
        vector = _numbers(size)
        self._space = space
        self._usual: Any = float if size == 1 else None
        self._read_value = _number if size == 1 else vector
        self._read_tally = _numbers(1 + size + mean_terms * zero_mean)
        scalars, lengths = census_shape(space, mean_terms)
        census = _record(_census, *[_number] * scalars, *map(_numbers, lengths), _number)
        usual = scalars + len(lengths)
        self._read_row = _record(
            lambda value, weight, *rest: Measurement(tuple(value), tuple(weight), *rest),
            _numbers(space.value_size),
            _numbers(space.measured**2),
            _number,
            *[_flag] * (not space.commutes),
        )
        self._part_readers: dict[str, Reader] = {
            "rank": _record(lambda *rank: rank, _flag, _priority),
            "rows": self._read_rows,
            "claim": _record(
                Claim,
                *(_flag, _priority, _node_id, _count, _flag, _flag, _flag, _number),
                *(_numbers(space.size), vector, _optional(_numbers(size * size))),
            ),
            "census": lambda item: census(item if len(item) > usual else [*item, 0]),
            "order": _record(_order, _integer(0, len(_INSTRUCTIONS) - 1), _number, _number, vector),
            "amp": _side_data,
            "snap": self._read_value,
            "stop": _record(
                _verdict,
                *(_integer(0, Status.DIVERGED), _optional(_count), _optional(vector)),
                *(_optional(_number), _optional(_number), _flag),
            ),
        }

    def decode(self, data: bytes) -> Frame | Ping | Note:
        if len(data) > MAX_MESSAGE_BYTES:
            raise BadMessage("oversized")
        try:
            message = msgpack.unpackb(data)
            if type(message) is not list or type(message[0]) is not int:
                raise BadMessage("malformed")
            if message[0] != VERSION:
                raise BadMessage("wrong_version")
            kind = message[1]
            if kind == FRAME:
                _, _, token, epoch, number, value, tally, parts = message
                if not (type(token) is type(epoch) is type(number) is int and 0 < epoch < 2**62):
                    raise BadMessage("malformed")
                # Each call costs in a round, so the usual value is let through without one.
                if value is not None and not (type(value) is self._usual and value - value == 0):
                    value = self._read_value(value)
                if tally is not None:
                    tally = self._read_tally(tally)
                if parts is not None:
                    parts = self._read_parts(parts)
                return _new(Frame, (token, epoch, number, value, tally, parts))
            if kind in _SIGNALS:
                return _read_ping(message)
            note: Note = _read_note(message[2:]) if kind == Kind.NOTE else _malformed()
        except (ValueError, TypeError, LookupError, msgpack.UnpackException) as error:
            raise BadMessage("malformed") from error
        return note

    def _read_parts(self, parts: Any) -> dict[str, Any]:
        if type(parts) is not dict:
            raise BadMessage("malformed")
        return {name: self._part_readers[name](part) for name, part in parts.items()}

    def _read_rows(self, item: Any) -> list[Measurement]:
        if type(item) is not list or len(item) > MAX_LIVE_ROWS:
            raise BadMessage("malformed")
        rows: list[Measurement] = [self._read_row(row) for row in item]
        if any(min(row.weight[:: self._space.measured + 1]) <= 0 for row in rows):
            raise BadMessage("malformed")
        return rows


_shared_codec = cache(Codec)


def codec_for(space: Space, settings: Settings) -> Codec:
    return _shared_codec(space, count_mean_terms(space, settings), settings.zero_mean)


def new_packer() -> Callable[[Any], bytes]:
    """Quicker than `packb`. It owns a buffer, so threads must not share it."""
    pack: Callable[[Any], bytes] = msgpack.Packer(buf_size=256).pack
    return pack


def encode_ping(ping: Ping) -> bytes:
    """A plain ping carries its serial in a field that the first release ignores."""
    fields: list[Any] = list(ping[:-2])
    if ping.rating is None:
        fields[2] = ping.serial if ping.kind == Kind.PING else ping.peer_incarnation
    else:
        stance, share, lossy = ping.rating
        rating = stance, min(round(share * _SHARE_STEPS), _SHARE_STEPS - 1), lossy
        fields = [ping.kind + _RATED, *fields[1:], ping.serial, rating]
    return bytes(msgpack.packb((VERSION, *fields), buf_size=256))


def encode_note(note: Note) -> bytes:
    return bytes(msgpack.packb((VERSION, Kind.NOTE, *note), buf_size=256))


def encode_parts(parts: Parts, space: Space) -> dict[str, object]:
    encoded: dict[str, object] = dict(parts)
    if "order" in parts:
        instruction, shift = parts["order"]
        first, second, *_ = *map(float, instruction), 0.0, 0.0
        encoded["order"] = _INSTRUCTIONS.index(type(instruction)), first, second, shift
    if "census" in parts and not parts["census"].blunders:
        encoded["census"] = parts["census"][:-1]
    if "rows" in parts:
        fields = 3 if space.commutes else 4
        rows = parts["rows"]
        encoded["rows"] = [(row.value, row.weight, row.time, row.outward)[:fields] for row in rows]
    if "stop" in parts and parts["stop"].status == Status.FAULT:
        encoded["stop"] = _FAULT_ON_WIRE
    if len(parts.get("amp", ())) > MAX_SIDE_DATA:
        raise ValueError(f"side data may have at most {MAX_SIDE_DATA} numbers")
    if not math.isfinite(sum(parts.get("amp", ()))):
        raise OverflowError("the side data are not finite")
    return encoded


def link_token(incarnation: int, other: int) -> int:
    """Names one pair of process lifetimes, so that nothing from an earlier one is used."""
    return zlib.crc32(struct.pack(">QQ", *sorted((incarnation, other))))


def link_digest(setup: NodeSetup, peer: str) -> int:
    """Equal at both ends of a link if they agree on the settings and the stored measurements."""
    space = setup.space
    rows = [row if setup.id > peer else space.reverse(row) for row in setup.links[peer]]
    numbers = sorted(
        [_plain(part) for part in (*row.value, *row.weight, row.time, *[1] * row.outward)]
        for row in rows
    )
    # Later settings count only when they are set, so that older agents get the same digest.
    chosen, usual = asdict(setup.settings), asdict(Settings())
    settings = [_plain(chosen.pop(name)) for name in _FIRST_SETTINGS]
    settings += sorted([name, _plain(item)] for name, item in chosen.items() if item != usual[name])
    return zlib.crc32(msgpack.packb([sorted((setup.id, peer)), space.name, settings, numbers]))


def _plain(item: Any) -> Any:
    if isinstance(item, Mapping):
        return sorted([name, _plain(part)] for name, part in item.items())
    # Adding 0.0 makes floats of integers and drops the sign of zero.
    return item + 0.0 if type(item) in (int, float) else item
