import asyncio
import logging
import os
import re
import signal
import socket
import ssl
import subprocess
from dataclasses import replace

import aiomqtt
import psutil
import pytest

from syncmesh.backends.mqtt.acl import password_file
from syncmesh.backends.mqtt.broker import PrivateBroker
from syncmesh_agent.config.transport_section import PASSWORD_VARIABLE, USERNAME_VARIABLE, MqttConfig
from syncmesh_agent.transport import mqtt, mqtt_session
from syncmesh_agent.transport.base import BACKLOG, TransportError
from tests.support.transports import Mesh, held_port, mosquitto, until


@pytest.fixture(params=["mosquitto", "amqtt"])
async def broker(request, need_program):
    need_program("mosquitto")
    async with PrivateBroker(request.param) as broker:
        yield broker


@pytest.fixture
async def mesh(loop_errors):
    async with Mesh() as mesh:
        yield mesh


@pytest.fixture
def serve(need_program, tmp_path):
    return lambda settings: mosquitto(need_program("mosquitto"), tmp_path, settings)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory, need_program):
    """Self-signed, so that each is its own authority."""
    folder = tmp_path_factory.mktemp("tls")
    for name in ("server", "client"):
        command = (
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} "
            f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        )
        subprocess.run([need_program("openssl"), *command.split()], cwd=folder, check=True)
    return folder


def tls_settings(folder):
    return f"allow_anonymous true\ncertfile {folder}/server.crt\nkeyfile {folder}/server.key\n"


async def test_a_broker_restart_is_survived(broker, mesh):
    a, b = await mesh.pair(config=broker.config)
    await broker.stop()
    await until(lambda: a.online == b.online == [False], lambda: a.send(b, b"lost"))
    a.drops.clear()
    for _ in range(10 * BACKLOG):
        a.send(b, b"held")
    assert a.drops["queue_full"] >= 9 * BACKLOG
    await broker.start()
    await a.reach(b)
    await b.reach(a)
    assert a.online == b.online == [False, True]


async def test_a_broker_that_stays_away_is_an_error(broker, mesh):
    a = await mesh.open("a", ["b"], config=replace(broker.config, outage_timeout=0.2))
    await broker.stop()
    await until(lambda: a.errors)
    assert f"{broker.config.url} has been away for 0.2 s: Connection refused" in str(a.errors[0])


async def test_a_mute_broker_is_told_from_a_mute_neighbour(broker, mesh, monkeypatch):
    monkeypatch.setattr(mqtt, "_QUIET", 0.01)
    a, b = await mesh.pair(config=broker.config)
    await a.reach(b)
    os.kill(broker.pid, signal.SIGSTOP)
    await until(lambda: a.online[-1:] == [False], lambda: a.send(b, b"held up"))
    os.kill(broker.pid, signal.SIGCONT)
    await until(lambda: a.online[-1] and ("a", b"held up") in b.messages)
    # b sent nothing, so it had no cause to ask, and neither connection was given up.
    assert b.online == []


async def test_an_idle_node_replaces_a_connection_that_stays_mute(need_program, mesh, monkeypatch):
    need_program("mosquitto")
    monkeypatch.setattr(mqtt_session, "_KEEPALIVE", 1)
    async with PrivateBroker() as broker:
        a, b = await mesh.pair(config=broker.config)
        os.kill(broker.pid, signal.SIGSTOP)
        await until(lambda: a.online == [False])
        os.kill(broker.pid, signal.SIGCONT)
        await a.reach(b)


