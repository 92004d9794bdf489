"""Addresses, keys and logins: what is accepted, and how the rest is refused."""

import json
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.address import Address, check_exposure
from syncmesh_agent.transport.base import TransportConfigError
from syncmesh_agent.transport.keys import (
    check_key,
    generate_keys,
    keys_from_secret,
    read_keys,
    write_keys,
)
from syncmesh_agent.transport.login import read_login
from syncmesh_agent.transport.topics import link_topic
from syncmesh_agent.transport.zeromq import link_tag


@pytest.mark.parametrize(
    ("text", "host"),
    [("tcp://pi.local:70", "pi.local"), ("[::1]:70", "::1"), ("tcp://*:70", "*")],
)
def test_endpoints(text, host):
    assert Address.parse(text) == Address.parse(str(Address.parse(text))) == (host, 70)


@pytest.mark.parametrize(
    "text",
    ["", "pi", "tcp://:5", "ipc://x:5", "a:99999", "::1:5", "a:5/b", "u@a:5", "a..b:5", "a b:5"],
)
def test_bad_endpoints(text):
    with pytest.raises(TransportConfigError, match="tcp://HOST:PORT"):
        Address.parse(text)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "0"])
def test_beyond_loopback_needs_keys_or_consent(host):
    check_exposure(f"{host}:5", keyed=True, insecure=False)
    check_exposure(f"{host}:5", keyed=False, insecure=True)
    with pytest.raises(TransportConfigError, match="--insecure"):
        check_exposure(f"{host}:5", keyed=False, insecure=False)


@pytest.mark.parametrize("host", ["127.0.0.1", "127.3.2.1", "[::1]", "localhost"])
def test_loopback_needs_neither(host):
    assert check_exposure(f"{host}:5", keyed=False, insecure=False) is None


@given(st.sets(st.tuples(*[st.text("a/%2F+#\0", max_size=3)] * 3), min_size=20))
def test_links_never_share_a_topic_or_a_tag(links):
    topics = {link_topic(*link) for link in links}
    assert len(topics) == len({link_tag(*link) for link in links}) == len(links)
    assert all(topic.count("/") == 3 and not set(topic) & set("+#\0") for topic in topics)


def test_the_public_key_matches_the_example_in_zeromqs_manual():
    keys = keys_from_secret("D:)Q[IlAW!ahhC2ac:9*A}h:p?([4%wOTJ%JR%cs")
    assert keys.public == "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID"
    assert keys.secret not in repr(keys)


@pytest.mark.parametrize(
    "key", [None, 7, "a" * 39, "#" * 40, "~" * 40, "\ud800" * 40], ids=range(6)
)
def test_bad_keys(key):
    with pytest.raises(TransportConfigError, match="it is not a key"):
        check_key(key, "it")


def test_a_key_file_is_private_and_never_overwritten(tmp_path):
    keys, path = generate_keys(), tmp_path / "a.key"
    before = os.umask(0)
    try:
        write_keys(path, keys)
    finally:
        os.umask(before)
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(FileExistsError):
        write_keys(path, generate_keys())
    assert read_keys(path) == keys
    path.chmod(0o644)
    with pytest.raises(TransportConfigError, match="chmod 600"):
        read_keys(path)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"format": 2}, "upgrade"),
        ({"format": None}, "not a key file"),
        ({"secret": "short"}, "'secret' in .* is not a key"),
        ({"public": "0" * 40}, "does not belong"),
    ],
)
def test_bad_key_files(tmp_path, change, complaint):
    path = tmp_path / "a.key"
    write_keys(path, generate_keys())
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(TransportConfigError, match=complaint):
        read_keys(path)


@pytest.mark.parametrize(
    ("url", "shown", "username"),
    [
        ("hub", "mqtt://hub:1883", None),
        ("mqtts://ann%40lab@hub/", "mqtts://hub:8883", "ann@lab"),
        ("mqtt://[::1]:99", "mqtt://[::1]:99", None),
    ],
)
def test_broker_urls(url, shown, username):
    login = read_login(MqttConfig(url=url))
    assert (login.url, login.username) == (shown, username)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"url": "mqtt://ann:hunter2@hub"}, "holds a password"),
        ({"url": "ann:hunter2/#@hub"}, "holds a password"),
        ({"url": "mqtt://hub?password=hunter2"}, "must be mqtt://"),
        ({"url": "http://hub"}, "must be mqtt://"),
        ({"url": "mqtt://hub:port"}, "must be mqtt://"),
        ({"url": "hub", "ca_file": Path("ca")}, "use mqtts://"),
        ({"url": "mqtts://hub", "ca_file": Path("absent")}, "certificate absent: No such file"),
        ({"url": "mqtts://hub", "cert_file": Path("secret")}, "certificate secret"),
        ({"url": "mqtts://hub", "ca_text": "none"}, "certificate in ca_text"),
        ({"url": "mqtts://hub", "ca_text": "é"}, "certificate in ca_text"),
        ({"url": "mqtts://hub", "key_file": Path("secret")}, "needs its certificate"),
        ({"url": "hub", "password_file": Path("secret")}, "no username"),
        ({"url": "ann@hub", "password_file": Path("absent")}, "password file absent"),
        ({"url": "ann@hub", "password_file": Path("/dev/zero")}, "one line"),
    ],
)
def test_bad_logins_never_show_the_password(settings, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("secret").write_text("hunter2\n")
    with pytest.raises(TransportConfigError, match=complaint) as raised:
        read_login(MqttConfig(**settings))
    assert "hunter2" not in str(raised.value)


def test_a_password_file_may_come_from_any_editor(tmp_path):
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf hunter2 \r\n")
    login = read_login(MqttConfig(url="ann@hub", password_file=tmp_path / "secret"))
    assert login.password == " hunter2 "
    assert "hunter2" not in repr(login)
