"""A result as one row for each node: the CSV file, and the same as a frame."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from syncmesh.files import spreadsheet_text
from syncmesh.results.content import ResultContent
from syncmesh.results.tabular import Cell, csv_text, frame_type
from syncmesh.vector_columns import Kind, vector_columns
from syncmesh_agent.spaces.space import Space

if TYPE_CHECKING:
    from pandas import DataFrame


def to_csv(result: ResultContent) -> str:
    named = zip(map(spreadsheet_text, result.nodes), _rows(result), strict=True)
    return csv_text(["node", *_header(result)], ([name, *row] for name, row in named))


def to_frame(result: ResultContent) -> "DataFrame":
    header = _header(result)
    frame = frame_type()(list(_rows(result)), list(result.nodes), header)
    return frame.astype({name: float for name in header if name != "status"}).rename_axis("node")


def _header(result: ResultContent) -> list[str]:
    space = Space.parse(result.space)
    kinds: list[Kind] = ["offset", "sigma", "truth"] if result.emulated else ["offset", "sigma"]
    numbers = [column for kind in kinds for column in vector_columns(space, kind)]
    return [*numbers, "status", *([] if result.instant is None else ["instant"])]


def _rows(result: ResultContent) -> Iterator[list[Cell]]:
    space = Space.parse(result.space)
    blank, no_sigma = (None,) * space.size, (None,) * space.dimension
    instant = () if result.instant is None else (result.instant,)
    for node in result.nodes.values():
        truth = (node.truth or blank) if result.emulated else ()
        yield [*(node.offset or blank), *(node.sigma or no_sigma), *truth, node.status, *instant]
