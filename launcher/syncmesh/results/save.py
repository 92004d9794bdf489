"""Save a result in the form that the file's name asks for."""

from collections.abc import Collection
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.files import write_atomically
from syncmesh.results.content import ResultContent
from syncmesh.results.json_file import to_json
from syncmesh.results.node_table import to_csv

PAGE = (".html", ".htm")
ANY_FORM = (".json", ".csv", *PAGE)


def check_form(path: Path, allowed: Collection[str] = ANY_FORM) -> None:
    if path.suffix.lower() not in allowed:
        endings = " or ".join(ending for ending in allowed if ending != ".htm")
        raise InputError(f"{path}: the name must end in {endings}")


def save(result: ResultContent, path: Path) -> None:
    check_form(path)
    suffix = path.suffix.lower()
    if suffix in PAGE:
        from syncmesh.results.page import to_html  # Matplotlib and SciPy load slowly.

        write_atomically(path, to_html(result))
    else:
        write_atomically(path, to_csv(result) if suffix == ".csv" else to_json(result))
