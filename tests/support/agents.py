"""Launchers and agents as real processes, and ways to wait for them."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.command import PROGRAM

AGENT = str(Path(sys.executable).with_name("syncmesh-agent"))

ROWS = [
    ("A", "B", 1.0, 0.1),
    ("B", "C", 2.1, 0.2),
    ("C", "D", -0.4, 0.1),
    ("D", "A", -2.5, 0.3),
    ("A", "C", 2.9, 0.2),
]

# The event keeps a run going for as long as a test needs it.
ENDLESS = """\
links:
  - {from: A, to: B, value: 1, sigma: 1}
  - {from: B, to: C, value: 2, sigma: 1}
events:
  - {at: 170s, kill: C}
"""


def until(condition, seconds=90):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def agents_of(run_dir):
    listing = run_dir / "nodes.json"
    until(listing.exists)
    return {
        node: psutil.Process(entry["pid"])
        for node, entry in json.loads(listing.read_text()).items()
    }


@contextmanager
def started(*command, **options):
    """A process that does not outlive the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(list(map(str, command)), **pipes | options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@contextmanager
def reserved_endpoints():
    """Gives out ports that no other test is given, and that an agent can still listen on."""
    with ExitStack() as stack:

        def take():
            holder = stack.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            return f"tcp://127.0.0.1:{holder.getsockname()[1]}"

        yield take


def launcher(*arguments, **options):
    return started(PROGRAM, "run", *arguments, **options)
