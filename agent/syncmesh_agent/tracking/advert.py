"""What tracking neighbours tell each other, and its bytes. docs/clocks.md has the layout."""

import math
import struct
from typing import NamedTuple

import msgpack

from syncmesh_agent.solver.setup import MAX_ID_BYTES
from syncmesh_agent.tracking.course import (
    MOST_DRIFT,
    Course,
    Difference,
)
from syncmesh_agent.tracking.fix import Dispute, Fix, Grade, Lineage, Rank

ADVERT = b"A"
"""The first byte of a note."""

_ASKING, _FOREMOST, _MISFIT, _ECHO, _FIX, _LINK, _DISPUTE, _WIDENS = (1 << bit for bit in range(8))
_FOLLOWING = 1 << 8
_HEAD = struct.Struct("!HBBdHHH")
_TIME = struct.Struct("!d")
_COURSE = struct.Struct("!dfHHh")
_OF_FIX = struct.Struct("!5H")
_OF_LINK = struct.Struct("!3H")
_OF_DISPUTE = struct.Struct("!2H")
_STEPS_PER_OCTAVE, _ONE, _INFINITE = 128, 1 << 15, (1 << 16) - 1
_LARGEST, _FASTEST = 1e70, 1e30


class Advert(NamedTuple):
    """All times are by the sender's clock, except the echo."""

    time: float
    era: int
    """Counts the steps of the sender's clock."""
    peer_era: int
    asking: bool = False
    """The sender wants an advert back."""
    following: bool = False
    """The sender takes its time from the receiver."""
    foremost: bool = False
    """The sender has priority 0."""
    misfit: bool = False
    """Of the sender's links, this one fitted the last solve worst by far."""
    pause: float = 0.0
    """Between the sender's probes."""
    coarsest: tuple[float, float] = (0.0, 0.0)
    """The largest sigmas, of an offset and of a rate, among the probed links around."""
    echo: float | None = None
    """The `time` of the receiver's last advert, plus how long the sender has had it."""
    fix: Fix | None = None
    link: Difference | None = None
    dispute: Dispute | None = None


def encode(advert: Advert) -> bytes:
    time, fix, link, dispute = advert.time, advert.fix, advert.link, advert.dispute
    flags = advert.asking * _ASKING | advert.foremost * _FOREMOST | advert.misfit * _MISFIT
    flags, body = flags | advert.following * _FOLLOWING, b""
    if advert.echo is not None:
        flags, body = flags | _ECHO, _TIME.pack(advert.echo)
    if link and _fits(link.courses):
        sizes = map(_code, (link.delay, link.bound, link.wander))
        flags, body = flags | _LINK, body + _pack(link.courses) + _OF_LINK.pack(*sizes)
    if dispute:
        flags |= _DISPUTE | dispute.widens * _WIDENS
        body += _OF_DISPUTE.pack(_code(time - dispute.origin), _code(dispute.size))
    if fix and _fits(fix.courses):
        sizes = map(_code, (time - fix.origin, fix.lapse, fix.bound, fix.wander))
        grade, reference, root = fix.lineage
        names = msgpack.packb((grade, *root, *(reference if reference != root else ())))
        flags |= _FIX
        body += _pack(fix.courses) + _OF_FIX.pack(*sizes, fix.anchor) + names
    return (
        ADVERT
        + _HEAD.pack(
            flags, advert.era, advert.peer_era, time, *map(_code, (advert.pause, *advert.coarsest))
        )
        + body
    )


