"""Each kind of source, for real: a pseudo-terminal, a process, a broker and an entry point."""

import asyncio
import contextlib
import os
import sys
import tty

import aiomqtt
import psutil
import pytest

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.sensing_section import parse_source
from syncmesh_agent.sensing.devices import DeviceLink
from syncmesh_agent.tracking.journal import Journal
from tests.support.transports import mosquitto, until


@contextlib.asynccontextmanager
async def running(folder, **source):
    lines, journal = [], Journal()
    link = DeviceLink(parse_source({"corrections": True, **source}), folder, lines.append, journal)
    task = asyncio.create_task(link.run())
    try:
        yield link, lines, journal
        assert not task.done()
    finally:
        task.cancel()
        await asyncio.wait([task])


@contextlib.contextmanager
def plugged_in(path):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    path.symlink_to(os.ttyname(theirs))
    with open(ours, "r+b", buffering=0) as device, open(theirs, "rb", buffering=0):
        yield device
        path.unlink()


async def test_a_serial_port_may_come_late_be_unplugged_and_return(tmp_path):
    async with running(tmp_path, serial="port") as (link, lines, journal):
        await until(lambda: journal.problems)
        assert "No such file" in journal.problems["serial port"]
        open_files = psutil.Process().num_fds()
        for line in (b"first", b"second"):
            with plugged_in(tmp_path / "port") as device:
                say = lambda device=device, line=line: device.write(line + b"\r\n")  # noqa: E731
                await until(lambda line=line: line in lines, say)
                link.correct("offset 1")
                heard = []
                await until(lambda h=heard: any(h), lambda d=device, h=heard: h.append(d.read(99)))
                assert heard[-1] == b"offset 1\n"
                journal.problems.clear()
            await until(lambda: journal.problems)
        await until(lambda: psutil.Process().num_fds() <= open_files)


async def test_a_file_is_no_serial_port_and_is_not_written_to(tmp_path):
    (tmp_path / "notes").write_text("mine\n")
    async with running(tmp_path, serial="notes") as (link, lines, journal):
        link.correct("offset 1")
        await until(lambda: journal.problems)
    assert (lines, (tmp_path / "notes").read_text()) == ([], "mine\n")


async def test_a_command_gets_corrections_and_is_started_again_when_it_ends(tmp_path):
    script = "print('up', flush=True); print('got', input()); raise SystemExit(3)"
    async with running(tmp_path, command=[sys.executable, "-c", script]) as (link, lines, journal):
        await until(lambda: lines)
        link.correct("offset 1")
        await until(lambda: len(lines) == 3)
        assert lines == [b"up", b"got offset 1", b"up"]
        assert "ended with status 3" in journal.last["disconnections"]


async def test_a_command_that_floods_and_never_reads_neither_blocks_nor_outlives_us(tmp_path):
    async with running(tmp_path, command=["sh", "-c", "exec yes $$"]) as (link, lines, _):
        await until(lambda: lines)
        pid = int(lines[0])
        for _ in range(50):
            link.correct("x" * 4000)
            await asyncio.sleep(0)
    await until(lambda: not psutil.pid_exists(pid))


async def test_an_mqtt_topic_ignores_what_was_retained(tmp_path, need_program, monkeypatch):
    # Mosquitto would refuse this password, had it been sent to the wrong broker.
    monkeypatch.setenv("SYNCMESH_MQTT_PASSWORD", "for another broker")
    (tmp_path / "users").touch(0o600)
    settings = f"allow_anonymous true\npassword_file {tmp_path / 'users'}"
    async with (
        mosquitto(need_program("mosquitto"), tmp_path, settings) as port,
        aiomqtt.Client("127.0.0.1", port) as device,
    ):
        await device.publish("lab/a", "old", retain=True, qos=1)
        await device.subscribe("lab/a/offset")
        async with running(tmp_path, mqtt="lab/a", broker=f"mqtt://127.0.0.1:{port}") as source:
            link, lines, _ = source
            link.correct("offset 1")
            assert (await anext(device.messages)).payload == b"offset 1"
            await device.publish("lab/a", "one\ntwo")
            await until(lambda: len(lines) == 2)
            assert lines == [b"one", b"two"]


async def test_a_broker_that_goes_away_is_reported(tmp_path, need_program):
    async with contextlib.AsyncExitStack() as broker:
        port = await broker.enter_async_context(
            mosquitto(need_program("mosquitto"), tmp_path, "allow_anonymous true")
        )
        async with running(tmp_path, mqtt="t", broker=f"mqtt://127.0.0.1:{port}") as source:
            link, _, journal = source
            async with aiomqtt.Client("127.0.0.1", port) as device:
                await device.subscribe("t/offset")
                link.correct("connected")
                await anext(device.messages)
            await broker.aclose()
            await until(lambda: "mqtt t" in journal.problems)


async def test_a_plugin_is_found_by_its_entry_point_and_may_crash(tmp_path, monkeypatch):
    (tmp_path / "lab_plugin.py").write_text(
        "async def counter(options, corrections):\n"
        "    yield options['greeting']\n"
        "    yield (await corrections.get()).encode()\n"
        "    raise KeyError('probe')\n"
    )
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text(
        "[syncmesh.sources]\ncounter = lab_plugin:counter\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    async with running(tmp_path, plugin="counter", options={"greeting": "hi"}) as source:
        link, lines, journal = source
        link.correct("stale")
        link.correct("newest")
        await until(lambda: len(lines) == 3)
    assert lines == [b"hi", b"newest", b"hi"]
    assert "probe" in journal.last["disconnections"]
    with pytest.raises(ConfigError, match=r"no plug-in 'other'.*installed: counter"):
        DeviceLink(parse_source({"plugin": "other"}), tmp_path, lines.append, journal)
