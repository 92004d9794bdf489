import json
from contextlib import AsyncExitStack
from pathlib import Path

import aiomqtt
import pytest

from syncmesh.cli.main import main
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.keys import read_keys, read_link_key
from tests.support.transports import Mesh, mosquitto, until

PATH = "from,to,value\n../a,#,1\n#,c: +,2\n"
IDS = ["../a", "#", "c: +"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("path.csv").write_text(PATH.replace("#", '"#"'))


def listed(folder):
    assert {file.stat().st_mode & 0o777 for file in folder.iterdir()} == {0o600}
    return json.loads((folder / "nodes.json").read_text())["nodes"]


def test_one_key_prints_only_its_public_half_and_is_never_replaced(capsys):
    assert main(["keygen", "--out", "a.key"]) == main(["keygen", "--show", "a.key"]) == 0
    keys = read_keys(Path("a.key"))
    assert capsys.readouterr() == (f"{keys.public}\n" * 2, "")
    assert main(["keygen", "--out", "a.key"]) == 2
    assert read_keys(Path("a.key")) == keys


def test_a_key_for_every_node():
    folder = Path("keys")
    assert main(["keygen", "path.csv", "--out", "keys"]) == 0
    nodes = listed(folder)
    assert main(["keygen", "path.csv", "--out", "keys"]) == 2
    assert list(nodes) == IDS
    assert len({entry["public_key"] for entry in nodes.values()}) == 3
    for entry in nodes.values():
        assert "/" not in entry["key_file"]
        assert read_keys(folder / entry["key_file"]).public == entry["public_key"]


def test_a_key_for_every_link():
    assert main(["keygen", "path.csv", "--transport", "udp", "--out", "keys"]) == 0
    a, b, c = (entry["link_key_files"] for entry in listed(Path("keys")).values())
    assert b == {IDS[0]: a["#"], IDS[2]: c["#"]}
    assert main(["keygen", "--transport", "udp", "--out", "keys/one"]) == 0
    assert len({read_link_key(Path("keys", name)) for name in (*b.values(), "one")}) == 3


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("", "give --out FILE"),
        ("--out a --transport mqtt", "needs a SOURCE"),
        ("--out absent/a", "cannot be written"),
        ("ring:3 --out path.csv", "never overwritten"),
        ("ring:3 --out .", "never overwritten"),
        ("--show path.csv", "not a key file"),
    ],
)
def test_bad_use(words, complaint, capsys):
    assert main(["keygen", *words.split()]) == 2
    assert complaint in capsys.readouterr().err
    assert [file.name for file in Path().iterdir()] == ["path.csv"]


async def test_mosquitto_lets_each_node_use_its_own_links_and_no_others(need_program, tmp_path):
    words = ["keygen", "path.csv", "--transport", "mqtt", "--network", "my lab", "--out", "acl"]
    assert main(words) == 0
    folder = tmp_path / "acl"
    accounts = listed(folder)
    settings = f"password_file {folder}/mosquitto.passwd\nacl_file {folder}/mosquitto.acl"
    async with AsyncExitStack() as stack:
        serving = mosquitto(need_program("mosquitto"), tmp_path, settings)
        port = await stack.enter_async_context(serving)
        mesh = await stack.enter_async_context(Mesh())

        def login(node):
            return MqttConfig(
                url=f"mqtt://127.0.0.1:{port}",
                username=accounts[node]["username"],
                password_file=folder / accounts[node]["password_file"],
            )

        # Each is told of a link between the ends, which the source does not have.
        a, b, c = [
            await mesh.open(node, set(IDS) - {node}, network="my lab", config=login(node))
            for node in IDS
        ]
        account = login(a.name)
        password = account.password_file.read_text().strip()
        as_a = aiomqtt.Client("127.0.0.1", port, username=account.username, password=password)
        await stack.enter_async_context(as_a)
        await as_a.subscribe("#")
        await as_a.publish("syncmesh/my%20lab/%23/c%3A%20%2B", b"as c", qos=1)

        a.send(c, b"no such link")
        for sender, receiver in [(a, b), (c, b), (b, c)]:
            await sender.reach(receiver)
        b.send(a, b"for a")
        await until(lambda: a.messages)
        assert (await anext(as_a.messages)).payload == b"for a"
        assert set(b.messages) == {(a.name, b"ping"), (c.name, b"ping")}
        assert set(c.messages) == {(b.name, b"ping")}
