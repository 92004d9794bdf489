"""`deploy --update`: which files it touches, and that the result is a network that works."""

import json
import random
import shutil

import networkx
import pytest

from syncmesh.backends.manifest import read_manifest
from syncmesh_agent.config.node_file import load_config
from tests.support.command import call, noisy_rows, write_table
from tests.support.deployments import configs, deploy

ROWS = [(a, b, 1.0 + at, 0.1) for at, (a, b) in enumerate(["ab", "bc", "cd", "de", "ef", "fa"])]
HOSTS = "--hosts", "h1,h2,h3"
BROKER = "--broker", "mqtt://hub.example"
KEPT = "network", "secret_key", "listen", "control", "priority", "mqtt"


def snapshot(folder):
    """An untouched file keeps its time, as well as its bytes."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        str(path.relative_to(folder)): (path.read_bytes(), path.stat().st_mtime_ns)
        for path in files
    }


def update(out, *arguments):
    """The command's end, the nodes whose files it wrote or removed, and the other such files."""
    before = snapshot(out)
    ended = call("deploy", *arguments, "--out", out, "--update")
    assert ended.status == 0, ended.err
    after = snapshot(out)
    touched = {path for path in before | after if before.get(path) != after.get(path)}
    nodes = {path for path in touched if "nodes/" in path}
    check_consistent(out)
    return ended, {path.rpartition("/")[2][:-5] for path in nodes}, touched - nodes


def check_consistent(out):
    """Both ends of each link agree, and the manifest has the nodes' keys and their order."""
    manifest, found = read_manifest(out), configs(out)
    loaded = [load_config(path) for path in out.glob("**/nodes/*.json")]
    agents = {config.setup.id: config for config in loaded}
    assert len(loaded) == len(agents) == len(manifest.contacts)
    priorities = [p for node in manifest.network.node_ids if (p := found[node]["priority"])]
    assert priorities == sorted(set(priorities))
    assert len({contact.control for contact in manifest.contacts.values()}) == len(agents)
    for node, agent in agents.items():
        assert manifest.contacts[node].public_key == agent.control.keys.public
        assert list(agent.control.operator_keys) == [manifest.operator.public]
        for peer, entry in found[node]["neighbours"].items():
            rows = agents[peer].setup.links[node]
            assert agent.setup.links[peer] == tuple(agent.setup.space.reverse(row) for row in rows)
            assert agent.setup.settings == agents[peer].setup.settings
            assert entry.get("link_key") == found[peer]["neighbours"][node].get("link_key")
            assert entry.get("public_key") in (None, agents[peer].control.keys.public)
            port = found[peer].get("listen", "").rpartition(":")[2]
            assert entry.get("endpoint", "").rpartition(":")[2] == port


@pytest.mark.parametrize(
    ("target", "options", "shared"),
    [
        ("systemd", HOSTS, set()),
        ("systemd", (*HOSTS, "--transport", "udp"), set()),
        ("systemd", (*HOSTS, *BROKER), {"broker/mosquitto.acl", "broker/mosquitto.passwd"}),
        ("compose", ("--image", "lab/node:2", "--base-port", 9000), {"compose.yaml"}),
    ],
)
@pytest.mark.parametrize("live", [(), ("--measure", "probe", "--clock", "emulated")], ids=len)
def test_a_change_reaches_only_the_neighbours(tmp_path, target, options, shared, live):
    table, out = tmp_path / "links.csv", tmp_path / "out"

    def source(rows):
        table.write_text("from,to\n" + "".join(f"{row[0]},{row[1]}\n" for row in rows))
        return (table, *live) if live else (write_table(table, rows),)

    deploy(out, *source(ROWS), *options, target=target)
    first = configs(out)
    ended, *touched = update(out, *source(ROWS))
    assert (touched, "no host to touch" in ended.out) == ([set(), set()], True)

    # Named first, the new node would be the reference of a fresh deployment.
    grown = [("new", "d", 0.5, 0.1), *ROWS[::-1]]
    ended, nodes, others = update(out, *source(grown))
    assert (nodes, others) == ({"new", "d"}, {"manifest.json", *shared})
    assert "'a' stays the reference" in ended.err
    assert "stays the reference" not in (out / "manifest.json").read_text()
    assert "new: added" in ended.out
    for path in out.glob("hosts/*"):
        assert (str(path) in ended.out) == bool(configs(path).keys() & nodes)

    shrunk = [row for row in grown if "b" not in row]
    assert update(out, *source(shrunk))[1] == {"a", "b", "c"}
    for node in "acdef":
        assert all(configs(out)[node].get(key) == first[node].get(key) for key in KEPT)


