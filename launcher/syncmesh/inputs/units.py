"""The units that headers and durations may carry."""

import math
import re
from dataclasses import dataclass

from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.network.wording import quote

_SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0}
_METRES = {"pm": 1e-12, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0}
_METRES |= {"km": 1e3, "ft": 0.3048}
_RADIANS = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180, "mdeg": math.pi / 180e3}
_RADIANS |= {"gon": math.pi / 200, "mgon": math.pi / 200e3}
_RADIANS |= {"arcmin": math.pi / 10_800, "arcsec": math.pi / 648_000}
_GALS = {"Gal": 1.0, "mGal": 1e-3, "uGal": 1e-6, "nGal": 1e-9}
_GALS |= {"m/s2": 100.0, "um/s2": 1e-4, "nm/s2": 1e-7}
_KINDS = (_SECONDS, _METRES, _RADIANS, _GALS)
# These are known in any case. In other units, m and M are different prefixes.
_SYMBOLS = {symbol.casefold(): symbol for kind in _KINDS for symbol in kind}
_SYMBOLS |= {"°": "deg", "msec": "ms", "usec": "us", "nsec": "ns"}
_WORDS = {"degree": "deg", "radian": "rad", "sec": "s", "second": "s", "minute": "min"}
_WORDS |= {"hour": "h", "day": "d", "metre": "m", "meter": "m", "gal": "Gal", "volt": "V"}
_PREFIX_WORDS = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "kilo": "k"}
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1}
_PREFIXES |= {"": 1.0, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
_OTHER_SYMBOLS = re.compile(r"[pnumhkMG]?(?:V|Hz|Pa|Ohm|Ω|bar)|[pnumkM][AKNTW]|[umk]g|dBm?")

DURATION = r"^\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-zµμ]*)\s*$"


@dataclass(frozen=True, slots=True)
class Units:
    """What a source says its numbers are in."""

    real: str | None = None
    angle: str | None = None


def unit_named(text: str) -> str | None:
    """The usual symbol of a unit, if it is a known one."""
    symbol = _spelt_out(text)
    word = symbol.casefold()
    known = _SYMBOLS.get(word) or (_SYMBOLS.get(word.removesuffix("s")) if len(word) > 3 else None)
    return known or (symbol if _OTHER_SYMBOLS.fullmatch(symbol) else None)


def _spelt_out(text: str) -> str:
    """`microgals` as `uGal`, and `µV` as `uV`."""
    symbol = re.sub("[µμ]", "u", text.strip()).replace("^", "")
    word, prefix = symbol.casefold(), ""
    for name, letter in _PREFIX_WORDS.items():
        if word.startswith(name):
            word, symbol, prefix = word[len(name) :], symbol[len(name) :], letter
    return prefix + _WORDS.get(word.removesuffix("s"), symbol)


def root_of_square(unit: str) -> str:
    """A variance's unit is written squared."""
    root = re.sub(r"\^?2$", "", unit)
    return root[1:-1] if root.startswith("(") and root.endswith(")") else root


def shown_unit(unit: str | None) -> str | None:
    """Brackets also hold remarks, such as `B - A` or `observed`, which no result should carry."""
    plausible = unit and (unit_named(unit) or re.fullmatch(r"[^\W\d]{1,6}(/\w{1,4})?\d?|%", unit))
    return unit if plausible else None


def is_angle(unit: str | None) -> bool:
    return unit in _RADIANS


def radians_in(unit: str | None) -> float:
    """Phases are in radians unless another unit of angle is named."""
    return _RADIANS.get(unit or "", 1.0)


def conversion(source: str, target: str) -> float | None:
    """How many `target` make one `source`, or None if they measure different things."""
    if source == target:
        return 1.0
    for kind in _KINDS:
        if source in kind or target in kind:
            return kind[source] / kind[target] if source in kind and target in kind else None
    ours, theirs = _readings(source), _readings(target)
    return next((ours[base] / theirs[base] for base in ours if base in theirs), None)


def _readings(unit: str) -> dict[str, float]:
    """Each unit that this may be a prefixed form of, and how many of those it is."""
    symbol = _spelt_out(unit)
    power = re.match(r"[^\W\d]+(\d)", symbol)
    return {
        symbol[len(prefix) :]: factor ** (int(power[1]) if power else 1)
        for prefix, factor in sorted(_PREFIXES.items())
        if symbol.startswith(prefix) and symbol[len(prefix) :][:1].isalpha()
    }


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
