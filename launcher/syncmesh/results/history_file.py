"""Reads the file that a live run's `--history` wrote, to draw it."""

import csv
import math
from collections.abc import Collection, Mapping
from pathlib import Path

from syncmesh.backends.live.readings import STATES, NodeSeries, Readout, Thinner
from syncmesh.errors import InputError
from syncmesh.network.wording import quote
from syncmesh.results.content import ResultContent
from syncmesh.results.tabular import offset_columns
from syncmesh_agent.spaces.space import Space, wrap

_LARGEST = 1e100


def read_live_history(path: Path, result: ResultContent) -> dict[str, NodeSeries]:
    space, thinner = Space.parse(result.space), Thinner(list(result.nodes))
    offset, sigma = (offset_columns(space, kind)[0] for kind in ("offset", "sigma"))
    needed, time = ("time", "node", "state", offset, sigma), -math.inf
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = csv.DictReader(file, strict=True)
            if missing := [name for name in needed if name not in (rows.fieldnames or ())]:
                raise InputError(
                    f"{path} is not the --history of a live run in the space {result.space}: "
                    f"its first line has no column {missing[0]!r} between commas"
                )
            for row in rows:
                time = _time(row, time)
                readout = _readout(row, result.nodes, offset, sigma)
                error, truth = None, _number(row, "truth" if "truth" in row else "truth_0")
                if readout.offset and truth is not None:
                    error = readout.offset[0] - truth
                    error = error if space.reals else wrap(error)
                thinner.add(time, readout, error)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text, as --history writes it") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {rows.reader.line_num}: {error}") from None
    if time < 0:
        raise InputError(f"{path} has no readings")
    return thinner.series()


def _time(row: Mapping[str | None, str | None], before: float) -> float:
    if None in row or None in row.values():
        raise ValueError("the row does not have one cell for each column")
    time = _number(row, "time")
    if time is None or time < max(before, 0.0):
        raise ValueError("times must start at 0 or later, and never go back")
    return time


def _readout(
    row: Mapping[str | None, str], nodes: Collection[str], offset: str, sigma: str
) -> Readout:
    node = row["node"].removeprefix("'")
    if node not in nodes:
        raise ValueError(f"the result has no node {quote(node)}: is this another run's history?")
    if row["state"] not in STATES:
        raise ValueError(f"{quote(row['state'])} is not a node's state")
    value, spread = _number(row, offset), _number(row, sigma)
    return Readout(
        id=node,
        state=row["state"],
        anchored={"true": True, "false": False}.get(row.get("anchored", "").lower()),
        offset=None if value is None else [value],
        sigma=None if spread is None else [spread],
    )


def _number(row: Mapping[str | None, str | None], column: str) -> float | None:
    if not (cell := row.get(column)):
        return None
    try:
        if abs(number := float(cell)) < _LARGEST:
            return number
    except ValueError:
        pass
    raise ValueError(f"{column} {quote(cell)} is not a finite number")