def decode(note: bytes, size: int, *, clock: bool) -> Advert:
    """Raises ValueError unless every number is finite and in range."""
    place = len(ADVERT)

    def take(form: struct.Struct) -> tuple[float, ...]:
        nonlocal place
        numbers: tuple[float, ...] = form.unpack_from(note, place)
        place += form.size
        if not sum(map(abs, numbers)) < _LARGEST:
            raise ValueError("a number is out of range")
        return numbers

    def courses() -> tuple[Course, ...]:
        found = tuple(_course(*take(_COURSE)) for _ in range(size))
        if clock and abs(found[0].rate) > MOST_DRIFT:
            raise ValueError("no clock drifts like this")
        return found

    try:
        bits, era, peer_era, time, pause, coarse, coarse_rate = take(_HEAD)
        flags, fix, link, dispute = int(bits), None, None, None
        echo = take(_TIME)[0] if flags & _ECHO else None
        if flags & _LINK:
            measured, (delay, bound, wander) = courses(), take(_OF_LINK)
            link = Difference(time, measured, _finite(delay), _size(bound), _finite(wander))
        if flags & _DISPUTE:
            age, gap = map(_finite, take(_OF_DISPUTE))
            dispute = Dispute(time - age, gap, bool(flags & _WIDENS))
        if flags & _FIX:
            offset, (age, lapse, bound, wander, anchor) = courses(), take(_OF_FIX)
            timing = time - _finite(age), _finite(lapse)
            lineage = _lineage(*msgpack.unpackb(note[place:]))
            fix = Fix(time, offset, lineage, *timing, _size(bound), _finite(wander), int(anchor))
    except (struct.error, TypeError, msgpack.UnpackException) as error:
        raise ValueError("not an advert") from error
    return Advert(
        time=time,
        era=int(era),
        peer_era=int(peer_era),
        asking=bool(flags & _ASKING),
        following=bool(flags & _FOLLOWING),
        foremost=bool(flags & _FOREMOST),
        misfit=bool(flags & _MISFIT),
        pause=_finite(pause),
        coarsest=(_finite(coarse), _finite(coarse_rate)),
        echo=echo,
        fix=fix,
        link=link,
        dispute=dispute,
    )


def _lineage(grade: int, *names: object) -> Lineage:
    if len(names) not in (3, 6):
        raise ValueError("not a lineage")
    return Lineage(Grade(grade), _rank(*names[-3:]), _rank(*names[:3]))


def _rank(free: object, priority: object, node: object) -> Rank:
    if type(free) is bool and type(priority) is int and type(node) is str:  # noqa: SIM102
        if len(node) <= MAX_ID_BYTES:
            return Rank(free, priority, node)
    raise ValueError("not a rank")


def _fits(courses: tuple[Course, ...]) -> bool:
    return all(abs(one.rate) < _FASTEST and sum(map(abs, one)) < _LARGEST for one in courses)


def _pack(courses: tuple[Course, ...]) -> bytes:
    packed = b""
    for value, rate, variance, covariance, rate_variance in courses:
        sigma, rate_sigma = math.sqrt(variance), math.sqrt(rate_variance)
        share = max(-1.0, min(1.0, covariance / (sigma * rate_sigma or math.inf)))
        packed += _COURSE.pack(value, rate, _code(sigma), _code(rate_sigma), int(share * 32767))
    return packed


def _course(value: float, rate: float, sigma: float, rate_sigma: float, share: float) -> Course:
    sigma, rate_sigma = _finite(sigma), _finite(rate_sigma)
    return Course(value, rate, sigma**2, share / 32768 * sigma * rate_sigma, rate_sigma**2)


def _code(size: float) -> int:
    """A size in two bytes, on a logarithmic scale. It is rounded up, by 0.5% at most."""
    if size <= 0 or size == math.inf:
        return _INFINITE if size > 0 else 0
    return max(1, min(_INFINITE, _ONE + math.ceil(_STEPS_PER_OCTAVE * math.log2(size) - 1e-9)))


def _size(code: float) -> float:
    if code == _INFINITE:
        return math.inf
    return float(2 ** ((code - _ONE) / _STEPS_PER_OCTAVE)) if code else 0.0


def _finite(code: float) -> float:
    if (size := _size(code)) > _LARGEST:
        raise ValueError("a size is out of range")
    return size
