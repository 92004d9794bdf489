"""Writing to the terminal. Whatever passes through here stays text: no escapes, no markup."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import repeat

from syncmesh_agent.printable import printable as printable

_COLOURS = {"error": "bold red", "warning": "yellow"}


def say(line: str = "") -> None:
    """One line of a result, on standard output. A terminal gets it broken between words."""
    line = _spelled(printable(line))
    if sys.stdout.isatty() and len(line) > (width := shutil.get_terminal_size().columns):
        line = textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False)
    print(line)


def note(line: str) -> None:
    """One line of progress, on standard error."""
    _to_stderr(printable(line))


def warn(line: str) -> None:
    _to_stderr(f"{_label('warning')} {printable(line)}")


def fail(message: str) -> None:
    """An error. Further lines are indented, so that none can pass for a message of its own."""
    _to_stderr(f"{_label('error')} " + "\n  ".join(map(printable, message.split("\n"))))


def format_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, right: Collection[int] = ()
) -> str:
    """Aligned columns, never cut or wrapped. `right` numbers the columns that align right."""
    columns = [
        _padded(cells, right=place in right)
        for place, cells in enumerate(zip(header, *rows, strict=True))
    ]
    return "\n".join(map(str.rstrip, map("  ".join, zip(*columns, strict=True))))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, right: Collection[int] = ()
) -> None:
    print(format_table(header, rows, right=right))


def fitted(text: str, width: int) -> str:
    """The text as it will be printed, cut to this many columns."""
    from rich.cells import cell_len, set_cell_size

    text = _spelled(printable(text))
    return text if cell_len(text) <= width else f"{set_cell_size(text, max(0, width - 3))}..."


def _padded(cells: Sequence[str], *, right: bool) -> list[str]:
    justify = str.rjust if right else str.ljust
    whole = _spelled("".join(cells))
    plain = whole.replace("±", "").replace("µ", "")
    if plain.isascii() and plain.isprintable() and len(whole) == sum(map(len, cells)):
        return list(map(justify, cells, repeat(max(map(len, cells)))))

    from rich.cells import cell_len

    cells = [_spelled(printable(cell)) for cell in cells]
    width = max(map(cell_len, cells))
    return [justify(cell, width + len(cell) - cell_len(cell)) for cell in cells]


def _spelled(text: str) -> str:
    """The text in characters that standard output has."""
    encoding = sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    if not "µ".encode(encoding, "ignore"):
        text = text.replace(" µs", " us")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _label(kind: str) -> str:
    if not sys.stderr.isatty():
        return f"{kind}:"
    from rich.console import Console

    console = Console(stderr=True)
    with console.capture() as captured:
        console.print(f"{kind}:", style=_COLOURS[kind], end="")
    return captured.get()


def _to_stderr(line: str) -> None:
    # Nobody listening to the commentary is no reason to abandon a run.
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)
