"""The public `Result`: its content, and the ways to save and load it."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from syncmesh.results.content import ResultContent
from syncmesh.results.json_file import read_json, to_json
from syncmesh.results.node_table import to_frame
from syncmesh.results.save import save

if TYPE_CHECKING:
    from pandas import DataFrame


class Result(ResultContent):
    """What a run or a central solve found. The attributes are the fields of the JSON file."""

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        return dict(json.loads(to_json(self)))

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame indexed by node id, with the columns of the CSV file."""
        return to_frame(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `.json`, `.csv` or `.html`, or poses as `.g2o` or `.tum`, whole or not at all."""
        save(self, Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a JSON result."""
        return read_json(Path(path), cls)

    def __repr__(self) -> str:
        return f"<Result of {len(self.nodes)} nodes: {self.verdict or self.status}>"
