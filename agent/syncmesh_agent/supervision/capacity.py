"""Whether this host can hold a number of agents, checked before the first one is started."""

import os
import resource
from contextlib import suppress
from pathlib import Path

# An agent is a main thread and ZeroMQ's two, and its supervisor holds its channel and its log.
_THREADS_PER_AGENT = 3
_FILES_PER_AGENT = 2
_SPARE = 32
_LEAST_BYTES_PER_AGENT = 4 << 20


class LimitError(Exception):
    """The message names the limit, and how to raise it."""


def reserve(agents: int) -> None:
    """Raise this process's soft limits as far as the agents need, or raise LimitError."""
    threads = agents * _THREADS_PER_AGENT
    _raise(resource.RLIMIT_NOFILE, agents * _FILES_PER_AGENT + _SPARE, agents, "open files", "-n")
    if os.geteuid() != 0:
        needed = threads + _own_threads() + _SPARE
        _raise(resource.RLIMIT_NPROC, needed, agents, "processes and threads", "-u")
    for limit, room in _room_for_threads().items():
        if room < threads:
            raise LimitError(
                f"{agents} agents need {threads} processes and threads, and {limit} leaves room "
                f"for {room}: raise it, or use --backend sim"
            )
    memory = _available_memory()
    if memory is not None and memory < agents * _LEAST_BYTES_PER_AGENT:
        raise LimitError(
            f"{agents} agents need at least {agents * _LEAST_BYTES_PER_AGENT >> 20} MiB of memory, "
            f"and {memory >> 20} MiB are available: use more hosts, or --backend sim"
        )


def _raise(kind: int, needed: int, agents: int, what: str, flag: str) -> None:
    soft, hard = resource.getrlimit(kind)
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise LimitError(
            f"{agents} agents need {needed} {what}, and the hard limit is {hard}: "
            f"raise it with `ulimit {flag}` or in limits.conf, or use --backend sim"
        )
    wanted = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(kind, (wanted, hard))


def _own_threads() -> int:
    count = 0
    for tasks in Path("/proc").glob("[0-9]*/task"):
        with suppress(OSError):
            status = tasks.stat()
            if status.st_uid == os.getuid():
                count += status.st_nlink - 2
    return count


def _room_for_threads() -> dict[str, int]:
    """By the name of the limit. One that cannot be read, or that reads `max`, is no limit."""
    room = {}
    with suppress(OSError, ValueError):
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[2])
        for name in ("pid_max", "threads-max"):
            room[f"kernel.{name}"] = int(Path("/proc/sys/kernel", name).read_text()) - running
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for level in (group, *group.parents):
            folder = "/sys/fs/cgroup" / level
            with suppress(OSError, ValueError):
                most, used = (int((folder / f"pids.{n}").read_text()) for n in ("max", "current"))
                room[f"{folder}/pids.max (TasksMax, or --pids-limit)"] = most - used
    return room


def _available_memory() -> int | None:
    with suppress(OSError):
        for line in Path("/proc/meminfo").read_text().splitlines():
            if line.startswith("MemAvailable:"):
                return int(line.split()[1]) << 10
    return None
