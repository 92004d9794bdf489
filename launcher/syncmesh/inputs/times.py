"""Times of clock measurements, with a central origin taken off before any rounding."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.inputs.tables.cells import Mark, parse_number, plain_number
from syncmesh.network.model import Floats
from syncmesh.network.wording import Place, quote, refuse_first

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
_DATE_START = re.compile(r"\s*\d{4}[-/]\d\d?[-/]\d")
# Python's own parser drops the digits past a microsecond, so the fraction is read apart.
_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?"
    r"\s*(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    return _DATE_START.match(cell) is not None


def read_times(cells: Sequence[str], place: Place, mark: Mark = "point") -> tuple[Floats, float]:
    """Each time minus the origin, and the origin. Dates become Unix seconds."""
    dates = is_date(cells[0])
    first_has_zone = None
    exact = []
    for row, cell in enumerate(cells):
        try:
            if dates:
                time, has_zone = _unix_seconds(cell.strip())
                if row == 0:
                    first_has_zone = has_zone
                elif has_zone != first_has_zone:
                    raise ValueError(f"{quote(cell)}: give every date a time zone, or none of them")
            else:
                time = _number(cell, mark)
        except ValueError as error:
            raise InputError(f"{place(row)}: time {error}") from None
        exact.append(time)

    rough = np.fromiter(map(float, exact), np.float64, len(exact))
    too_large = np.abs(rough) > MAX_MAGNITUDE
    refuse_first(too_large, place, lambda _: f"the time is beyond {MAX_MAGNITUDE:g}")
    origin = float(rough.mean())
    if np.ptp(rough) >= 1:
        origin = float(round(origin))
    centre = Decimal(origin)
    return np.array([float(time - centre) for time in exact]), origin


def _number(cell: str, mark: Mark) -> Decimal:
    if mark == "point" and cell.isascii() and cell.replace(".", "", 1).isdigit():
        return Decimal(cell)
    try:
        number = parse_number(cell, mark)
    except ValueError as error:
        dated = re.search(r"\d[/:]\d|\d[-.]\w+[-.]\d|[a-z]{3}.*\d{4}", cell[:60], re.IGNORECASE)
        hint = "; write all times as numbers, or all as ISO dates (2024-01-31T12:00:00Z)"
        raise ValueError(f"{error}{hint if dated else ''}") from None
    # An exponent that underflows may be more than Decimal takes.
    return Decimal(plain_number(cell, mark) if number else 0)


def _unix_seconds(text: str) -> tuple[Decimal, bool]:
    if not text:
        raise ValueError("is missing")
    match = _DATE.fullmatch(text)
    if not match:
        raise ValueError(f"{quote(text)} is not an ISO date such as 2024-01-31T12:00:00Z")
    *fields, fraction, zone = match.groups()
    year, month, day, hour, minute, second = (int(field or 0) for field in fields)
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        if zone and zone[0] in "+-":
            moment = moment.replace(tzinfo=datetime.fromisoformat(f"2000-01-01T00{zone}").tzinfo)
    except ValueError as error:
        raise ValueError(f"{quote(text)} is not a real date: {error}") from None
    return (moment - _EPOCH) // _SECOND + Decimal(f"0.{fraction or 0}"), zone is not None
