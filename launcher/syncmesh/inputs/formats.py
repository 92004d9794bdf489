"""Tell a file's format by its name, or else by how it starts, and hand it to its reader."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.inputs import limits
from syncmesh.inputs.decoding import ZIP_START, as_text, read_bytes
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.grid import TableSource
from syncmesh.inputs.tables.headers import MEASUREMENTS, POSITIONS
from syncmesh.inputs.tables.measurements import read_measurements
from syncmesh.inputs.tables.nodes import read_positions
from syncmesh.inputs.tables.roles import Roles
from syncmesh.inputs.tables.text import TextTable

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
      | node,(?:offset(?:_0)?|x|qx),.*,status(?:,instant)?\n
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
    data = read_bytes(path, _LIMITS.get(kind, limits.MAX_TABLE_BYTES))
    if data.startswith(ZIP_START):
        from syncmesh.inputs.tables.workbook import read_sheet

        sheet = read_sheet(
            data, str(path), table_roles(options), options.sheet, "--sheet", warnings
        )
        return read_any_table(sheet, path.stem, options, warnings)
    text = as_text(data, path, options.encoding, warnings)
    del data
    start = text[:4096]
    if _RESULT.match(start):
        raise InputError(
            f"{path} is a result, not a source of measurements; `syncmesh report` draws a JSON "
            "result, and --fix-file takes a CSV one"
        )
    if not kind:
        kind = next((k for k, mark in _STARTS.items() if re.search(mark, start, re.MULTILINE)), "")
        limits.check_limit(str(path), len(text), _LIMITS.get(kind, len(text)), "characters")
    if options.sheet is not None and kind != "topology":
        warnings.append(f"--sheet has no effect, because {path} is not a workbook")
    if not kind:
        table = TextTable(str(path), text, options.delimiter)
        return read_any_table(table, path.stem, options, warnings)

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
        if options.columns:
            warnings.append(f"--columns has no effect, because {path} is not a table")
    draft.warnings[:0] = warnings
    return draft


def table_roles(options: SourceOptions) -> Roles:
    """What the options lead one to expect of a table."""
    if options.radius or options.nearest:
        with suppress(InputError):
            return Roles(POSITIONS, options.columns)
    return Roles(MEASUREMENTS, options.columns)


def read_any_table(
    table: TableSource, name: str, options: SourceOptions, warnings: list[str]
) -> Draft:
    """Measurements, or positions."""
    if not table.has_header(Roles(MEASUREMENTS)):
        if table_roles(options).vocabulary is POSITIONS:
            return read_positions(table, name, options, warnings)
        if not options.columns and table.has_header(Roles(POSITIONS)):
            raise InputError(
                f"{table.origin}: positions have no links yet; give --radius R or --nearest K. "
                "If the rows are measurements, name their ends with --columns from=NAME,to=NAME"
            )
    return read_measurements(table, name, options, warnings)
