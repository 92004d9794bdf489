"""The units that headers and durations may carry."""

import math
import re

from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.network.wording import quote

_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0}
_METRES = {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}
_RADIANS = {"rad": 1.0, "mrad": 1e-3, "deg": math.pi / 180, "gon": math.pi / 200}
_RADIANS |= {"arcsec": math.pi / 648_000}
_KINDS = (_SECONDS, _METRES, _RADIANS)
_SPELLINGS = {
    "°": "deg",
    "degree": "deg",
    "radian": "rad",
    "sec": "s",
    "second": "s",
    "msec": "ms",
    "millisecond": "ms",
    "usec": "us",
    "microsecond": "us",
    "nsec": "ns",
    "nanosecond": "ns",
    "minute": "min",
    "hour": "h",
    "day": "d",
    "metre": "m",
    "meter": "m",
}

DURATION = r"^\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-zµμ]*)\s*$"


def unit_named(text: str) -> str | None:
    """The usual symbol of a unit, if it is one that can be converted."""
    word = text.strip().casefold().replace("μ", "u")
    word = _SPELLINGS.get(word.removesuffix("s"), word)
    return word if any(word in kind for kind in _KINDS) else None


def is_angle(unit: str | None) -> bool:
    return unit in _RADIANS


def radians_in(unit: str | None) -> float:
    """Phases are in radians unless another unit of angle is named."""
    return _RADIANS.get(unit or "", 1.0)


def conversion(source: str, target: str) -> float | None:
    """How many `target` make one `source`, or None if they measure different things."""
    if source == target:
        return 1.0
    return next((k[source] / k[target] for k in _KINDS if source in k and target in k), None)


def parse_duration(given: object, bare_unit: str | None = None) -> float:
    """Seconds in a text such as `5ms`. With no `bare_unit`, only zero may come without a unit."""
    match = re.match(DURATION, str(given)) if len(str(given)) < 100 else None
    if not match or float(match[1]) > MAX_MAGNITUDE:
        raise ValueError(f"{quote(str(given))} is not a duration such as 5ms or 2s")
    number, unit = float(match[1]), match[2] or bare_unit
    if unit is None:
        if number:
            raise ValueError(f"{match[1]} needs a unit, as in {match[1]}ms or {match[1]}s")
        return 0.0
    seconds = _SECONDS.get(unit_named(unit) or "")
    if seconds is None:
        raise ValueError(f"unknown unit {quote(unit)}: use one of {', '.join(_SECONDS)}")
    return number * seconds
