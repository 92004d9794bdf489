"""`syncmesh sweep`."""
# ruff: noqa: B008 (the defaults are frozen)

import csv
import io
import itertools
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from syncmesh.analysis.analysis_options import SweepOptions
from syncmesh.cli.groups import SOURCE
from syncmesh.cli.study import OWN, JsonFlag, as_json, comment, figure, load_and_warn
from syncmesh.errors import InputError
from syncmesh.files import check_writable, write_atomically
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import note, print_table, say

if TYPE_CHECKING:
    from syncmesh.analysis.sweep import Sweep
    from syncmesh.network.model import Network

_SUFFIXES = (".png", ".svg", ".pdf", ".json", ".csv")
_SECONDS_BETWEEN_NOTES = 5.0


def sweep(
    source: str,
    /,
    *,
    options: Annotated[SweepOptions, OWN] = SweepOptions(),
    out: Annotated[tuple[Path, ...], Parameter(show_default=False)] = (),
    json: JsonFlag = False,
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Measure the estimators' error against noise, beside the Cramér-Rao bound.

    Only the source's graph and fixed nodes are used: each trial draws new offsets and noise. The
    local estimators run in the simulator, on the same protocol core as real agents.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    out
        Save the figure (F.png, F.svg, F.pdf) or the numbers (F.json, F.csv). May be repeated.
    """
    from syncmesh.analysis.sweep import sweep_of

    for path in out:
        if path.suffix.lower() not in _SUFFIXES:
            raise InputError(f"--out {path}: the name must end in {', '.join(_SUFFIXES)}")
        check_writable(path, "--out", inputs=(source, reading.fix_file))
    network = load_and_warn(source, reading)
    comment((), network.notes)
    result = sweep_of(network, options, reading, _progress())
    for path in out:
        write_atomically(path, _render(network, result, path.suffix.lower()))
    comment(result.warnings[len(network.warnings) :])
    if json:
        print(_render(network, result, ".json"), end="")
    else:
        _print_table(result)
    return 0


def _progress() -> Callable[[int], None]:
    done = itertools.count(1)
    due = time.monotonic() + _SECONDS_BETWEEN_NOTES

    def on_trial(total: int) -> None:
        nonlocal due
        count = next(done)
        if time.monotonic() >= due:
            note(f"sweeping: trial {count:,} of {total:,}")
            due = time.monotonic() + _SECONDS_BETWEEN_NOTES

    return on_trial


def _rows(result: "Sweep") -> list[dict[str, Any]]:
    return [
        {result.parameter: point.level, "estimator": name, "bound": point.bound, **asdict(score)}
        for point in result.points
        for name, score in point.scores.items()
    ]


def _render(network: "Network", result: "Sweep", suffix: str) -> str | bytes:
    if suffix == ".json":
        return as_json(result.to_dict()) + "\n"
    if suffix == ".csv":
        rows, text = _rows(result), io.StringIO()
        writer = csv.DictWriter(text, rows[0])
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()
    from syncmesh.results.sweep_figure import draw_sweep

    return draw_sweep(network, result, suffix.removeprefix("."))


def _print_table(result: "Sweep") -> None:
    header = [result.parameter, "estimator", "error", "bound", "error / bound", "rounds"]
    if result.parameter == "sigma":
        header.append("within 1.96 sigma")
    rows = (
        [
            figure(row[result.parameter]),
            row["estimator"],
            figure(row["error"]),
            figure(row["bound"]),
            f"{row['error'] / row['bound']:.2f} ± {row['standard_error'] / row['bound']:.2f}",
            "-" if row["rounds"] is None else f"{row['rounds']:,.0f}",
            *([] if row["coverage"] is None else [f"{row['coverage']:.1%}"]),
        ]
        for row in _rows(result)
    )
    print_table(header, rows, right={0, 2, 3, 4, 5, 6})
    say()
    say(f"{result.measure.capitalize()}, from {result.trials:,} trials at each {result.parameter}.")
