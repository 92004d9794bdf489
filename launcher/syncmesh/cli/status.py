"""`syncmesh status`."""

import shutil
import sys
from collections.abc import Sequence
from json import dumps
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from syncmesh.options import DEFAULT_RUN_DIR, RunDir
from syncmesh.results.terminal import fitted, printable

if TYPE_CHECKING:
    from syncmesh.backends.attach import Replies
    from syncmesh.backends.manifest import Manifest
    from syncmesh.operations.poll import Poll
    from syncmesh.results.status_table import NodeView

STATUS_FORMAT = 1

_Flag = Annotated[bool, Parameter(negative=())]
_OF_A_REPORT = ("error_bound", "root", "rounds", "epoch", "missing", "counters")
_OF_A_READING = ("sigma", "bound", "anchored", "age", "root", "stamps")
# Every later agent states its own.
_UNSTATED_VERSION = "0.1.0"
_WATCH_INTERVAL = 1.0
_CLEAR_SCREEN = "\x1b[H\x1b[J"


def status(*, run_dir: RunDir = DEFAULT_RUN_DIR, watch: _Flag = False, json: _Flag = False) -> int:
    """Look at a running network: each node's state, offset and version.

    Exit status: 0 all agents answer; 3 some do; 1 none does.

    Parameters
    ----------
    watch
        Ask again every second, until Ctrl-C. Shows what fits the screen, worst first.
    json
        Print one line of JSON in place of each table.
    """
    import asyncio

    from syncmesh.backends.manifest import read_manifest

    poll = asyncio.run(_show(read_manifest(run_dir), watch, json))
    return 1 if not poll.reports else 3 if poll.absent else 0


async def _show(manifest: "Manifest", watch: bool, as_json: bool) -> "Poll":
    from syncmesh.backends.attach import Attachment
    from syncmesh.operations.poll import Poll

    form = _json if as_json else _screen if watch else _table
    with Attachment(manifest) as attachment:
        async for answers in attachment.poll("report", _WATCH_INTERVAL):
            poll = Poll.of(manifest.network, answers)
            views = [_view(poll, answers, node) for node in manifest.network.node_ids]
            print(form(poll, views), flush=True)
            if not watch:
                break
    return poll


def _view(poll: "Poll", answers: "Replies", node: str) -> "NodeView":
    from syncmesh.backends.live.readings import Readout
    from syncmesh.results.status_table import NodeView
    from syncmesh_agent.narration import describe_trouble

    if node in poll.absent:
        return NodeView(id=node, problems=[poll.absent[node]])
    report, reply = poll.reports[node], answers.replies[node]
    readout = Readout.of(poll.sensing[node]) if node in poll.sensing else None
    departure = filter(None, [poll.departures.get(node)])
    problems = *departure, *describe_trouble(report), *reply.get("problems", ())
    return NodeView(
        id=node,
        report=report,
        readout=readout,
        version=reply.get("version", _UNSTATED_VERSION),
        # A live network's stored rows are only placeholders, whether or not they are emulated.
        emulated=reply.get("emulated") or (not poll.sensing and poll.network.truth is not None),
        problems=list(dict.fromkeys([*problems, *(readout.problems if readout else ())])),
    )


def _json(poll: "Poll", views: Sequence["NodeView"]) -> str:
    nodes = {}
    for view in views:
        entry: dict[str, object] = {"status": view.status, "offset": view.offset}
        if view.report:
            entry |= {key: getattr(view.report, key) for key in _OF_A_REPORT}
            entry |= {"pid": poll.pids[view.id], "version": view.version, "emulated": view.emulated}
        if view.readout:
            entry |= {key: getattr(view.readout, key) for key in _OF_A_READING}
        nodes[view.id] = entry | {"problems": view.problems}
    emulated = any(view.emulated for view in views)
    return dumps(
        {"format": STATUS_FORMAT, "status": poll.state, "emulated": emulated, "nodes": nodes}
    )


def _table(poll: "Poll", views: Sequence["NodeView"]) -> str:
    from syncmesh.results.status_table import whole_table

    table = whole_table(views, poll.network.space)
    return "\n".join([table, *map(printable, _closing_lines(poll, views))])


def _screen(poll: "Poll", views: Sequence["NodeView"]) -> str:
    from syncmesh.results.status_table import screenful

    size, closing = shutil.get_terminal_size(), _closing_lines(poll, views)
    # The cursor takes a line too. A pipe has no height, and gets every node.
    height = size.lines - len(closing) - 1 if sys.stdout.isatty() else None
    lines = screenful(views, poll.network.space, size.columns, height)
    lines += [fitted(line, size.columns) for line in closing]
    return (_CLEAR_SCREEN if sys.stdout.isatty() else "\n") + "\n".join(lines)


def _closing_lines(poll: "Poll", views: Sequence["NodeView"]) -> list[str]:
    emulated = sum(view.emulated for view in views)
    banner = f"EMULATED data, not real measurements, at {emulated:,} of {len(views):,} nodes"
    return [banner, poll.summary()] if emulated else [poll.summary()]
