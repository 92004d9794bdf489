"""Numbers and lists in the words and digits that a reader needs."""

import math
from collections.abc import Collection, Iterable
from itertools import islice

_LISTED = 8


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[str], total: int) -> str:
    """The first few of `total` items."""
    shown = ", ".join(islice(items, _LISTED))
    return shown if total <= _LISTED else f"{shown} and {total - _LISTED:,} more"


def names(items: Collection[str]) -> str:
    return listing(items, len(items))


def rounded_up(bound: float) -> str:
    """Two digits that are never less than the bound."""
    shown = float(f"{bound:.1e}")
    if shown < bound:
        shown += 10.0 ** (math.floor(math.log10(shown)) - 1)
    return f"{shown:.2g}"
