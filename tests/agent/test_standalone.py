"""`syncmesh-agent`, with files as a person would write them."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from syncmesh_agent.control_socket import ask
from syncmesh_agent.transport.base import TransportError
from syncmesh_agent.transport.keys import generate_keys, write_keys
from syncmesh_agent.transport.sockets import Sockets
from tests.support.agents import AGENT, ROWS, reserved_endpoints, started
from tests.support.command import least_squares

COLUMNS = "from", "to", "value", "sigma"


@pytest.fixture
def reserve():
    with reserved_endpoints() as take:
        yield take


@pytest.fixture
def write(tmp_path, reserve):
    endpoints = {node: reserve() for node in "ABCD"}

    def write_config(node, rows=ROWS, **changes):
        own = [row for row in rows if node in row[:2]]
        peers = {end for row in own for end in row[:2]} - {node}
        content = {
            "format": 1,
            "id": node,
            "listen": endpoints[node],
            "neighbours": {peer: {"endpoint": endpoints[peer]} for peer in peers},
            "measurements": [dict(zip(COLUMNS, row, strict=True)) for row in own],
            "settings": {"tol": 1e-8},
        }
        path = tmp_path / f"{node}.json"
        path.write_text(json.dumps(content | changes))
        return path

    return write_config


def agent(*arguments):
    return subprocess.run([AGENT, *arguments], capture_output=True, text=True, timeout=120)


def run_together(paths, *options):
    """Each starts only once the one before it is up."""
    with ExitStack() as stack:
        processes = []
        for path in paths:
            processes.append(stack.enter_context(started(AGENT, "--config", path, *options)))
            assert "is up" in processes[-1].stderr.readline()
        return [(process.communicate(timeout=120)[0], process.returncode) for process in processes]


def test_agents_in_reverse_order_print_the_least_squares_offsets(write):
    ended = run_together([write(node) for node in "DCBA"])
    assert [status for _, status in ended] == [0] * 4
    printed = {node: float(offset) for node, offset in (out.split() for out, _ in ended)}
    assert printed == pytest.approx(least_squares(ROWS)[0], abs=1e-8)


def test_a_clock_measured_once_warns_that_it_may_be_undetermined(write):
    rows = [("A", "B", 1.0, 0.1), ("A", "B", 1.5, 0.1), ("B", "C", 2.0, 0.1)]
    timed = [dict(zip(COLUMNS, row, strict=True), time=time) for time, row in enumerate(rows)]
    with ExitStack() as stack:
        processes = {}
        for node in "ABC":
            own = [row for row in timed if node in (row["from"], row["to"])]
            path = write(node, rows, space="clock", measurements=own)
            processes[node] = stack.enter_context(started(AGENT, "--config", path))
        logs = {node: process.communicate(timeout=120)[1] for node, process in processes.items()}
    assert [node for node, log in logs.items() if "undetermined" in log] == ["C"]


def test_the_limit_on_rounds_is_status_1(write):
    settings = {"tol": 1e-8, "max_rounds": 8}
    ended = run_together([write(node, settings=settings) for node in "ABCD"], "--json")
    assert {(json.loads(out)["failure"], status) for out, status in ended} == {("max_rounds", 1)}


def test_an_absent_neighbour_is_status_3(write):
    rows = ROWS[:2]
    # A is up first and waits; B hears from it long before it gives up on C.
    ended = run_together([write("A", rows), write("B", rows, timing={"join_timeout": 3})])
    assert ended == [("A 0.0\n", 3), ("B 1.0\n", 3)]


def test_no_answer_is_status_1_and_prints_no_offset(write):
    ended = agent("--config", write("A"), "--timeout", "0.1")
    assert (ended.returncode, ended.stdout) == (1, "")
    assert "without B (silent)" in ended.stderr


@pytest.mark.parametrize(
    ("number", "options", "status"),
    [(signal.SIGINT, [], 130), (signal.SIGTERM, [], 130), (signal.SIGTERM, ["--stay"], 0)],
)
def test_signals(write, number, options, status):
    with started(AGENT, "--config", write("A"), *options) as process:
        process.stderr.readline()
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == status


def test_bad_input_is_one_line_with_the_file_and_the_key(write):
    path = write("A", [("A", "B", 1.0, -1)])
    ended = agent("--config", path)
    assert ended.returncode == 2
    assert ended.stderr == f"error: {path}: measurements[0].sigma: must be above 0, got -1\n"


def test_listening_beyond_loopback_needs_keys_or_consent(write, need_root, need_program):
    line = [need_program("unshare"), "--net", AGENT, "--config", write("A", [], listen="*:7001")]
    refused = subprocess.run(line, capture_output=True, text=True)
    assert refused.returncode == 2
    assert "--insecure" in refused.stderr
    assert subprocess.run([*line, "--insecure"], capture_output=True).returncode == 0


def test_a_taken_port_is_named(write):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        ended = agent("--config", write("A", listen=endpoint))
    assert ended.returncode == 1
    assert f"cannot listen on {endpoint}" in ended.stderr


def test_a_scalar_agent_loads_neither_numpy_nor_openssl(write):
    script = "import sys, syncmesh_agent.cli as c; assert c.main() == 0; print(*sys.modules)"
    line = [sys.executable, "-c", script, "--config", write("A", [])]
    modules = set(subprocess.check_output(line, text=True).split())
    assert "zmq" in modules
    assert not modules & {"numpy", "_ssl", "_hashlib", "aiomqtt", "syncmesh"}


async def test_only_the_operator_controls_an_agent(tmp_path, write, reserve):
    own, operator, endpoint = generate_keys(), generate_keys(), reserve()
    write_keys(tmp_path / "A.key", own)
    control = {"listen": endpoint, "key_file": "A.key", "operator_keys": [operator.public]}
    path = write("A", [], stay=True, control=control)
    with started(AGENT, "--config", path) as process, Sockets() as sockets:

        async def request(keys=operator, patience=60, **content):
            given = {"keys": keys, "node_key": own.public, "patience": patience}
            return await ask(sockets, endpoint, content, **given)

        await request(do="ping")
        with pytest.raises(TransportError, match="no answer"):
            await request(generate_keys(), 0.5, do="stop")
        for bad, cause in (
            ({"do": "dance"}, "unknown request"),
            ({"do": "cut", "peer": ["Z"]}, "not a neighbour"),
            ({"do": "stop", "control": 2}, "version 1 only"),
        ):
            with pytest.raises(TransportError, match=cause):
                await request(**bad)
        assert (await request(do="report"))["report"]["state"] == "isolated"
        assert agent("--config", path, "--health").returncode == 0

        await request(do="stop")
        assert process.wait(timeout=60) == 0
    assert agent("--config", path, "--health").returncode == 1
