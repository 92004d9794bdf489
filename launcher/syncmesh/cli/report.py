"""`syncmesh report`."""

from pathlib import Path

from syncmesh.files import check_writable
from syncmesh.results.terminal import note


def report(result: Path, /, *, out: Path | None = None) -> int:
    """Draw a saved result as one offline HTML page.

    It shows the network coloured by offset, suspect links, lost nodes, convergence by round and a
    sortable table.

    Parameters
    ----------
    result
        A file from `--out F.json`.
    out
        The page to write. Default: the result's name, ending in .html.
    """
    from syncmesh.results.result import Result
    from syncmesh.results.save import PAGE, check_form

    saved = Result.load(result)
    page = out or result.with_suffix(".html")
    check_writable(page, "--out", inputs=[result])
    check_form(page, PAGE)
    saved.save(page)
    note(f"wrote {page}")
    return 0
