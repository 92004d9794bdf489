"""Numbers as people write them."""

import math
import re
import unicodedata
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Literal

import numpy as np

from syncmesh.network.model import Floats
from syncmesh.network.wording import quote

Mark = Literal["point", "comma"]

_MINUS = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"), "-")
_NUMERIC = re.compile(r"[-+]?(?:[.,]?\d[\d.,]*(?:e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
# Whole numbers in groups of three, by the separator between the groups.
_GROUPED = {
    "point": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, '\u2019]\d{3})+(?:\.\d*)?"),
    "comma": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. '\u2019]\d{3})+(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(r"|[-+]?nan|#?n/?a|<na>|null|none|-+|\.|\?", re.IGNORECASE)


class Exact(str):
    """The digits of a cell that held a number, so that no decimal mark is in doubt."""

    __slots__ = ()


class Uncalculated(str):
    """A workbook's formula that has no saved result."""

    __slots__ = ()


def cell_text(cell: object) -> str:
    """A typed cell as a file would spell it. Dates are ISO, and durations are in seconds."""
    if isinstance(cell, str):
        return str(cell)
    if type(cell) in (float, int) or isinstance(cell, Decimal):
        return Exact(cell)
    if cell is None or str(cell) in ("NaT", "<NA>") or cell is np.ma.masked:
        return ""
    if isinstance(cell, timedelta | np.timedelta64):
        span = cell.to_timedelta64() if hasattr(cell, "to_timedelta64") else np.timedelta64(cell)
        return Exact(float(span / np.timedelta64(1, "s")))
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return Exact(int(cell) if isinstance(cell, Integral) else float(cell))
    if isinstance(cell, np.datetime64):
        return str(np.datetime_as_string(cell, unit="auto"))
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix("T00:00:00")
    return cell.decode(errors="surrogateescape") if isinstance(cell, bytes) else str(cell)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(_tidy(cell)) is not None


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(_tidy(cell)) is not None


def plain_number(cell: str, mark: Mark = "point") -> str:
    """The same number as Python spells it; anything else comes back unreadable."""
    if isinstance(cell, Exact):
        return cell
    text = _tidy(cell)
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(r"[ '\u2019]", "", text).replace("," if mark == "point" else ".", "")
    if "_" in text or (mark == "comma" and "." in text):
        return "?"
    return text.replace(",", ".") if mark == "comma" else text


def parse_number(cell: str, mark: Mark = "point") -> float:
    """Raises a ValueError whose text follows the name of what was being read."""
    if not cell.strip():
        raise ValueError("is missing")
    try:
        number = float(plain_number(cell, mark))
    except ValueError:
        hint = f" with a decimal {mark}" if looks_numeric(cell) else ""
        raise ValueError(f"{quote(cell.strip())} is not a number{hint}") from None
    if not math.isfinite(number):
        raise ValueError(f"{quote(cell.strip())} is not a finite number")
    return number


def parse_plain(cells: list[str], mark: Mark) -> Floats | None:
    """A whole column at once, or None if some cell needs `parse_number`."""
    joined = "".join(cells)
    if "_" in joined or ("." if mark == "comma" else ",") in joined:
        return None
    texts = cells
    if mark == "comma" or "\u2212" in joined:
        texts = "\0".join(cells).replace(",", ".").replace("\u2212", "-").split("\0")
    try:
        numbers = np.fromiter(map(float, texts), np.float64, len(cells))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def shown_mark(cell: str) -> Mark | None:
    """The decimal mark that a number proves. `1,234` and `1.234` prove none."""
    text = _tidy(cell)
    points, commas = text.count("."), text.count(",")
    if not (points or commas) or _EITHER_WAY.fullmatch(text):
        return None
    if not _NUMERIC.fullmatch(re.sub(r"[ '\u2019]", "", text)):
        return None
    last_is_comma = text.rfind(",") > text.rfind(".")
    repeated = (commas if last_is_comma else points) > 1
    return "comma" if last_is_comma != repeated else "point"


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    # Only the width of digits and spaces is evened out: a superscript 2 must not become a 2.
    narrow = (
        unicodedata.normalize("NFKC", c) if c.isspace() or "\uff00" < c < "\uff5f" else c
        for c in cell.translate(_MINUS)
    )
    return "".join(narrow).strip()
