"""Turning a copy of the supervisor into an agent, with as much memory left shared as can be."""

import asyncio
import os
import signal
import traceback
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from syncmesh_agent.control import Message
from syncmesh_agent.exits import FAILED, run_to_status
from syncmesh_agent.spaces.algebra import algebra_for
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.supervision.launched import run_launched
from syncmesh_agent.supervision.lifeline import die_with_parent, name_process

ENDING_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)

_CHANNEL = 3


def preload(config: Message) -> None:
    """Import what an agent would import for itself. It is the agent that reports a failure."""
    with suppress(ImportError, ValueError):
        import_module("encodings.idna")
        import_module("syncmesh_agent.control_socket")
        import_module("syncmesh_agent.transport.zeromq")
        import_module("syncmesh_agent.transport.udp")
        algebra_for(Space.parse(config.get("space", "real")))
        if "mqtt" in config:
            import_module("syncmesh_agent.transport.mqtt")
            import_module("concurrent.futures.thread")
        if "sensing" in config:
            import_module("syncmesh_agent.sensing.service")


def become_agent(config: Message, parent: int, channel: int, log: int) -> NoReturn:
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
        os.closerange(_CHANNEL + 1, os.sysconf("SC_OPEN_MAX"))
        status = run_to_status(lambda: asyncio.run(run_launched(config, _CHANNEL)))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)
