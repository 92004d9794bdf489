"""Each node's values by round, in a run with stored measurements."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from syncmesh.files import spreadsheet_text, write_atomically
from syncmesh.network.model import Floats, Indices
from syncmesh.results.tabular import Cell, csv_text, frame_type
from syncmesh.vector_columns import vector_columns
from syncmesh_agent.spaces.space import Space

if TYPE_CHECKING:
    from pandas import DataFrame


class History:
    """`values[r, n]` is the offset of `nodes[n]` after round `rounds[r]`, or NaN if it had none."""

    def __init__(self, space: Space, by_node: Mapping[str, Mapping[int, Sequence[float]]]) -> None:
        """`by_node` has each node's offsets by round."""
        self.nodes: tuple[str, ...] = tuple(by_node)
        self.rounds: Indices = np.array(sorted(set().union(*by_node.values())), dtype=np.intp)
        self._columns = vector_columns(space)
        shape = len(self.rounds), len(self.nodes), len(self._columns)
        self.values: Floats = np.full(shape, np.nan)
        for place, offsets in enumerate(by_node.values()):
            if offsets:
                rows = np.searchsorted(self.rounds, list(offsets))
                self.values[rows, place] = list(offsets.values())

    def __getitem__(self, node: str) -> Floats:
        """One node's offsets, a row for each of `rounds`."""
        if node not in self.nodes:
            raise KeyError(node)
        return self.values[:, self.nodes.index(node)]

    def to_frame(self) -> "DataFrame":
        """Indexed by round, with a column for each node, or for each coordinate and node."""
        frame_of = frame_type()
        by_coordinate = self.values.transpose(0, 2, 1)
        labels = [
            np.repeat(self._columns, len(self.nodes)).tolist(),
            list(self.nodes) * len(self._columns),
        ]
        table = by_coordinate.reshape(len(self.rounds), len(labels[0]))
        frame = frame_of(table, self.rounds, labels, copy=True)
        frame = frame.rename_axis(index="round", columns=["coordinate", "node"])
        return frame if len(self._columns) > 1 else frame.droplevel("coordinate", axis="columns")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV, with a row for each round and each node that had a value in it."""
        write_atomically(Path(path), csv_text(["round", "node", *self._columns], self._rows()))

    def _rows(self) -> Iterator[list[Cell]]:
        names = [spreadsheet_text(node) for node in self.nodes]
        for number, offsets in zip(self.rounds.tolist(), self.values, strict=True):
            for name, offset in zip(names, offsets.tolist(), strict=True):
                if not all(map(math.isnan, offset)):
                    yield [number, name, *offset]

    def __repr__(self) -> str:
        return f"<History of {len(self.nodes):,} nodes over {len(self.rounds):,} rounds>"
