"""A node's state on a broker, as `mosquitto_sub` sees it."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import pytest
from jinja2 import Template

import syncmesh
from syncmesh_agent.config.publish_section import PublishConfig
from syncmesh_agent.embedded import ConfigError, EmbeddedAgent
from syncmesh_agent.outputs.state_topics import written_topics
from tests.support.agents import AGENT, reserved_endpoints, started
from tests.support.transports import held_port, mosquitto, until

ODD = "a/+ #é"
STEM = "syncmesh/lab/nodes/a%2F%2B%20%23%C3%A9"


@pytest.fixture
def subscribed(need_program):
    @asynccontextmanager
    async def subscribe(port, *options):
        """Gives the latest message on each topic."""
        line = [need_program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(port), "-t", "#", "-v"]
        process = await asyncio.create_subprocess_exec(*line, *options, stdout=-1)
        latest = {}

        async def collect():
            async for text in process.stdout:
                topic, _, payload = text.decode().strip().partition(" ")
                latest[topic] = payload

        task = asyncio.create_task(collect())
        try:
            yield latest
        finally:
            if process.returncode is None:
                process.kill()
            await asyncio.gather(task, process.wait())

    return subscribe


async def test_state_discovery_and_will_beside_zeromq_links(tmp_path, need_program, subscribed):
    patterns = written_topics(PublishConfig(home_assistant=True), "lab", ODD)
    rules = ["topic read #", *(f"topic write {pattern}" for pattern in patterns)]
    (tmp_path / "acl").write_text("\n".join(rules) + "\n")
    settings = f"allow_anonymous true\nacl_file {tmp_path}/acl"
    async with mosquitto(need_program("mosquitto"), tmp_path, settings) as port:
        publish = {"broker": {"url": f"127.0.0.1:{port}"}, "home_assistant": True}
        with reserved_endpoints() as take:
            ends = {ODD: take(), "b": take()}

            def document(node, peer, **more):
                own = {"format": 1, "id": node, "network": "lab", "space": "clock"}
                links = {"listen": ends[node], "neighbours": {peer: {"endpoint": ends[peer]}}}
                return own | links | more

            odd = document(ODD, "b", priority=1, sensing={"emulation": {"offset": 0.5}})
            (tmp_path / "a.json").write_text(json.dumps(odd | {"publish": publish}))
            with started(AGENT, "--config", tmp_path / "a.json") as process:
                async with EmbeddedAgent(document("b", ODD, sensing={})), subscribed(port) as seen:
                    await until(lambda: '"anchored": true' in seen.get(f"{STEM}/state", ""))
                    assert seen[f"{STEM}/availability"] == "online"
                    process.kill()
                    await until(lambda: seen[f"{STEM}/availability"] == "offline")
        async with subscribed(port) as retained:
            await until(lambda: retained == seen)
    state = json.loads(retained[f"{STEM}/state"])
    assert (state["id"], state["emulated"]) == (ODD, True)
    assert abs(state["offset"][0] - 0.5) <= state["bound"]
    shown = {}
    for topic in [topic for topic in retained if topic.endswith("/config")]:
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        entity = json.loads(retained[topic])
        assert {entity["state_topic"], entity["availability_topic"]} <= retained.keys()
        assert entity["device"]["name"].endswith("(emulated)")
        template = Template(entity["value_template"])
        shown[entity["name"].lower()] = template.render(value_json=state)
        assert template.render(value_json=state | {"offset": None, "sigma": None})
    assert float(shown["offset"]) == state["offset"][0]
    assert (shown["anchored"], shown["state"]) == ("ON", "tracking")


async def test_stored_answers_on_the_links_own_broker(tmp_path, need_program, subscribed):
    async with mosquitto(need_program("mosquitto"), tmp_path, "allow_anonymous true") as port:

        def agent(node, peer):
            rows = [{"from": "a", "to": "b", "value": 2.5}]
            own = {"format": 1, "id": node, "stay": True, "neighbours": {peer: {}}}
            broker = {"mqtt": {"url": f"127.0.0.1:{port}"}, "publish": {"prefix": "lab/x"}}
            return EmbeddedAgent(own | broker | {"measurements": rows})

        async with subscribed(port, "-T", "syncmesh/#") as seen:
            async with agent("b", "a"):
                await until(lambda: "lab/x/b/state" in seen)
                assert json.loads(seen["lab/x/b/state"])["offset"] is None
                async with agent("a", "b"):
                    await until(lambda: json.loads(seen["lab/x/b/state"])["offset"] == [2.5])
            await until(lambda: seen["lab/x/b/availability"] == "offline")
    assert not [topic for topic in seen if not topic.startswith("lab/x/")]


async def test_a_short_run_leaves_its_answer_retained(tmp_path, need_program, subscribed):
    async with mosquitto(need_program("mosquitto"), tmp_path, "allow_anonymous true") as port:
        url = f"mqtt://127.0.0.1:{port}"
        result = await syncmesh.run_async("ring:3", publish=url, publish_prefix="lab")
        async with subscribed(port) as seen:
            await until(
                lambda: seen.get("lab/1/availability") == "offline" and "lab/1/state" in seen
            )
    assert tuple(json.loads(seen["lab/1/state"])["offset"]) == result.offsets["1"]


async def test_an_absent_broker_is_a_problem_and_no_more():
    with held_port() as holder:
        publish = {"broker": {"url": f"127.0.0.1:{holder.getsockname()[1]}", "connect_timeout": 1}}
        document = {"format": 1, "id": "a", "space": "clock", "sensing": {}, "publish": publish}
        async with EmbeddedAgent(document) as agent:
            await until(lambda: "Connection refused" in str(agent.reading()["problems"]))


@pytest.mark.parametrize(
    ("publish", "message"),
    [
        ({}, "publish: give a 'broker'"),
        *(({"prefix": text}, "publish.prefix") for text in ("", "a/#", "$SYS", "a//b", "a\n")),
    ],
)
def test_a_bad_section_is_named(publish, message):
    with pytest.raises(ConfigError, match=message):
        EmbeddedAgent({"format": 1, "id": "a", "publish": publish})
