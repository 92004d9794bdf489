import copy
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncmesh_agent.config.node_file import load_config, parse_config
from syncmesh_agent.config.section import ConfigError, Count, Probability, read_section, to_mapping
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.transport.keys import generate_keys, read_keys, write_keys

KEYS = generate_keys()


def document(row=None, **changes):
    return {
        "format": 1,
        "id": "B",
        "listen": "127.0.0.1:7002",
        "neighbours": {"A": {"endpoint": "tcp://127.0.0.1:7001"}},
        "measurements": [{"from": "A", "to": "B", "value": 1.5} | (row or {})],
    } | changes


def only_row(content):
    [row] = parse_config(content, Path()).setup.links["A"]
    return row


def load(folder, content, mode=0o644):
    path = folder / "node.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    path.chmod(mode)
    return load_config(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_by_windows_editors_are_read(tmp_path, encoding):
    key_file = tmp_path / "B.key"
    write_keys(key_file, KEYS)
    key_file.write_text(key_file.read_text(), encoding, newline="\r\n")
    assert read_keys(key_file) == KEYS
    text = json.dumps(document({"value": -2.5}), indent=1).replace("\n", "\r\n")
    [row] = load(tmp_path, text.encode(encoding)).setup.links["A"]
    assert row.value == (-2.5,)


def test_a_row_reads_the_same_at_both_ends():
    assert only_row(document()).value == (1.5,)
    assert only_row(document({"from": "B", "to": "A"})).value == (-1.5,)


COVARIANCE = [[4.0, 1.0], [1.0, 2.0]]


@pytest.mark.parametrize(
    ("space", "row", "weight"),
    [
        ("real", {"sigma": 0.5}, [[4]]),
        ("real", {"covariance": 0.25}, [[4]]),
        ("phase", {"kappa": 7}, [[7]]),
        ("clock", {"sigma": 2, "time": 10}, [[0.25]]),
        ("R2", {"value": [1, 2], "sigma": 0.5}, np.diag([4, 4])),
        ("R2", {"value": [1, 2], "covariance": COVARIANCE}, np.array([[2, -1], [-1, 4]]) / 7),
        ("T2", {"value": [1, 2], "weight": COVARIANCE}, COVARIANCE),
        ("R2xT1", {"value": [1, 2, 3], "sigma": [1, 2], "kappa": 9}, np.diag([1, 0.25, 9])),
    ],
)
def test_uncertainties_become_weights(space, row, weight):
    assert only_row(document(row, space=space)).weight == pytest.approx(np.ravel(weight))


def test_the_scale_is_unknown_without_uncertainties():
    assert not parse_config(document(), Path()).setup.settings.scale_known
    assert parse_config(document({"sigma": 1}), Path()).setup.settings.scale_known


PAIR = {"value": [1, 2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (document(format=2, novelty=1), "format: this agent reads 1, not 2: upgrade"),
        (document(id=7), "id: expected text in quotes, got 7"),
        (document(id="x" * 256), "id: a name has 1 to 255 bytes"),
        (document(id="A"), "neighbours.A: a node is not its own neighbour"),
        (document(neighbors={}), "unknown key 'neighbors'; did you mean 'neighbours'"),
        (document(neighbours={"A": {}}), "neighbours.A: 'endpoint' is missing"),
        (document(listen=None), "listen: give a port"),
        (document(listen="7002"), "listen: '7002' is not an endpoint"),
        (document(mqtt={"url": "mqtt://localhost"}), "'listen' or 'mqtt', not both"),
        (document(fixed=[1, 2]), "fixed: expected 1 number, got 2"),
        (document(settings={"tol": 0}), "settings.tol: expected a number above 0"),
        (document(settings={"stop": "soon"}), "settings.stop: expected one of certified, local"),
        (document(settings={"method": "eigen"}), "settings.method: eigen is for phases"),
        (document(control={"listen": "127.0.0.1:1"}), "control: needs a 'key_file'"),
        (document(settings={"max_rounds": 0}), "settings.max_rounds: expected a number above 0"),
        (document(timing={"patience": -1}), "timing.patience: expected a number above 0"),
        (document(priority=2**31), "priority: expected a number from 0 to 2147483647"),
        (document(neighbours={"A": {"faults": {"loss": 2}}}), "A.faults.loss: expected a number"),
        (document(links={}), "unknown key 'links'"),
        (document(key_file="none.key"), "key_file: cannot read the key file"),
        (document(sensing={"intervall": 1}), "sensing: unknown key 'intervall'"),
        (document({"value": float("nan")}), "measurements[0].value: expected a finite number"),
        (document({"value": 10**400}), "measurements[0].value: expected a finite number"),
        (document({"value": None}), "measurements[0]: 'value' is missing"),
        (document({"sigma": 0}), "measurements[0].sigma: must be above 0"),
        (document({"sigma": 1e-200}), "measurements[0].sigma: is too large or too small"),
        (document({"kappa": 3, "sigma": 1}), "measurements[0].kappa: only phases"),
        (document({"from": "Z"}), "'Z' is not listed under 'neighbours'"),
        (document({"to": "Z"}), "must be this node"),
        (document(space="clock"), "measurements[0]: 'time' is missing"),
        (document(PAIR | {"covariance": [[1, 2], [2, 1]]}, space="R2"), "positive definite"),
        (document(PAIR | {"covariance": [[2, 1], [0, 2]]}, space="R2"), "must be symmetric"),
        (document(PAIR | {"weight": COVARIANCE}, space="R1xT1"), "cannot be coupled"),
        (b'{"format": 1,\n "id": B}', "line 2, column 8: not valid JSON"),
        (b'{"format": 1, "id": "B", "id": "C"}', "the key 'id' appears twice"),
        (b"[" * 100_000, "not a JSON text file"),
        (b'{"format": 1,\n"id": "S\xfcd"}', "line 2: not UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_key(tmp_path, content, message):
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, content)
    assert message in str(caught.value)


def test_a_byte_order_mark_is_accepted(tmp_path):
    assert load(tmp_path, json.dumps(document()).encode("utf-8-sig")).setup.id == "B"


@pytest.mark.parametrize(
    "changes",
    [
        {"secret_key": KEYS.secret},
        {"control": {"listen": "127.0.0.1:1", "secret_key": KEYS.secret}},
        {"listen": None, "mqtt": {"url": "mqtt://127.0.0.1", "password": KEYS.secret}},
    ],
    ids=["links", "control", "broker"],
)
def test_a_file_with_a_secret_must_be_private(tmp_path, changes):
    with pytest.raises(ConfigError, match="chmod 600") as caught:
        load(tmp_path, document(**changes))
    assert KEYS.secret not in str(caught.value)
    assert KEYS.secret not in repr(load(tmp_path, document(**changes), 0o600))


def test_paths_start_at_the_configuration(tmp_path):
    write_keys(tmp_path / "B.key", KEYS)
    assert load(tmp_path, document(key_file="B.key")).transport.keys == KEYS
    mqtt = {"url": "mqtt://127.0.0.1", "password_file": "pw"}
    assert (
        load(tmp_path, document(listen=None, mqtt=mqtt)).transport.password_file == tmp_path / "pw"
    )


FULL = document(
    {"sigma": 1},
    space="real",
    fixed=[0],
    priority=1,
    network="n",
    secret_key=KEYS.secret,
    neighbours={"A": {"endpoint": "h:1", "public_key": KEYS.public, "faults": {"loss": 0.1}}},
    settings={"tol": 1, "method": "auto", "max_rounds": 5, "beta": 1},
    timing={"patience": 1},
    control={"listen": "h:2", "operator_keys": [KEYS.public]},
)
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5),
    lambda parts: st.lists(parts, max_size=2) | st.dictionaries(st.text(max_size=2), parts),
    max_leaves=3,
)


def places(content):
    for key, part in content.items() if isinstance(content, dict) else enumerate(content):
        yield content, key
        if isinstance(part, dict | list):
            yield from places(part)


@settings(max_examples=40)
@given(ANYTHING)
def test_any_value_anywhere_is_read_or_refused_clearly(value):
    content = copy.deepcopy(FULL)
    for container, key in list(places(content)):
        usual, container[key] = container[key], value
        try:
            assert parse_config(content, Path()).setup.id == content["id"]
        except ConfigError as error:
            assert KEYS.secret not in str(error)
        container[key] = usual


def test_a_field_is_an_options_only_declaration():
    @dataclass(frozen=True, kw_only=True)
    class Wider(Settings):
        momentum: Probability = 0.0
        taps: tuple[Count, ...] = ()

    given = {"tol": 0.5, "momentum": 0.25, "taps": [3]}
    assert read_section(Wider, given) == Wider(tol=0.5, momentum=0.25, taps=(3,))
    assert to_mapping(read_section(Wider, given)) == given
    with pytest.raises(ConfigError, match=r"taps\[1\]: expected a number above 0"):
        read_section(Wider, {"taps": [1, 0]})
