"""The line protocol that devices speak. docs/hardware.md defines it."""

import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any
from urllib.parse import quote, unquote

from syncmesh_agent.spaces.space import Space

MAX_LINE_BYTES = 4096
_LARGEST = 1e18
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


class Garbled(ValueError):
    """A line that cannot be used. The message says why."""


@dataclass(frozen=True, slots=True)
class Observation:
    peer: str | None
    """`values` is the peer in this node's frame; or, with None, this node's own state."""
    values: tuple[float, ...]
    sigma: tuple[float, ...] | None
    age: float
    """Seconds since the values held."""
    resolution: float
    """The unit of the last digit printed."""


class LineBuffer:
    """Cuts a byte stream into lines. An endless line costs no memory, and comes out too long."""

    def __init__(self, *, skip_first: bool = False) -> None:
        self._rest = b"#" if skip_first else b""

    def feed(self, chunk: bytes) -> Iterator[bytes]:
        *lines, rest = (self._rest + chunk).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[: MAX_LINE_BYTES + 1]
        return filter(None, lines)


def parse_line(line: bytes, space: Space, link_peer: str | None, state: bool) -> Observation | None:
    """None for a comment. A link's or a state's values may come bare. Raises Garbled."""
    if len(line) > MAX_LINE_BYTES:
        raise Garbled(f"longer than {MAX_LINE_BYTES} bytes")
    line = line.strip()
    if not line or line.startswith(b"#"):
        return None
    if line[-3:-2] == b"*":
        line, checksum = line[:-3], line[-2:]
        if checksum.upper() != b"%02X" % reduce(operator.xor, line, 0):
            raise Garbled("wrong checksum")
    try:
        words = line.decode().split()
    except UnicodeDecodeError:
        raise Garbled("not UTF-8 text") from None
    match words:
        case ["state", *words]:
            peer = None
        case ["diff", name, *words]:
            peer = unquote(name)
        case _ if link_peer is not None or state:
            peer = link_peer
        case _:
            raise Garbled("expected `diff PEER VALUE`")
    printed = [word for word in words if "=" not in word]
    values = _numbers(printed, space.value_size)
    if not space.commutes:
        try:
            values = space.normalise(values)
        except ValueError as cause:
            raise Garbled(str(cause)) from None
    stated, age = {}, 0.0
    for key, _, text in (word.partition("=") for word in words if "=" in word):
        if key in ("sigma", "kappa"):
            stated[key] = _numbers(text.split(","), text.count(",") + 1)
            if min(stated[key]) < 1 / _LARGEST:
                raise Garbled(f"{key} must be positive")
        elif key == "age":
            (age,) = _numbers([text], 1)
            if age < 0:
                raise Garbled("age must not be negative")
        else:
            raise Garbled(f"unknown key {key[:20]!r}")
    return Observation(peer, values, _sigmas(stated, space), age, min(map(_last_digit, printed)))


def correction_line(reading: Mapping[str, Any]) -> str:
    values = " ".join(map(repr, reading["offset"]))
    rates = ",".join(map(repr, reading["rate"]))
    sigmas = ",".join(f"{part:.3g}" for part in reading["sigma"])
    line = f"offset {values} rate={rates} sigma={sigmas} root={quote(reading['root'], safe='')}"
    return f"{line} emulated=1" if reading["emulated"] else line


def _sigmas(stated: Mapping[str, tuple[float, ...]], space: Space) -> tuple[float, ...] | None:
    """By degree of freedom. Together, `sigma` is for lengths and `kappa` for angles."""
    sigma = stated.get("sigma", ())
    of_kappa = tuple((space.kappa_weight * kappa) ** -0.5 for kappa in stated.get("kappa", ()))
    both = space.lengths and space.angles
    if space.isotropic and both:
        if len(sigma) == 2 and not of_kappa:
            sigma, of_kappa = sigma[:1], sigma[1:]
        if of_kappa and not sigma:
            raise Garbled("kappa is for the rotation: give the position's sigma too")
    if sigma and of_kappa and both and len(sigma) < space.measured:
        return _spread(sigma, space.lengths) + _spread(of_kappa, space.angles)
    if not stated:
        return None
    return _spread(of_kappa if list(stated)[-1] == "kappa" else sigma, space.measured)


def _spread(numbers: tuple[float, ...], size: int) -> tuple[float, ...]:
    if len(numbers) not in (1, size):
        raise Garbled(f"expected {size} value(s), got {len(numbers)}")
    return numbers if len(numbers) == size else numbers * size


def _numbers(words: Sequence[str], size: int) -> tuple[float, ...]:
    for word in words:
        if not _NUMBER.fullmatch(word) or abs(float(word)) > _LARGEST:
            raise Garbled(f"{word[:20]!r} is not a usable number")
    if len(words) != size:
        raise Garbled(f"expected {size} value(s), got {len(words)}")
    return tuple(map(float, words))


def _last_digit(number: str) -> float:
    digits, _, exponent = number.lower().partition("e")
    return min(_LARGEST, float(f"0.{'0' * len(digits.partition('.')[2])}1e{exponent or 0}") * 10)
