"""`deploy --target micropython`, and its files run as they are."""

import json
import os
import socket
import subprocess
import sys
import tty
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.support.command import call
from tests.support.deployments import deploy

EXAMPLE = Path(__file__).resolve().parents[2] / "topologies" / "boards.yaml"
AGENT = Path(sys.executable).with_name("syncmesh-agent")
LINKS = [
    {"from": "pi", "to": "b", "value": 1.0, "sigma": 0.1},
    {"from": "b", "to": "c😀", "value": 1.0, "sigma": 0.1},
    {"from": "b", "to": "c😀", "value": 1.5, "sigma": 0.1},
]
# Stands in for `machine`, with the other end of the cable as its UART.
MACHINE = "def UART(*given, **named): return open({}, 'r+b')\ndef Pin(number): pass\n"


def source(folder, links=LINKS, **addresses):
    nodes = {"pi": {}, "b": {"runtime": "micropython"}, "c😀": {"runtime": "micropython"}}
    for node, address in zip(nodes.values(), map(addresses.get, ("pi", "b", "c")), strict=True):
        node |= {"address": address} if address else {}
    path = folder / "network.yaml"
    path.write_text(json.dumps({"format": 1, "nodes": nodes, "links": links}, ensure_ascii=False))
    return path


def boards(out):
    found = {path.parent: json.loads(path.read_bytes()) for path in out.glob("boards/*/node.json")}
    return {config["id"]: (folder, config) for folder, config in found.items()}


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_ports(count):
    """Under the ephemeral range, so that no other test's socket is given one."""
    for first in range(20_000 + os.getpid() % 1000 * 10, 32_000, 10):
        try:
            for port in range(first, first + count):
                for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
                    with socket.socket(type=kind) as trial:
                        trial.bind(("127.0.0.1", port))
        except OSError:
            continue
        return first
    raise AssertionError("no free ports")


def test_a_board_on_a_cable_joins_a_linux_agent_to_one_on_udp(interpreter, tmp_path):
    out = tmp_path / "out"
    with ExitStack() as stack:
        board_end, linux_end = os.openpty()
        for end in (board_end, linux_end):
            stack.callback(os.close, end)
        tty.setraw(linux_end)
        network = source(tmp_path, b=f"{os.ttyname(linux_end)},127.0.0.1")
        deploy(out, network, "--fix", "pi=100", "--base-port", free_ports(4), target="micropython")
        assert "dialout" in next(out.glob("hosts/*/*.service")).read_text()
        stack.enter_context(running(AGENT, "--config", next(out.glob("hosts/*/nodes/pi.json"))))
        (tmp_path / "machine.py").write_text(MACHINE.format(board_end))
        # The Unix interpreter has a `machine` of its own, which would come first.
        start = (
            f"import sys; m = {{}}; exec(open('{tmp_path}/machine.py').read(), m); "
            "sys.modules['machine'] = type('machine', (), m); import main; main.main()"
        )
        command = interpreter, "-X", "heapsize=64k"
        cabled, far = (boards(out)[name][0] for name in ("b", "c😀"))
        stack.enter_context(running(*command, "-c", start, cwd=cabled, pass_fds=[board_end]))
        said = stack.enter_context(running(*command, "main.py", cwd=far)).stdout
        answer = next(line.split() for line in said if "converged" in line)
        assert int(answer[2]) == pytest.approx(102_250_000, abs=130)

        assert call("wait", "--run-dir", out).status == 0
        assert "cannot be asked" in call("status", "--json", "--run-dir", out).out
        collected = call("collect", "--run-dir", out)
        assert collected.status == 1
        assert "boards cannot be asked" in collected.err


def test_each_link_has_its_carrier_and_its_own_key(tmp_path):
    ended = deploy(tmp_path / "out", EXAMPLE, "--measure", "probe", target="micropython")
    assert "mpremote cp" in ended.err
    folder, shed = boards(tmp_path / "out")["shed"]
    gateway = json.loads(next(tmp_path.glob("out/hosts/*/nodes/gateway.json")).read_text())
    cable, radio = shed["neighbours"]
    assert (cable["endpoint"], radio["endpoint"]) == ("serial:", "espnow://02:00:00:00:00:02")
    assert gateway["neighbours"] == {
        "shed": {"endpoint": "serial:///dev/ttyUSB0", "link_key": cable["key"]}
    }
    assert radio["key"] == boards(tmp_path / "out")["orchard"][1]["neighbours"][0]["key"]
    assert radio["key"] != cable["key"]
    assert (folder / "node.json").stat().st_mode & 0o077 == 0
    json.loads((folder / "node.json").read_text(), parse_float=pytest.fail)


def test_an_update_keeps_keys_and_the_users_program(tmp_path):
    out = tmp_path / "out"
    deploy(out, source(tmp_path), target="micropython")
    before = boards(out)
    (before["b"][0] / "main.py").write_text("mine")
    assert "Nothing has changed" in call("deploy", source(tmp_path), "--update", "--out", out).out
    changed = source(tmp_path, [LINKS[0] | {"value": 7.0}, *LINKS[1:]])
    ended = call("deploy", changed, "--update", "--out", out)
    assert "each of b," in ended.err
    after = boards(out)
    assert after["c😀"] == before["c😀"]
    old, new = (found["b"][1]["neighbours"][0] for found in (before, after))
    assert (new["key"], new["measured"][0]) == (old["key"], 7 * old["measured"][0])
    assert (before["b"][0] / "main.py").read_text() == "mine"


def test_a_source_that_names_no_runtime_is_all_boards(tmp_path):
    deploy(tmp_path / "out", "ring:3", target="micropython")
    assert len({config["port"] for _, config in boards(tmp_path / "out").values()}) == 3
    assert not (tmp_path / "out" / "hosts").exists()


@pytest.mark.parametrize(
    ("addresses", "cause"),
    [
        ({"b": "02:00:00:00:00:01", "c": "02:00:00:00:00:02"}, "no way to each other"),
        ({"b": "192.0.2.1", "c": "192.0.2.2"}, "is on loopback"),
        ({"c": "/dev/ttyACM0"}, "exactly one Linux neighbour"),
        ({"b": "192.0.2.1,192.0.2.2"}, "at most one IP address"),
    ],
)
def test_a_link_with_no_carrier_is_refused(tmp_path, addresses, cause):
    options = "--target", "micropython", "--out", tmp_path / "out"
    ended = call("deploy", source(tmp_path, **addresses), *options)
    assert ended.status == 2
    assert cause in ended.err
    assert not (tmp_path / "out").exists()
