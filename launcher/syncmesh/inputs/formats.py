"""Tell a file's format by its name, or else by how it starts, and hand it to its reader."""

import re
from functools import partial
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.inputs import limits
from syncmesh.inputs.decoding import read_text
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.dialect import has_header
from syncmesh.inputs.tables.headers import MEASUREMENTS, POSITIONS
from syncmesh.inputs.tables.measurements import read_measurements
from syncmesh.inputs.tables.nodes import read_positions

_SUFFIXES = {
    ".yaml": "topology",
    ".yml": "topology",
    ".json": "topology",
    ".graphml": "graphml",
    ".xml": "graphml",
    ".gml": "gml",
    ".g2o": "g2o",
}
_STARTS = {
    "graphml": r"\A\s*<(?:\?xml|graphml)",
    "gml": r"^graph\s*\[",
    "g2o": r"^(?:VERTEX|EDGE)_SE[23]\b",
    "topology": r"^(?:links|nodes):[ \t]*(?:$|\[|\{)",
    "networkx": r"\A(?:#.*\n)*\S+ \S+ \{.*\}$",
}
# How the JSON, the CSV and the page of a result start.
_RESULT = re.compile(
    r"""\s*\{\s*"format":\s*\d+,\s*"status":
      | node,offset(?:_0)?,.*,status\n
      | <!doctype\ html>(?s:.*)·\ syncmesh</title>""",
    re.VERBOSE,
)
_LIMITS = {
    "topology": limits.MAX_TOPOLOGY_BYTES,
    "graphml": limits.MAX_GRAPH_BYTES,
    "gml": limits.MAX_GRAPH_BYTES,
    "networkx": limits.MAX_GRAPH_BYTES,
}


def read_file(path: Path, options: SourceOptions, *, nested: bool = False) -> Draft:
    warnings: list[str] = []
    kind = _SUFFIXES.get(path.suffix.lower(), "")
    text = read_text(path, _LIMITS.get(kind, limits.MAX_TABLE_BYTES), options.encoding, warnings)
    start = text[:4096]
    if _RESULT.match(start):
        raise InputError(
            f"{path} is a result, not a source of measurements; `syncmesh report` draws a JSON "
            "result, and --fix-file takes a CSV one"
        )
    if not kind:
        kind = next((k for k, mark in _STARTS.items() if re.search(mark, start, re.MULTILINE)), "")
        limits.check_limit(str(path), len(text), _LIMITS.get(kind, len(text)), "characters")
    if not kind:
        return _read_table(text, path, options, warnings)

    # Each reader's libraries load only when they are needed.
    if kind == "topology":
        from syncmesh.inputs.topology.reader import read_topology

        if nested:
            raise InputError(f"{path}: a topology file cannot be the base of another")
        draft = read_topology(text, path, options, partial(read_file, nested=True))
    elif kind == "graphml":
        from syncmesh.inputs.graphs.graphml import read_graphml

        draft = read_graphml(text, path, options)
    elif kind == "gml":
        from syncmesh.inputs.graphs.gml import read_gml

        draft = read_gml(text, path, options)
    elif kind == "networkx":
        from syncmesh.inputs.graphs.nx import read_edge_data

        draft = read_edge_data(text, path, options)
    else:
        from syncmesh.inputs.graphs.g2o import read_g2o

        draft = read_g2o(text, path, options)
    draft.warnings[:0] = warnings
    return draft


def _read_table(text: str, path: Path, options: SourceOptions, warnings: list[str]) -> Draft:
    start = text[:4096].split("\n")
    if has_header(start, MEASUREMENTS):
        return read_measurements(text, path, options, warnings)
    if options.radius or options.nearest:
        return read_positions(text, path, options, warnings)
    if not options.columns and has_header(start, POSITIONS):
        raise InputError(f"{path}: positions have no links yet; give --radius R or --nearest K")
    return read_measurements(text, path, options, warnings)
