"""Turning a copy of the supervisor into an agent, with as much memory left shared as can be."""

import os
import signal
import traceback
from contextlib import suppress
from typing import NoReturn

from syncmesh_agent.control import Message
from syncmesh_agent.exits import FAILED, run_to_status
from syncmesh_agent.libraries import import_needed
from syncmesh_agent.supervision.launched import run_launched
from syncmesh_agent.supervision.lifeline import die_with_parent, name_process
from syncmesh_agent.transport.direct_loop import run_directly

ENDING_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)

_CHANNEL = 3
_MOST_DESCRIPTORS = 1 << 16


def preload(config: Message) -> None:
    """Import what an agent would import for itself. It is the agent that reports a failure."""
    with suppress(ImportError, ValueError):
        import_needed(config)


def become_agent(config: Message, parent: int, channel: int, log: int, agents: int) -> NoReturn:
    status = FAILED
    try:
        die_with_parent(parent)
        os.setpgid(0, 0)
        name_process(b"syncmesh-agent")
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        os.dup2(log, 1)
        os.dup2(log, 2)
        os.dup2(channel, _CHANNEL, inheritable=False)
        os.closerange(_CHANNEL + 1, _descriptor_limit())
        # A node that measures must answer its probes at once, however many share the host.
        among = 1 if "sensing" in config else agents
        status = run_to_status(lambda: run_directly(run_launched(config, _CHANNEL), among=among))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _descriptor_limit() -> int:
    """Above every open descriptor. `ulimit -n` may be unlimited, or too large to count up to."""
    limit = os.sysconf("SC_OPEN_MAX")
    if 0 < limit <= _MOST_DESCRIPTORS:
        return limit
    with suppress(OSError):
        return max(map(int, os.listdir("/dev/fd"))) + 1
    return _MOST_DESCRIPTORS
