"""The second day of agents that stand alone: SIGHUP, and what they say of themselves."""

import asyncio
import json
import signal
import socket
import subprocess
from contextlib import ExitStack

import pytest

from syncmesh_agent import __version__, client
from syncmesh_agent.config.node_file import load_config
from syncmesh_agent.standalone import ask_self
from syncmesh_agent.transport.base import TransportError
from syncmesh_agent.transport.keys import generate_keys
from tests.support.agents import AGENT, reserved_endpoints, started, until
from tests.support.live_processes import ClockChain


class Site(ExitStack):
    """Keyed agents with stored rows, which stay."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes, self._asking = folder, {}, {}
        take = self.enter_context(reserved_endpoints())
        self.ports = {node: (take(), take()) for node in "ABC"}
        self.keys = {node: generate_keys() for node in "ABC"}
        self.operator = generate_keys()

    def write(self, node, rows, **changes):
        own = [row for row in rows if node in row[:2]]
        content = {
            "format": 1,
            "id": node,
            "stay": True,
            "listen": self.ports[node][0],
            "secret_key": self.keys[node].secret,
            "control": {"listen": self.ports[node][1], "secret_key": self.operator.secret},
            "neighbours": {
                peer: {"endpoint": self.ports[peer][0], "public_key": self.keys[peer].public}
                for peer in {end for row in own for end in row[:2]} - {node}
            },
            "measurements": [dict(zip(("from", "to", "value"), row, strict=True)) for row in own],
            "timing": {"patience": 0.4},
        }
        path = self.folder / f"{node}.json"
        path.write_text(json.dumps(content | changes))
        path.chmod(0o600)
        if node in self.processes:
            self.processes[node].send_signal(signal.SIGHUP)
        else:
            self._asking[node] = load_config(path)
            self.processes[node] = self.enter_context(started(AGENT, "--config", path))

    async def reply(self, node, where):
        for _ in range(5000):
            assert self.processes[node].poll() is None, self.processes[node].stderr.read()
            try:
                reply = await ask_self(self._asking[node], "a test")
            except TransportError:
                continue
            if where(reply):
                return reply
            await asyncio.sleep(0.02)
        raise AssertionError(reply)

    async def settles(self, node, value):
        def there(reply):
            report = reply["report"]
            return report["state"] == "converged" and report["offset"] == pytest.approx([value])

        return await self.reply(node, lambda reply: there(reply) and not reply["problems"])

    async def complains(self, node, words):
        return await self.reply(node, lambda reply: words in " ".join(reply["problems"]))


async def test_neighbours_rows_and_keys_change_under_running_agents(tmp_path):
    rows = [("A", "B", 1.0)]
    with Site(tmp_path) as site:
        for node in "AB":
            site.write(node, rows)
        first = await site.settles("B", 1.0)
        assert (first["version"], first["emulated"]) == (__version__, False)

        rows = [("A", "B", 1.5), ("B", "C", 2.0)]
        site.write("C", rows)
        await site.complains("C", "neighbour 'B': its agent runs but does not know this node")
        site.keys["A"] = generate_keys()
        for node in "AB":
            site.write(node, rows)
        joined = await site.reply("C", lambda reply: reply["report"]["neighbours"])
        assert not joined["problems"]
        await site.settles("C", 3.5)
        second = await site.settles("B", 1.5)
        assert second["pid"] == first["pid"]
        assert second["config"] != first["config"]

        with socket.create_server(("127.0.0.1", 0)) as taken:
            for changes, cause in [
                ({"setings": {}}, "unknown key 'setings'"),
                ({"id": "Z", "measurements": []}, "id: this change needs a restart"),
                ({"listen": f"127.0.0.1:{taken.getsockname()[1]}"}, "cannot listen"),
            ]:
                site.write("B", rows, **changes)
                refused = await site.complains("B", f"the old configuration stays: {cause}")
                assert refused["config"] == second["config"]
        await site.reply("B", lambda reply: len(reply["report"]["neighbours"]) == 2)

        site.write("B", rows[:1], emulated=True)
        last = await site.reply("B", lambda reply: reply["emulated"] and reply["report"]["offset"])
        assert (last["problems"], last["report"]["missing"]) == ([], {})
        site.processes["B"].terminate()
        assert site.processes["B"].communicate()[1].count("EMULATED") == 1
        assert site.processes["B"].returncode == 0


def test_the_time_is_served_through_a_reload_and_the_log_keeps_to_changes(tmp_path):
    sections = {"a": {}, "b": {"emulation": {"offset": 0.25}}, "c": {}}
    with ClockChain(tmp_path, sections, epoch_interval=0.1) as chain:
        for name in "ab":
            chain.start(name)
        before = chain.reading("b", lambda reading: reading["anchored"])
        assert (chain.reading("a")["emulated"], before["emulated"]) == (False, True)

        def reload(name, **changes):
            path = tmp_path / f"{name}.json"
            path.write_text(json.dumps(json.loads(path.read_text()) | changes))
            chain.processes[name].send_signal(signal.SIGHUP)

        times = []

        def on_time():
            for name in "ab":
                now = client.network_time(chain.socket(name), timeout=30)
                reading = client.read(chain.socket(name), timeout=30)
                assert abs(reading["network_ns"] - reading["system_ns"]) / 1e9 <= reading["bound"]
            times.append(now.steady_ns)
            return True

        reload(
            "b", neighbours={"a": json.loads((tmp_path / "b.json").read_text())["neighbours"]["a"]}
        )
        until(lambda: on_time() and "reloaded, without c" in chain.log("b"))
        reload("a", seed=1)
        until(lambda: on_time() and "reloaded" in chain.log("a"))
        epoch = chain.reading("b")["epoch"]
        until(lambda: on_time() and chain.reading("b")["epoch"] > epoch + 5)
        after = chain.reading("b", lambda reading: reading["anchored"])
        assert times == sorted(times)
        assert "time_steps" not in after["counters"]
        lines = len(chain.log("b").splitlines())
        chain.reading("b", lambda reading: reading["epoch"] > after["epoch"] + 10)
        assert len(chain.log("b").splitlines()) - lines < 5
        assert "EMULATED" in chain.log("b")
        assert "EMULATED" not in chain.log("a")


@pytest.mark.parametrize(
    ("module", "library", "space", "remedy"),
    [
        ("numpy", "libopenblas.so.0", "R2", "apt install libopenblas0"),
        ("zmq", "libzmq.so.5", "real", "apt install libzmq5"),
        ("numpy", "libopenblas.so.0", "real", None),
    ],
)
def test_the_host_check_imports_what_the_agent_will(tmp_path, module, library, space, remedy):
    complaint = f"{library}: cannot open shared object file: No such file or directory"
    (tmp_path / f"{module}.py").write_text(f"raise ImportError({complaint!r})")
    (tmp_path / "node.json").write_text(json.dumps({"format": 1, "id": "a", "space": space}))
    line = [AGENT, "--config", tmp_path / "node.json", "--check"]
    done = subprocess.run(line, env={"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == bool(remedy)
    assert remedy in done.stderr if remedy else not done.stderr
    assert "Traceback" not in done.stderr
