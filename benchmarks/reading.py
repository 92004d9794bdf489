"""Reading tables of 10,000 to a million rows, beside Python's own CSV reader on the same file."""

import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from syncmesh.inputs.load import load_network

SIZES = (10_000, 100_000, 1_000_000)

Row = tuple[int, int, float, float]


def _dated(row: Row) -> str:
    moment = datetime.fromtimestamp(1.7e9 + 1e6 * row[3], UTC).isoformat()
    return f"{row[0]},{row[1]},{row[2]:.9f},{moment}"


# The header, how a row is written, and the encoding.
STYLES: dict[str, tuple[str, Callable[[Row], str], str]] = {
    "plain": ("from,to,value,sigma", lambda row: "{},{},{:.9f},{:.9f}".format(*row), "utf-8"),
    "UTF-16, semicolons, decimal commas": (
        "From;To;Value;Sigma",
        lambda row: "{};{};{:.9f};{:.9f}".format(*row).replace(".", ","),
        "utf-16",
    ),
    "quoted": ("from,to,value,sigma", lambda row: '"{}","{}",{:.9f},{:.9f}'.format(*row), "utf-8"),
    "ISO dates": ("from,to,value,time", _dated, "utf-8"),
}


def _rows(count: int) -> list[Row]:
    """A grid-like graph: two links for each node."""
    rng = np.random.default_rng(0)
    tails = np.arange(count) // 2
    heads = tails + np.where(np.arange(count) % 2, 1, round((count / 2) ** 0.5))
    columns = tails, heads, rng.normal(0, 50, count), rng.uniform(0.5, 2, count)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _bare(path: Path) -> None:
    """The least that a reader must do: split rows, number the nodes and convert the numbers."""
    index: dict[str, int] = {}
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        np.array(
            [
                (
                    index.setdefault(a, len(index)),
                    index.setdefault(b, len(index)),
                    float(v),
                    float(s),
                )
                for a, b, v, s in rows
            ]
        )


def _measure(reader: str, path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes, in a new process so that each peak is its own."""
    command = [sys.executable, "-m", "benchmarks.reading", reader, str(path)]
    seconds, megabytes = subprocess.check_output(command, text=True).split()
    return float(seconds), float(megabytes)


def _read_once(reader: str, path: Path) -> None:
    start = time.process_time()
    (_bare if reader == "bare" else load_network)(path)
    seconds = time.process_time() - start
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(seconds, int(peak) / 1024)


def main() -> None:
    print("| Table | Rows | CPU s | µs a row | Peak MB | Against `csv.reader` on the plain table |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for size in SIZES:
            rows = _rows(size)
            for style, (header, write, encoding) in STYLES.items():
                path.write_text("\n".join([header, *map(write, rows)]), encoding=encoding)
                if style == "plain":
                    bare, _ = _measure("bare", path)
                seconds, megabytes = _measure("syncmesh", path)
                print(
                    f"| {style} | {size:,} | {seconds:.2f} | {seconds / size * 1e6:.1f} "
                    f"| {megabytes:.0f} | {seconds / bare:.2f}x |"
                )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        _read_once(sys.argv[1], Path(sys.argv[2]))
    else:
        main()
