"""`syncmesh report`."""

from dataclasses import replace
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.files import check_writable
from syncmesh.results.terminal import note


def report(result: Path, /, *, out: Path | None = None, history: Path | None = None) -> int:
    """Draw a saved result as one offline HTML page.

    It shows the network, suspect links, lost nodes, convergence by round and a sortable table. For
    a live run that had --history, it also plots offset, sigma and state against time.

    Parameters
    ----------
    result
        A file from `--out F.json`.
    out
        The page to write. Default: the result's name, ending in .html.
    history
        A live run's `--history F.csv`, to plot in place of the readings that the result holds.
    """
    from syncmesh.results.history_file import read_live_history
    from syncmesh.results.result import Result
    from syncmesh.results.save import PAGE, check_form

    saved = Result.load(result)
    page = out or result.with_suffix(".html")
    check_writable(page, "--out", inputs=[result, history])
    check_form(page, PAGE)
    if history:
        if saved.live is None:
            raise InputError(f"--history is for a live run, and {result} is not the result of one")
        saved = replace(saved, live=saved.live | {"history": read_live_history(history, saved)})
    saved.save(page)
    note(f"wrote {page}")
    return 0