async def test_a_wrong_password_is_named_but_not_shown(broker, mesh, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv(PASSWORD_VARIABLE, "hunter2")
    with pytest.raises(TransportError, match="refused the user 'syncmesh'") as raised:
        await mesh.open("a", ["b"], config=replace(broker.config, password_file=None))
    assert "hunter2" not in str(raised.value) + caplog.text


async def test_credentials_from_the_environment(serve, mesh, tmp_path, monkeypatch):
    (tmp_path / "passwords").write_text(password_file({"ann": "pä ss:#"}))
    async with serve(f"password_file {tmp_path}/passwords") as port:
        config = MqttConfig(url=f"mqtt://localhost:{port}")
        with pytest.raises(TransportError, match="refused an anonymous client"):
            await mesh.open("a", ["b"], config=config)
        monkeypatch.setenv(USERNAME_VARIABLE, "ann")
        monkeypatch.setenv(PASSWORD_VARIABLE, "pä ss:#")
        a, b = await mesh.pair(config=config)
        await a.reach(b)


async def test_an_unreachable_or_mute_broker_is_an_error_and_leaks_nothing(mesh):
    with held_port() as holder:
        url = f"mqtt://127.0.0.1:{holder.getsockname()[1]}"
        config = MqttConfig(url=url, connect_timeout=0.3)
        descriptors = psutil.Process().num_fds()
        with pytest.raises(TransportError, match=f"{url} cannot be reached: Connection refused"):
            await mesh.open("a", ["b"], config=config)
        holder.listen()
        with pytest.raises(TransportError, match="cannot be reached: no answer"):
            await mesh.open("a", ["b"], config=config)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(mesh.open("a", ["b"], config=config), 0.05)
        await until(lambda: psutil.Process().num_fds() <= descriptors, seconds=3)


async def test_topics_are_as_in_the_manual_and_retained_messages_are_dropped(serve, mesh):
    async with serve("allow_anonymous true") as port, aiomqtt.Client("127.0.0.1", port) as raw:
        topic = "syncmesh/my%20lab/b%2F%2B/S%C3%BCd"
        await raw.publish(topic, b"from an earlier run", qos=1, retain=True)
        config = MqttConfig(url=f"127.0.0.1:{port}")
        b = await mesh.open("b/+", ["Süd"], network="my lab", config=config)
        await raw.publish("syncmesh/my%20lab/b%2F%2B/stranger", b"never subscribed to")
        await raw.publish(topic, b"fresh")
        await until(lambda: b.messages)
        assert (b.messages, b.drops) == ([("Süd", b"fresh")], {"stale": 1})


async def test_a_hub_subscribes_to_more_than_one_packet_can_name(broker, mesh):
    names = [f"{number}{'é' * 120}" for number in range(300)]
    hub = await mesh.open("hub", names, config=broker.config)
    last = await mesh.open(names[-1], ["hub"], config=broker.config)
    await last.reach(hub)


async def test_no_request_names_more_topics_than_aws_iot_allows(serve, mesh, monkeypatch):
    sizes, subscribe = [], aiomqtt.Client.subscribe

    def counting(client, topics):
        sizes.append(len(topics))
        return subscribe(client, topics)

    monkeypatch.setattr(aiomqtt.Client, "subscribe", counting)
    async with serve("allow_anonymous true") as port:
        await mesh.open(
            "hub", list(map(str, range(20))), config=MqttConfig(url=f"127.0.0.1:{port}")
        )
    assert (max(sizes), sum(sizes)) == (8, 20)


async def test_nagle_is_off(broker, mesh):
    await mesh.open("a", ["b"], config=broker.config)
    [connection] = [
        one
        for one in psutil.Process().net_connections()
        if one.raddr and broker.config.url.endswith(f":{one.raddr.port}")
    ]
    with socket.socket(fileno=os.dup(connection.fd)) as copy:
        assert copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


async def test_tls_with_a_client_certificate(serve, mesh, certificates):
    demand = f"cafile {certificates}/client.crt\nrequire_certificate true"
    async with serve(tls_settings(certificates) + demand) as port:
        config = MqttConfig(url=f"mqtts://127.0.0.1:{port}", ca_file=certificates / "server.crt")
        with pytest.raises(TransportError, match="client certificate"):
            await mesh.open("a", ["b"], config=replace(config, connect_timeout=1))
        config = replace(
            config, cert_file=certificates / "client.crt", key_file=certificates / "client.key"
        )
        a, b = await mesh.pair(config=config)
        for _ in range(200):
            a.send(b, bytes(50_000))
        await until(lambda: len(b.messages) == 200)
        assert set(b.messages) == {("a", bytes(50_000))}


async def test_a_login_that_needs_no_files(serve, mesh, certificates, tmp_path):
    (tmp_path / "passwords").write_text(password_file({"ann": "hunter2"}))
    async with serve(f"{tls_settings(certificates)}password_file {tmp_path}/passwords") as port:
        authority = (certificates / "server.crt").read_text()
        config = MqttConfig(
            url=f"mqtts://ann@127.0.0.1:{port}", password="hunter2", ca_text=authority
        )
        a, b = await mesh.pair(config=config)
        await a.reach(b)
    assert "hunter2" not in repr(config)


@pytest.mark.parametrize(
    ("url", "authority", "complaint"),
    [
        ("mqtts://127.0.0.1", None, "certificate is not trusted"),
        ("mqtts://127.0.0.1", "client.crt", "certificate is not trusted"),
        ("mqtts://localhost", "server.crt", "not valid for 'localhost'"),
        ("mqtt://127.0.0.1", None, "serves MQTT without TLS"),
    ],
)
async def test_tls_is_verified(serve, mesh, certificates, url, authority, complaint):
    async with serve(tls_settings(certificates)) as port:
        ca_file = authority and certificates / authority
        config = MqttConfig(url=f"{url}:{port}", ca_file=ca_file, connect_timeout=1)
        with pytest.raises(TransportError, match=complaint):
            await mesh.open("a", ["b"], config=config)


async def test_the_advice_mends_a_ca_made_by_mosquittos_manual(
    serve, mesh, tmp_path, need_program, monkeypatch
):
    def openssl(command):
        line = [need_program("openssl"), *command.split()]
        subprocess.run(line, cwd=tmp_path, check=True, capture_output=True)

    def as_in_python_3_13(usual=ssl.create_default_context, **options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    openssl(f"req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=ca")
    openssl(f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost")
    openssl("x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt")
    async with serve(tls_settings(tmp_path)) as port:
        config = MqttConfig(url=f"mqtts://localhost:{port}", ca_file=tmp_path / "ca.crt")
        with pytest.raises(TransportError, match=r"key usage.*3\.13") as raised:
            await mesh.open("a", ["b"], config=config)
        openssl(re.search("`openssl (.*?)`", str(raised.value))[1] + " -subj /CN=ca")
        a, b = await mesh.pair(config=config)
        await a.reach(b)
