import fcntl
import os
import resource
import subprocess
import sys

import pytest

from syncmesh_agent.supervision import forking
from syncmesh_agent.supervision.capacity import LimitError, reserve

AS_A_USER = """
import os, resource
from syncmesh_agent.supervision.capacity import reserve
if os.geteuid() == 0:
    os.setuid(54321)
resource.setrlimit(resource.RLIMIT_NPROC, (50, 50))
reserve(20)
"""


def test_a_users_limit_on_processes_counts_threads():
    ended = subprocess.run([sys.executable, "-c", AS_A_USER], capture_output=True, text=True)
    assert (
        "processes and threads, and the hard limit is 50: raise it with `ulimit -u`" in ended.stderr
    )


def test_the_kernels_limit_is_named(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (resource.RLIM_INFINITY,) * 2)
    with pytest.raises(LimitError, match=r"kernel\.pid_max leaves room for \d+"):
        reserve(2_000_000)


@pytest.mark.parametrize("limit", [-1, 2**63 - 1, 2**30])
def test_an_unlimited_number_of_files_still_closes_every_descriptor(monkeypatch, limit):
    monkeypatch.setattr(os, "sysconf", lambda name: limit)
    with open(os.devnull) as file, os.fdopen(fcntl.fcntl(file, fcntl.F_DUPFD, 900)) as high:
        assert high.fileno() < forking._descriptor_limit() <= 1 << 16
