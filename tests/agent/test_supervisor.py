"""The supervisor, driven over its standard input as a launcher does."""

import json
import resource
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from tests.support.agents import AGENT, has_ended, started, until

LONE = {"format": 1, "id": "A", "stay": True}


class Driver:
    def __init__(self, process):
        self.process = process

    def order(self, do, **details):
        print(json.dumps({"do": do, **details}), file=self.process.stdin, flush=True)

    def expect(self, *kinds):
        return next(e for e in map(json.loads, self.process.stdout) if e["event"] in kinds)

    def spawn(self, config=LONE):
        self.order("spawn", node=config["id"], config=config)
        return psutil.Process(self.expect("up")["pid"])


@contextmanager
def supervisor():
    with started(AGENT, "--supervise", stdin=subprocess.PIPE) as process:
        driver = Driver(process)
        driver.expect("hello")
        yield driver


@pytest.mark.parametrize("end", ["closed", "killed", "terminated", "silent"])
def test_agents_end_with_it_even_if_stopped(end):
    with supervisor() as driver:
        running, stopped = driver.spawn(), driver.spawn(LONE | {"id": "B"})
        stopped.suspend()
        {
            "closed": driver.process.stdin.close,
            "killed": driver.process.kill,
            "terminated": driver.process.terminate,
            "silent": lambda: driver.order("prepare", agents=2, lease=0.2),
        }[end]()
        until(lambda: all(map(has_ended, (running, stopped, driver.process))))


def test_a_death_is_reported_but_a_replacement_is_not():
    with supervisor() as driver:
        first = driver.spawn()
        driver.order("spawn", node="A", config=LONE)
        second = driver.expect("up", "exit")
        assert second["event"] == "up"
        assert has_ended(first)
        psutil.Process(second["pid"]).kill()
        assert driver.expect("exit") == {"event": "exit", "node": "A", "status": -signal.SIGKILL}


def test_an_agent_holds_nothing_of_its_siblings_and_no_blas_threads():
    with supervisor() as driver:
        agents = [driver.spawn(LONE | {"id": node, "space": "R3"}) for node in "ABC"]
        assert len({agent.num_fds() for agent in agents}) == 1
        assert driver.process.num_threads() == 1


def test_the_limit_on_open_files_is_raised_if_it_can_be_and_else_explained():
    with supervisor() as driver:
        driver.process.rlimit(resource.RLIMIT_NOFILE, (64, 300))
        driver.order("prepare", agents=100, lease=None)
        assert driver.expect("prepared", "refused")["event"] == "prepared"
        assert driver.process.rlimit(resource.RLIMIT_NOFILE)[0] > 200
        driver.order("prepare", agents=200, lease=None)
        why = driver.expect("prepared", "refused")["why"]
        assert "200 agents need 432 open files, and the hard limit is 300" in why
        assert "ulimit -n" in why
