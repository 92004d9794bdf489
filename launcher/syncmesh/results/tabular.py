"""What all tables of numbers share, as CSV text and as pandas frames."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

Cell = str | float | None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Text is quoted, and numbers keep every digit."""
    text = io.StringIO()
    csv.writer(text).writerow(header)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    content = text.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    return content if content.isascii() else "\ufeff" + content


def frame_type() -> "type[DataFrame]":
    try:
        from pandas import DataFrame
    except ImportError as error:
        raise ImportError("to_frame() needs pandas: pip install pandas", name="pandas") from error
    kind: type[DataFrame] = DataFrame
    return kind
