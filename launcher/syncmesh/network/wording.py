"""Pieces of the readers' errors and warnings."""

from collections.abc import Callable, Collection, Sequence
from difflib import get_close_matches
from itertools import islice

from syncmesh.errors import InputError
from syncmesh.network.model import Mask

Place = Callable[[int], str]
"""Says where a row came from, such as `heights.csv, line 7`."""

_LONGEST_QUOTE = 60
_MOST_CANDIDATES = 5000


def at_lines(origin: str, lines: Sequence[int]) -> Place:
    return lambda row: f"{origin}, line {lines[row]}"


def quote(text: str) -> str:
    """The user's text, shortened, and with control characters escaped."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def suggestion(word: str, known: Collection[str], cutoff: float = 0.6) -> str:
    """`; did you mean 'x'?`, or nothing."""
    folded = {name.casefold(): name for name in islice(known, _MOST_CANDIDATES)}
    close = get_close_matches(word[:_LONGEST_QUOTE].casefold(), folded, n=1, cutoff=cutoff)
    return f"; did you mean {quote(folded[close[0]])}?" if close else ""


def refuse_first(bad: Mask, place: Place, cause: Callable[[int], str]) -> None:
    """Raise for the first row with a true entry."""
    if bad.any():
        row = int(bad.reshape(len(bad), -1).any(axis=1).argmax())
        raise InputError(f"{place(row)}: {cause(row)}")
