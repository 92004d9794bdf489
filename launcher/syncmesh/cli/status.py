"""`syncmesh status`."""

import sys
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from syncmesh.results.terminal import format_table, printable

if TYPE_CHECKING:
    from syncmesh.backends.manifest import Manifest
    from syncmesh.operations.poll import Poll

STATUS_FORMAT = 1

_Flag = Annotated[bool, Parameter(negative=())]
_OF_A_READING = ("offset", "sigma", "bound", "anchored", "age", "root", "stamps")
_WATCH_INTERVAL = 1.0
_CLEAR_SCREEN = "\x1b[H\x1b[J"


def status(*, run_dir: Path | None = None, watch: _Flag = False, json: _Flag = False) -> int:
    """Look at a running network: each node's state and offset.

    Exit status: 0 all agents answer; 3 some do; 1 none does.

    Parameters
    ----------
    run_dir
        The run or deployment folder. Default: ./syncmesh-run.
    watch
        Ask again every second, until Ctrl-C.
    json
        Print one line of JSON in place of each table.
    """
    import asyncio

    from syncmesh.backends.manifest import DEFAULT_RUN_DIR, read_manifest

    poll = asyncio.run(_show(read_manifest(run_dir or DEFAULT_RUN_DIR), watch, json))
    return 1 if not poll.reports else 3 if poll.absent else 0


async def _show(manifest: "Manifest", watch: bool, as_json: bool) -> "Poll":
    from syncmesh.backends.attach import Attachment
    from syncmesh.operations.poll import Poll

    with Attachment(manifest) as attachment:
        async for answers in attachment.poll("report", _WATCH_INTERVAL):
            poll = Poll.of(manifest.network, answers)
            nodes = {node: _node(poll, node) for node in manifest.network.node_ids}
            if as_json:
                text = dumps({"format": STATUS_FORMAT, "status": poll.state, "nodes": nodes})
            else:
                lead = "" if not watch else _CLEAR_SCREEN if sys.stdout.isatty() else "\n"
                text = f"{lead}{_table(poll, nodes)}\n{printable(poll.summary())}"
            print(text, flush=True)
            if not watch:
                break
    return poll


def _node(poll: "Poll", node: str) -> dict[str, Any]:
    from syncmesh_agent.narration import describe_trouble

    if node in poll.absent:
        return {"status": "lost", "offset": None, "problems": [poll.absent[node]]}
    report = poll.reports[node]
    entry = {
        "status": report.state,
        # An unfinished node's zero would pass for an answer.
        "offset": report.offset if report.final or any(report.offset or ()) else None,
        "error_bound": report.error_bound,
        "root": report.root,
        "rounds": report.rounds,
        "epoch": report.epoch,
        "missing": report.missing,
        "counters": report.counters,
        "pid": poll.pids[node],
    }
    problems = describe_trouble(report)
    if reading := poll.sensing.get(node):
        entry |= {key: reading.get(key) for key in _OF_A_READING}
        entry["status"] = reading["state"]
        problems += reading["problems"]
    return entry | {"problems": problems}


def _table(poll: "Poll", nodes: dict[str, dict[str, Any]]) -> str:
    live = {"sigma": ".2g", "bound": ".2g", "anchored": "", "age": ".1f"}
    figures = live if poll.sensing else {"error_bound": ".2g"}
    columns = {"status": "", "offset": ".12g", **figures, "root": "", "rounds": "", "problems": ""}
    header = ["node", *({"age": "age (s)"}.get(key, key.replace("_", " ")) for key in columns)]
    rows = (
        [node, *(_cell(entry.get(key), form) for key, form in columns.items())]
        for node, entry in nodes.items()
    )
    return format_table(header, rows)


def _cell(value: object, form: str) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(format(part, form) for part in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else format(value, form)
