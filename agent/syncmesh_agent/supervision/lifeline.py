"""Ties a process's life to its parent's, which works even while the process is stopped.

Only Linux offers this. Elsewhere a running agent ends when its channel closes, and a stopped one
by the SIGHUP that an orphaned process group gets.
"""

import ctypes
import os
import signal
import sys

_SET_PARENT_DEATH_SIGNAL = 1
_SET_NAME = 15

_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda option, value: 0


def die_with_parent(parent: int) -> None:
    _prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def wake_when_orphaned() -> None:
    """A stopped supervisor could not notice that its launcher has gone."""
    _prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGCONT))


def outlive_parent() -> None:
    _prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(0))


def name_process(name: bytes) -> None:
    """What `top` shows, in place of `python`."""
    _prctl(_SET_NAME, name)
