"""Save a result in the form that the file's name asks for."""

import csv
import io
from collections.abc import Collection
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.files import spreadsheet_text, write_atomically
from syncmesh.results.json_file import to_json
from syncmesh.results.result import Result
from syncmesh_agent.spaces.space import Space

PAGE = (".html", ".htm")
ANY_FORM = (".json", ".csv", *PAGE)


def check_form(path: Path, allowed: Collection[str] = ANY_FORM) -> None:
    if path.suffix.lower() not in allowed:
        endings = " or ".join(ending for ending in allowed if ending != ".htm")
        raise InputError(f"{path}: the name must end in {endings}")


def save(result: Result, path: Path) -> None:
    check_form(path)
    suffix = path.suffix.lower()
    if suffix in PAGE:
        from syncmesh.results.page import to_html

        write_atomically(path, to_html(result))
    else:
        write_atomically(path, to_csv(result) if suffix == ".csv" else to_json(result))


def to_csv(result: Result) -> str:
    size = Space.parse(result.space).dimension
    kinds = ["offset", "sigma", *(["truth"] if result.emulated else [])]
    endings = [f"_{axis}" for axis in range(size)] if size > 1 else [""]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    csv.writer(text).writerow(
        ["node", *(kind + ending for kind in kinds for ending in endings), "status"]
    )
    for name, node in result.nodes.items():
        numbers = [part for kind in kinds for part in getattr(node, kind) or [None] * size]
        writer.writerow([spreadsheet_text(name), *numbers, node.status])
    content = text.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    return content if content.isascii() else "\ufeff" + content
