"""What an agent's process needs, however it was started: a log, and a way to be stopped."""

import asyncio
import logging
import signal
from typing import Any

from syncmesh_agent.daemon import Daemon
from syncmesh_agent.printable import printable


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{printable(record.message)}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("syncmesh_agent").setLevel(logging.INFO)


def guard(daemon: Daemon) -> list[int]:
    """End the agent on a signal, or when a callback raises. Signals are added to the list.

    asyncio would log the exception and carry on, with a node in an unknown state.
    """
    loop = asyncio.get_running_loop()
    received: list[int] = []

    def on_signal(number: int) -> None:
        received.append(number)
        daemon.stop()

    def on_exception(_: object, context: dict[str, Any]) -> None:
        if "handle" in context and "exception" in context:
            daemon.fail(context["exception"])
        else:
            loop.default_exception_handler(context)

    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, on_signal, number)
    loop.set_exception_handler(on_exception)
    return received
