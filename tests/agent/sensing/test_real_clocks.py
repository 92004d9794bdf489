"""Agents started by hand, with the kernel's clocks and stamps."""

import json
import subprocess
import sys
import time

import pytest

from syncmesh_agent.client import network_time
from syncmesh_agent.sensing.clock import Clock
from tests.support import traffic
from tests.support.live_processes import ClockChain, chronyd, wait_for
from tests.support.namespaces import make_lan  # noqa: F401

QUICK = {"interval": 0.02}


def good(reading):
    return reading["state"] == "tracking" and reading["root"] == "a" and reading["sigma"][0] < 3e-7


def hidden(offset, **more):
    return {**QUICK, "emulation": {"offset": offset, "epoch": time.time(), **more}}


def assert_network_time(path, reference_clock):
    before, now, after = reference_clock(), network_time(path, 30), reference_clock()
    assert before - 5000 < now.ns < after + 5000
    return now


def test_the_system_clock_runs_at_exactly_its_own_rate():
    clock, due = Clock("system"), time.monotonic() + 0.3
    wait_for(lambda: time.monotonic() > due)
    assert clock.rate() == 1


def test_truly_different_kernel_clocks(tmp_path, need_root, need_program):
    leads = {"a": 0, "b": 1000, "c": 86_400 * 30}
    sections = {name: {**QUICK, "clock": "monotonic"} for name in leads}
    with ClockChain(tmp_path, sections, epoch_interval=0.2) as chain:
        for name, lead in leads.items():
            chain.start(name, [need_program("unshare"), "--time", f"--monotonic={lead}"])
        for name in "bc":
            reading = chain.reading(name, good)
            assert reading["stamps"] == "kernel"
            assert reading["offset"] == pytest.approx([leads[name], 0], abs=5e-6)
            assert assert_network_time(chain.socket(name), time.monotonic_ns).tracking


def test_state_survives_sigkill_and_the_stream_tells_the_story(tmp_path):
    follower = {**hidden(0.75, drift=40e-6), "state_file": "b.state", "stream": "b.jsonl"}
    with ClockChain(tmp_path, {"a": QUICK, "b": follower}, epoch_interval=0.2) as chain:
        chain.start("a")
        chain.start("b")
        wait_for((tmp_path / "b.state").exists)
        chain.kill("a")
        chain.kill("b")
        chain.start("b")
        first = chain.reading("b")
        later = chain.reading("b", lambda reading: reading["age"] > first["age"] + 0.2)
        assert (first["state"], first["root"]) == ("holdover", "a")
        assert later["sigma"][0] > first["sigma"][0]
        assert abs(first["network_ns"] - first["system_ns"]) / 1e9 < 8 * first["sigma"][0] + 5e-6
        chain.start("a")
        chain.reading("b", good)
        assert_network_time(chain.socket("b"), time.time_ns)
    states = [json.loads(line)["state"] for line in (tmp_path / "b.jsonl").read_text().splitlines()]
    assert {"waiting", "tracking", "holdover"} == set(states)


def test_a_node_notices_that_its_own_clock_was_stepped(tmp_path):
    stepping = hidden(0.0, steps=[{"at": at, "size": -30.0} for at in range(3, 90, 5)])
    with ClockChain(tmp_path, {"a": QUICK, "b": stepping}, epoch_interval=0.2) as chain:
        chain.start("a")
        chain.start("b")
        before = chain.reading("b", good)["offset"][0]
        after = chain.reading("b", lambda reading: reading["offset"][0] < before - 1)
        assert abs(after["network_ns"] - after["system_ns"]) < 50_000
        chain.reading("b", good)
        assert "clock stepped by -30 s" in chain.log("b")


def test_chronyd_takes_network_time_as_its_reference(tmp_path, need_program):
    with chronyd(need_program, "refclock SOCK {folder}/in.sock poll -1 filter 1") as chrony:
        follower = {**QUICK, "chrony": str(chrony.folder / "in.sock")}
        with ClockChain(tmp_path, {"a": hidden(0.25), "b": follower}, epoch_interval=0.2) as chain:
            chain.start("a")
            chain.start("b")
            assert chain.reading("b", good)["clock"] == "free"
            wait_for(lambda: abs((chrony.system_clock_behind() or 0) - 0.25) < 20e-6)
            assert chain.reading("b")["problems"] == []


def test_between_hosts_stamps_are_the_kernels_until_udp_is_blocked(
    tmp_path,
    make_lan,  # noqa: F811
    need_program,
):
    hosts = dict(zip("ab", make_lan(2).hosts, strict=True))
    addresses = {name: host.address for name, host in hosts.items()}
    sections = {"a": QUICK, "b": hidden(-0.5)}
    with ClockChain(tmp_path, sections, hosts=addresses, epoch_interval=0.2) as chain:
        for name, host in hosts.items():
            chain.start(name, host.command())
        reading = chain.reading("b", good)
        assert reading["stamps"] == "kernel"
        assert reading["offset"][0] == pytest.approx(-0.5, abs=10e-6)
        rule = (
            "table ip t { chain c { type filter hook input priority 0; ip protocol udp drop; }; }"
        )
        hosts["a"].run(need_program("nft"), rule)
        blocked = chain.reading("b", lambda reading: reading["stamps"] == "user")["epoch"]
        reading = chain.reading("b", lambda reading: reading["epoch"] > blocked + 3)
        assert reading["offset"][0] == pytest.approx(-0.5, abs=0.01)
        assert "UDP does not get through" in chain.log("b")