def test_random_edits_touch_exactly_the_ends_of_changed_links(tmp_path):
    rng, out, table = random.Random(4), tmp_path / "out", tmp_path / "links.csv"
    rows = noisy_rows(networkx.petersen_graph())
    deploy(out, write_table(table, rows), *HOSTS)
    for step in range(15):
        before, nodes = set(rows), sorted({end for row in rows for end in row[:2]})
        gone, (tail, head, *_) = rng.choice(nodes), rng.choice(rows)
        rows = [
            [row for row in rows if gone not in row],
            [*rows, *((f"x{step}", peer, 1.0, 0.1) for peer in rng.sample(nodes, 2))],
            [(*row[:2], row[2] + (row[:2] == (tail, head)), row[3]) for row in rows],
        ][step % 3]
        rng.shuffle(rows)
        expected = {end for row in before ^ set(rows) for end in row[:2]}
        assert update(out, write_table(table, rows))[1] == expected


def test_new_clock_rows_leave_the_time_origin_and_the_last_digits(tmp_path):
    def table(times):
        rows = (f"{a},{b},0.001,1e-6,{1.7e9 + t:.6f}\n" for (a, b), at in times.items() for t in at)
        (tmp_path / "clocks.csv").write_text("from,to,value,sigma,time\n" + "".join(rows))
        return tmp_path / "clocks.csv", "--space", "clock"

    times = {"ab": (0.1, 60.3), "bc": (0.7, 61.9), "cd": (1.3, 62.1)}
    deploy(tmp_path / "out", *table(times))
    for later, ends in (({"de": (9e4 + 0.1, 1e6)}, "de"), ({"cd": (1.3, 62.1, 3e7)}, "cd")):
        times |= later
        assert update(tmp_path / "out", *table(times))[1] == set(ends)
    last = configs(tmp_path / "out")["e"]
    found = [row["time"] + last["settings"]["time_origin"] for row in last["measurements"]]
    assert found == pytest.approx([1.7e9 + 9e4 + 0.1, 1.7e9 + 1e6], abs=1e-6, rel=0)


def test_emulated_rows_are_not_drawn_again(tmp_path):
    deploy(tmp_path, "ring:6", "--sigma", 0.01)
    assert update(tmp_path, "ring:7", "--sigma", 0.01)[1] == {"0", "5", "6"}
    network = read_manifest(tmp_path).network
    errors = network.values - (network.truth[network.heads] - network.truth[network.tails])
    assert 0 < abs(errors).max() < 0.05


@pytest.mark.parametrize(
    ("options", "expected"), [((), "bcd"), (("--transport", "udp"), "bcd"), (BROKER, "c")]
)
def test_one_node_s_secrets_are_rotated(tmp_path, options, expected):
    table, out = write_table(tmp_path / "links.csv", ROWS), tmp_path / "out"
    deploy(out, table, *HOSTS, *options)
    old = configs(out)["c"]
    assert update(out, table, "--rotate-key", "c")[1] == set(expected)
    secrets = {old.get("secret_key"), old["control"].get("secret_key")}
    secrets |= {old.get("mqtt", {}).get("password"), old["neighbours"]["b"].get("link_key")}
    everything = "".join(data.decode() for data, _ in snapshot(out).values())
    assert not [secret for secret in secrets - {None} if secret in everything]


def test_a_shared_broker_login_and_the_agent_s_path_are_remembered(tmp_path):
    (tmp_path / "word").write_text("sesame\n")
    account = "--broker-username", "lab", "--broker-password-file", tmp_path / "word"
    deploy(tmp_path / "out", "ring:3", *HOSTS, *BROKER, *account, "--agent-path", "/opt/my agent")
    assert update(tmp_path / "out", "ring:3")[1:] == (set(), set())
    (tmp_path / "word").write_text("barley\n")
    assert update(tmp_path / "out", "ring:3", *account[2:])[1] == {"0", "1", "2"}
    assert {one["mqtt"]["password"] for one in configs(tmp_path / "out").values()} == {"barley"}


