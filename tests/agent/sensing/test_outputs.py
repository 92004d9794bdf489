import asyncio
import os
import socket
import urllib.error
import urllib.request
from contextlib import AsyncExitStack, suppress

import pytest
from prometheus_client.parser import text_string_to_metric_families

from syncmesh_agent import client
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.outputs import disk, metrics
from syncmesh_agent.outputs.servers import query_socket
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.transport.address import Address
from tests.support.transports import until

ODD_ID = 'a "b"\\\n}'
READING = {
    "format": 1,
    "id": ODD_ID,
    "space": "clock",
    "state": "tracking",
    "offset": [0.5, -1e-5],
    "sigma": [1e-7, 1e-8],
    "bound": 2e-6,
    "anchored": False,
    "emulated": True,
    "age": 0.25,
    "stamps": "kernel",
    "problems": [],
    "counters": {"clock_steps": 2},
    "network_ns": None,
}


def serving(port, reading=READING, network="net", host="127.0.0.1"):
    return metrics.metrics_server(Address(host, port), network, lambda: reading, Journal())


async def scrape(port, path="/metrics", host="127.0.0.1"):
    def fetch():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{host}:{port}{path}") as reply:
            return reply.read().decode()

    families = list(text_string_to_metric_families(await asyncio.to_thread(fetch)))
    assert len(families) == len({family.name for family in families})
    return [sample for family in families for sample in family.samples]


async def test_the_agents_of_a_host_share_a_port_and_it_outlives_its_holder(monkeypatch):
    async def page_shows(*nodes):
        async with asyncio.timeout(30):
            while True:
                with suppress(OSError):
                    samples = await scrape(port, host="127.0.0.2")
                    if sorted(s.labels["node"] for s in samples if "bound" in s.name) == [*nodes]:
                        return

    async with AsyncExitStack() as first, AsyncExitStack() as others:
        port = await first.enter_async_context(serving(0, READING | {"id": "a"}, host="127.0.0.2"))
        for node in "bc":
            await others.enter_async_context(
                serving(port, READING | {"id": node}, host="127.0.0.2")
            )
        await page_shows("a", "b", "c")
        with monkeypatch.context() as patch:
            patch.setattr(metrics, "_STALE_SECONDS", 0)
            await page_shows("a")
        await first.aclose()
        await page_shows("b", "c")


async def test_prometheus_reads_the_metrics_whatever_the_node_is_called():
    async with serving(0) as port:
        with socket.create_connection(("127.0.0.1", port)):  # An idle caller holds nobody up.
            samples = await scrape(port)
        with pytest.raises(urllib.error.HTTPError, match="404"):
            await scrape(port, "/")
        with pytest.raises(ConfigError, match=r"metrics_port.*in use"):
            await serving(port, network="another").__aenter__()
    assert {sample.labels.pop("node") for sample in samples} == {ODD_ID}
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["syncmesh_offset", "1"] == -1e-5
    assert values["syncmesh_events_total", "clock_steps"] == 2
    assert values["syncmesh_tracking",] == values["syncmesh_emulated",] == 1
    assert (values["syncmesh_bound",], values["syncmesh_anchored",]) == (2e-6, 0)


async def test_the_query_socket_works_in_a_deep_folder_and_replaces_only_a_dead_one(tmp_path):
    path = tmp_path / ("deep" * 40) / "node.sock"
    path.parent.mkdir()
    with socket.socket(socket.AF_UNIX) as dead, client.short_name(path) as name:
        dead.bind(name)
    async with query_socket(path, lambda: READING):
        with pytest.raises(ConfigError, match="another program is serving"):
            await query_socket(path, dict).__aenter__()
        assert await asyncio.to_thread(client.read, path, 30) == READING
        with pytest.raises(client.Unavailable, match="no offset yet"):
            await asyncio.to_thread(client.network_time, path, 30)
    with pytest.raises(client.Unavailable, match="no agent answers"):
        client.read(path)
    path.write_text("mine")
    with pytest.raises(ConfigError, match="not a socket"):
        await query_socket(path, dict).__aenter__()
    assert path.read_text() == "mine"


def test_the_stream_is_rotated_so_it_cannot_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "ROTATE_BYTES", 11)
    append = disk.line_appender(tmp_path / "s")
    for number in range(100, 111):
        append(b"%d\n" % number)
    files = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert files == {"s.1": "106\n107\n108\n", "s": "109\n110\n"}


async def test_a_stream_that_nobody_reads_is_reported_and_does_not_block(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    journal = Journal()
    async with disk.Writer("the stream", disk.line_appender(tmp_path / "pipe"), journal) as writer:
        await until(lambda: journal.problems, lambda: writer.put(b"line\n"))
        assert "too slow" in journal.problems["the stream"]
        reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
        await until(lambda: not journal.problems, lambda: writer.put(b"line\n"))
    os.close(reader)
