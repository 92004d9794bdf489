"""Runs `syncmesh` with what Windows lacks taken away: `python -P windows.py LINE...`.

Each LINE is one command. This finds POSIX-only imports and calls; it is not Windows.
"""

import asyncio
import importlib
import os
import re
import shlex
import signal
import socket
import sys
import time
from functools import partial

MODULES = "resource fcntl pwd grp termios tty pty syslog"
KEPT_SIGNALS = ("SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM", "SIG_DFL", "SIG_IGN")
# `os.uname` stays, since NumPy calls it wherever the platform is named Linux.
MISSING = {
    os: r"fork.*|[fl]?chown|fchmod|[gs]et(e|res?)?[ug]id|getgroups|killpg|setsid|[gs]etpg(id|rp)"
    r"|sched_.*|sysconf|mkfifo|nice|pipe2|getloadavg|register_at_fork|wait[34]?|WNOHANG"
    r"|[gs]et_blocking|fdatasync|p(read|write)|statvfs|O_(PATH|NONBLOCK|NOFOLLOW|DIRECTORY|CLOEXEC)",
    signal: rf"(?!{'$|'.join(KEPT_SIGNALS)}$)SIG.*|alarm|pause|pthread_.*|[gs]etitimer|sig[a-z]+"
    r"(?<!signal)",
    socket: r"AF_UNIX|SO_REUSEPORT|MSG_DONTWAIT|CMSG_.*|SCM_.*",
    time: r"CLOCK_.*|clock_[gs]et.*|tzset",
    asyncio: r".*_unix_.*",
}


def refuse(*arguments):
    raise NotImplementedError


def become_windows():
    # These choose their calls by the platform's name, and would on Windows choose others.
    for name in ("subprocess", "multiprocessing", "concurrent.futures.thread", "getpass"):
        importlib.import_module(name)
    # Windows makes such a pair over loopback, and asyncio needs one.
    socket.socketpair = partial(socket.socketpair, socket.AF_UNIX)
    sys.modules.update(dict.fromkeys(MODULES.split()))
    for module, pattern in MISSING.items():
        for name in filter(re.compile(pattern).fullmatch, dir(module)):
            delattr(module, name)
    asyncio.SelectorEventLoop.add_signal_handler = refuse


if __name__ == "__main__":
    become_windows()
    from syncmesh.cli.main import main

    for line in sys.argv[1:]:
        print(f"exit {main(shlex.split(line))}: {line}", flush=True)