def test_hosts_come_and_go(tmp_path):
    deploy(tmp_path, "path:2", "--hosts", "a,fd00::1")
    assert update(tmp_path, "path:2")[1] == set()
    update(tmp_path, "path:3", "--hosts", "a,fd00::1,c")
    assert set(configs(tmp_path / "hosts" / "c")) == {"2"}
    ended, nodes, _ = update(tmp_path, "path:2")
    assert (nodes, "hosts/c (no node is left: give --remove)" in ended.out) == ({"1", "2"}, True)
    assert update(tmp_path, "path:2")[1:] == (set(), set())
    assert (tmp_path / "hosts" / "c" / "install.sh").exists()


def test_a_new_reference_is_announced(tmp_path):
    table, out = write_table(tmp_path / "links.csv", ROWS), tmp_path / "out"
    deploy(out, table)
    ended, nodes, _ = update(out, table, "--reference", "d")
    assert (nodes, "against 'a' will be against 'd'" in ended.err) == ({"d"}, True)
    assert update(out, table, "--reference", "c")[1] == {"c", "d"}


def test_a_node_s_file_keeps_its_name_when_its_namesake_goes(tmp_path):
    rows, out = [("x", "a", 1, 1), ("x", "A", 1, 1)], tmp_path / "out"
    deploy(out, write_table(tmp_path / "links.csv", rows))
    assert update(out, write_table(tmp_path / "links.csv", rows[1:]))[1] == {"x", "a"}


@pytest.mark.parametrize(
    ("damage", "options", "cause"),
    [
        (None, "", "repeat the options"),
        (None, "--measure probe --name other", "cannot change"),
        (None, "--measure probe --target compose", "cannot change"),
        (None, "--measure probe --rotate-key 7", "no node '7'"),
        (lambda node: node.unlink(), "--measure probe", "lost the file of node '1'"),
        (lambda node: node.write_text("{"), "--measure probe", "1.json: Expecting"),
        (lambda node: node.write_text("[]"), "--measure probe", "1.json: it is not"),
        (lambda node: shutil.copy(node, node.with_stem("old")), "", "are both node '1'"),
        (lambda node: (node.parents[3] / "manifest.json").unlink(), "", "holds no deployment"),
    ],
)
def test_a_refused_update_changes_nothing(tmp_path, damage, options, cause):
    deploy(tmp_path, "ring:3", "--measure", "probe")
    if damage:
        damage(tmp_path / "hosts" / "localhost" / "nodes" / "1.json")
    before = snapshot(tmp_path)
    ended = call("deploy", "ring:4", "--out", tmp_path, "--update", *options.split())
    assert (ended.status, cause in ended.err) == (2, True), ended.err
    assert snapshot(tmp_path) == before


def test_a_failed_write_changes_nothing(tmp_path):
    deploy(tmp_path, "ring:3")
    (tmp_path / ".manifest.json.tmp").mkdir()
    before = snapshot(tmp_path)
    ended = call("deploy", "ring:4", "--out", tmp_path, "--update")
    assert (ended.status, "cannot be written" in ended.err) == (2, True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("link", "options", "emulated"),
    [
        ({}, (), True),
        ({}, ("--measure", "probe", "--clock", "emulated"), True),
        ({}, ("--measure", "probe"), False),
        ({"value": 1, "sigma": 1}, (), False),
        ({"source": {"serial": "/dev/rfcomm0", "sigma": 1}}, (), False),
    ],
)
def test_emulated_data_is_announced_and_never_claimed_falsely(tmp_path, link, options, emulated):
    topology = {"format": 1, "links": [{"from": "a", "to": "b", **link}]}
    (tmp_path / "net.yaml").write_text(json.dumps(topology))
    ended = deploy(tmp_path / "out", tmp_path / "net.yaml", *options)
    (unit,) = tmp_path.glob("out/hosts/*/*.service")
    texts = (
        ended.err.replace(str(tmp_path), ""),
        unit.read_text(),
        unit.with_name("install.sh").read_text(),
    )
    assert ["emulated" in text.lower() for text in texts] == [emulated] * 3
