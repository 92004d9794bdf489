"""What an agent that stands alone notices about itself, since no launcher is watching it."""

import asyncio
import logging
import time
from contextlib import closing, suppress
from typing import NoReturn

from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.transport_section import ZmqConfig
from syncmesh_agent.daemon import Daemon, neighbour_subject
from syncmesh_agent.narration import describe, describe_reading
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.transport.address import address_in, is_serial

_STALL = 5.0
_LONGEST_PAUSE = 2.0
_KNOCK_SECONDS = 1.0
_ZMTP_SIGNATURE = b"\xff"
_REMEDY = "must list this node, with its present key and network name, and be reloaded"
_UNKNOWN = f"its agent runs but does not know this node, or the link is cut there; it {_REMEDY}"
_UNANSWERED = f"no answer: either it is down, or it does not know this node, and then it {_REMEDY}"

_log = logging.getLogger(__name__)


async def watch(daemon: Daemon) -> NoReturn:
    strangers, stalls, told = _Strangers(daemon), _Stalls(), ""
    while True:
        await asyncio.sleep(min(daemon.config.setup.timing.patience, _LONGEST_PAUSE) / 2)
        await strangers.knock()
        report = daemon.agent.report()
        if daemon.sensing is None:
            stalls.look(report)
        elif (words := describe_reading(daemon.sensing.reading())) != told:
            _log.info("%s", told := words)
        strangers.look(report)


class _Stalls:
    """Says whom the node is waiting for, at growing intervals."""

    def __init__(self) -> None:
        self._rounds, self._pause, self._due = -1, _STALL, 0.0

    def look(self, report: NodeReport) -> None:
        if (now := time.monotonic()) < self._due:
            return
        stalled = not report.final and report.rounds == self._rounds
        if stalled:
            _log.warning("no progress, while %s", describe(report))
        self._pause = 2 * self._pause if stalled else _STALL
        self._rounds, self._due = report.rounds, now + self._pause


class _Strangers:
    """Names the neighbours that may not know this node. No agent answers a stranger, so only
    ZeroMQ's own greeting tells such a neighbour from a dead one."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._silent_since: dict[str, float] = {}
        self._heard: set[str] = set()
        self._running_since: dict[str, float] = {}
        self._next_knock = 0.0

    async def knock(self) -> None:
        config, now = self._daemon.config, time.monotonic()
        silent = self._silent_since.keys() & config.peers.keys()
        direct = [peer for peer in silent if _speaks_zeromq(config, peer)]
        if direct and now >= self._next_knock:
            self._next_knock = now + 2 * config.setup.timing.patience
            greetings = await asyncio.gather(*(_greets(config, peer) for peer in direct))
            self._running_since = {
                peer: self._running_since.get(peer, now)
                for peer, greeted in zip(direct, greetings, strict=True)
                if greeted
            }

    def look(self, report: NodeReport) -> None:
        daemon, now = self._daemon, time.monotonic()
        config, journal = daemon.config, daemon.journal
        silent = {peer for peer, why in report.missing.items() if why == "silent"}
        silent = (silent & config.peers.keys()) - daemon.cut
        self._heard |= set(report.neighbours)
        for peer in self._silent_since.keys() - silent:
            del self._silent_since[peer]
            self._running_since.pop(peer, None)
            journal.problems.pop(neighbour_subject(peer), None)
        patience = 2 * config.setup.timing.patience
        for peer in silent:
            since = self._silent_since.setdefault(peer, now)
            if _speaks_zeromq(config, peer):
                since, text = self._running_since.get(peer, now), _UNKNOWN
            elif peer not in self._heard or len(silent) == len(config.peers):
                text = _UNANSWERED
            else:
                since, text = now, ""
            # Longer than one pause between knocks, so that it has been seen to run twice.
            if now - since > 1.25 * patience:
                journal.problem(neighbour_subject(peer), "unknown_to_neighbour", text)
            else:
                journal.problems.pop(neighbour_subject(peer), None)


def _speaks_zeromq(config: NodeConfig, peer: str) -> bool:
    return isinstance(config.transport, ZmqConfig) and not is_serial(config.peers[peer].endpoint)


async def _greets(config: NodeConfig, peer: str) -> bool:
    """A frozen process's port still takes connections, so the first byte counts."""
    host, port = address_in(config.peers[peer].endpoint or "")
    with suppress(OSError):
        async with asyncio.timeout(_KNOCK_SECONDS):
            reader, writer = await asyncio.open_connection(host, port)
            with closing(writer):
                return await reader.read(1) == _ZMTP_SIGNATURE
    return False