def test_an_agent_without_sensing_imports_none_of_it():
    script = "import sys, syncmesh_agent.standalone; print([m for m in sys.modules if 'sens' in m])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_the_boot_gate_opens_when_the_node_is_anchored_and_sure_enough(tmp_path):
    def gate(*options):
        command = [sys.executable, "-m", "syncmesh_agent", "--config", tmp_path / "b.json"]
        return subprocess.Popen([*command, "--wait", *options], stderr=subprocess.PIPE, text=True)

    with ClockChain(tmp_path, {"a": QUICK, "b": hidden(0.3), "c": hidden(0.1)}) as chain:
        with gate("--tol", "1e-4", "--timeout", "100") as waiting:
            chain.start("b")
            chain.start("c")
            early = chain.reading("b", lambda reading: reading["offset"])
            assert (early["anchored"], early["bound"], waiting.poll()) == (False, None, None)
            chain.start("a")
            assert waiting.wait() == 0
        now = assert_network_time(chain.socket("b"), time.time_ns)
        assert now.anchored
        assert now.error < now.bound < 1e-3
        assert network_time(chain.socket("b")).steady_ns > now.steady_ns
        with gate("--tol", "1e-15", "--timeout", "0.5") as strict:
            assert "--tol is 1e-15" in strict.stderr.read()
            assert strict.wait() == 1


def test_a_newly_chosen_reference_is_its_own_clock_despite_old_state(tmp_path):
    sections = {
        "a": QUICK | {"state_file": "a.state"},
        "b": hidden(0.18) | {"state_file": "b.state"},
    }
    with ClockChain(tmp_path, sections) as chain:
        for name in "ab":
            chain.start(name)
        wait_for(lambda: all((tmp_path / f"{name}.state").exists() for name in "ab"))
        for name, priority in (("a", 1), ("b", 0)):
            chain.kill(name)
            path = tmp_path / f"{name}.json"
            path.write_text(json.dumps(json.loads(path.read_text()) | {"priority": priority}))
        chain.start("a")
        for _ in range(2):
            chain.start("b")
            assert chain.reading("b", lambda reading: reading["offset"])["offset"] == [0, 0]
            chain.reading("b", lambda reading: reading["anchored"])
            follower = chain.reading("a", lambda reading: reading["anchored"])
            assert (follower["root"], follower["problems"]) == ("b", [])
            assert follower["offset"][0] == pytest.approx(-0.18, abs=1e-4)
            chain.processes["b"].terminate()
            chain.processes["b"].wait()


def test_a_node_that_listens_on_every_ipv6_address_keeps_its_stamps_to_ipv4_ones(
    tmp_path,
    make_lan,  # noqa: F811
):
    hosts = dict(zip("ab", make_lan(2).hosts, strict=True))
    addresses = {name: host.address for name, host in hosts.items()}
    with ClockChain(tmp_path, {"a": QUICK, "b": hidden(-0.5)}, hosts=addresses) as chain:
        config = json.loads((tmp_path / "b.json").read_text())
        config["listen"] = config["listen"].replace(addresses["b"], "[::]")
        (tmp_path / "b.json").write_text(json.dumps(config))
        for name, host in hosts.items():
            chain.start(name, host.command())
        for name in "ab":
            assert chain.reading(name, lambda reading: reading["stamps"])["stamps"] == "kernel"


def test_a_download_that_fills_the_queue_does_not_move_the_time(tmp_path, make_lan):  # noqa: F811
    lan = make_lan(2)
    hosts = dict(zip("ab", lan.hosts, strict=True))
    addresses = {name: host.address for name, host in hosts.items()}
    with ClockChain(
        tmp_path, {"a": {}, "b": hidden(0.5) | {"interval": 0.125}}, hosts=addresses
    ) as chain:
        for name, host in hosts.items():
            chain.start(name, host.command())
        lan.throttle(hosts["b"])
        chain.reading("b", lambda reading: reading["offset"] and reading["sigma"][1] < 2e-7)
        before, download = hosts["b"].bytes_passed(), traffic.load(*lan.hosts, "download", 6)
        readings = []
        wait_for(lambda: readings.append(chain.reading("b")) or download.poll() is not None)
    assert hosts["b"].bytes_passed() - before > 3e6
    for reading in readings:
        assert abs(reading["offset"][0] - 0.5) < min(20e-6, reading["bound"])


def test_a_reference_that_restarts_wrong_never_serves_that_time(tmp_path):
    reference = hidden(0.0) | {"state_file": "a.state"}
    with ClockChain(tmp_path, {"a": reference, "b": hidden(0.3), "c": hidden(0.1)}) as chain:
        for name in "abc":
            chain.start(name)
        chain.reading("c", lambda reading: reading["anchored"])
        wait_for((tmp_path / "a.state").exists)
        chain.kill("a")
        config = json.loads((tmp_path / "a.json").read_text())
        config["sensing"]["emulation"]["offset"] = -30
        (tmp_path / "a.json").write_text(json.dumps(config))
        chain.start("a")
        first = chain.reading("a", lambda reading: reading["offset"])
        told = chain.reading("c", lambda reading: "probation" in str(reading["problems"]))
    for reading in (first, told):
        assert abs(reading["steady_ns"] - reading["system_ns"]) < 1e6
