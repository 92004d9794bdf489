"""Reads the file that a live run's `--history` wrote, to draw it."""

import csv
import math
from collections.abc import Collection, Mapping
from pathlib import Path

from syncmesh.backends.live.readings import STATES, NodeSeries, Readout, Thinner, first_error
from syncmesh.errors import InputError
from syncmesh.network.wording import quote
from syncmesh.results.content import ResultContent
from syncmesh.vector_columns import vector_columns
from syncmesh_agent.spaces.space import Space

_LARGEST = 1e100


def read_live_history(path: Path, result: ResultContent) -> dict[str, NodeSeries]:
    space, thinner = Space.parse(result.space), Thinner(list(result.nodes))
    offset, sigma = vector_columns(space), vector_columns(space, "sigma")
    truth = vector_columns(space, "truth", space.value_size)
    needed, time = ("time", "node", "state", *offset, *sigma), -math.inf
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
                error = first_error(space, readout.offset, _vector(row, truth))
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
    row: Mapping[str | None, str], nodes: Collection[str], offset: list[str], sigma: list[str]
) -> Readout:
    node = row["node"].removeprefix("'")
    if node not in nodes:
        raise ValueError(f"the result has no node {quote(node)}: is this another run's history?")
    if row["state"] not in STATES:
        raise ValueError(f"{quote(row['state'])} is not a node's state")
    return Readout(
        id=node,
        state=row["state"],
        anchored={"true": True, "false": False}.get(row.get("anchored", "").lower()),
        offset=_vector(row, offset),
        sigma=_vector(row, sigma),
    )


def _vector(row: Mapping[str | None, str], columns: list[str]) -> list[float] | None:
    parts = [part for column in columns if (part := _number(row, column)) is not None]
    return parts if len(parts) == len(columns) else None


def _number(row: Mapping[str | None, str | None], column: str) -> float | None:
    if not (cell := row.get(column)):
        return None
    try:
        if abs(number := float(cell)) < _LARGEST:
            return number
    except ValueError:
        pass
    raise ValueError(f"{column} {quote(cell)} is not a finite number")
