import asyncio
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from syncmesh.backends.mqtt.broker import PrivateBroker, open_broker
from syncmesh.errors import InputError, LaunchError
from syncmesh.options import SiteOptions
from tests.support.transports import Mesh, is_listening, until

LAUNCHER = """
import asyncio, sys
from syncmesh.backends.mqtt.broker import PrivateBroker

async def main():
    async with PrivateBroker(sys.argv[1]) as broker:
        print(broker.pid, broker.config.password_file, flush=True)
        await asyncio.Event().wait()

asyncio.run(main())
"""


@pytest.fixture(params=["mosquitto", "amqtt"])
def program(request, need_program):
    need_program("mosquitto")
    return request.param


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def test_it_is_private_and_leaves_nothing(program):
    async with PrivateBroker(program) as broker:
        process = psutil.Process(broker.pid)
        family = [process, *process.children()]
        [listener] = [one.laddr for one in process.net_connections() if one.status == "LISTEN"]
        secret = broker.config.password_file
        assert listener.ip == "127.0.0.1"
        assert (secret.stat().st_mode | secret.parent.stat().st_mode) & 0o077 == 0
        assert secret.read_text() not in str([one.cmdline() for one in family])
        with pytest.raises(LaunchError, match="refused an anonymous client"):
            async with open_broker(SiteOptions(broker=broker.config.url)):
                pass
    assert not secret.parent.exists()
    assert not is_listening(listener.port)
    await until(lambda: all(map(has_ended, family)))


async def test_it_does_not_outlive_a_killed_launcher(program):
    command = [sys.executable, "-c", LAUNCHER, program]
    launcher = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
    try:
        pid, secret = (await launcher.stdout.readline()).decode().split()
        family = psutil.Process(launcher.pid).children(recursive=True)
    finally:
        launcher.kill()
        await launcher.wait()
    assert int(pid) in [process.pid for process in family]
    await until(lambda: all(map(has_ended, family)))
    assert not Path(secret).parent.exists()


async def test_it_comes_back_each_time_it_is_killed(program):
    async with PrivateBroker(program) as broker, Mesh(mqtt=broker.config) as mesh:
        a, b = await mesh.pair()
        for life in (b"second", b"third"):
            b.online.clear()
            os.kill(broker.pid, signal.SIGKILL)
            await until(lambda: b.online == [False, True])
            await a.reach(b, life)


async def test_mosquitto_is_preferred_and_amqtt_stands_in(need_program, tmp_path, monkeypatch):
    need_program("mosquitto")
    async with PrivateBroker() as broker:
        assert psutil.Process(broker.pid).name() == "mosquitto"

    (tmp_path / "mosquitto").write_text("#!/bin/sh\necho broken; exit 1\n")
    (tmp_path / "mosquitto").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(LaunchError, match=r"\(mosquitto\) did not start: broken"):
        async with PrivateBroker("mosquitto"):
            pass
    async with PrivateBroker() as broker:
        assert broker.program == "amqtt"

    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    async with PrivateBroker() as broker:
        assert broker.program == "amqtt"


async def test_a_bad_url_is_bad_input():
    with pytest.raises(InputError, match="URL"):
        async with open_broker(SiteOptions(broker="ftp://x")):
            pass
