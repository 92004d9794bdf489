import json

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from syncmesh.errors import InputError
from syncmesh.inputs.topology.schema import json_schema
from syncmesh.network.model import Event, NodeSpec
from syncmesh_agent.transport.link_faults import LinkFaults
from tests.support.sources import EXAMPLES, ROOT, links, load, read, refusal, saved, warned

FULL = """\
format: 1
name: 2024
defaults: {sigma: 0.5, delay: 5ms, host: pi@one}
nodes:
  007: {fixed: 1.5, position: [1, 2], host: two, address: 127.0.0.2, port: 7000, period: 1min}
  no:
  null: {source: {mqtt: a/b, broker: mqtt://127.0.0.1:1883, silence: 500ms}}
links:
  - &first {from: 007, to: no, value: 1e-3, loss: 0.3, backward: {loss: 1}}
  - {<<: *first, to: 1.10, sigma: 2, backward: {}, delay: 0, loss: 0}
  - {from: 1.10, to: null, value: -2, source: {serial: /dev/ttyUSB0}}
events:
  - {at: 2s, restart: no}
  - {at: 250 ms, link_down: [no, 007], one_way: true}
"""


def test_every_key_reaches_the_network(tmp_path):
    network = read(tmp_path, FULL, "net.yaml")
    assert (network.name, network.node_ids) == ("2024", ("007", "no", "null", "1.10"))
    assert links(network) == [("007", "no"), ("007", "1.10"), ("1.10", "null")]
    assert network.values.ravel().tolist() == [1e-3, 1e-3, -2]
    assert network.weights.ravel().tolist() == [4, 0.25, 4]
    assert (network.fixed, network.positions) == ({"007": (1.5,)}, {"007": (1, 2)})
    assert network.specs["007"] == NodeSpec(host="two", address="127.0.0.2", port=7000, period=60)
    assert network.specs["1.10"] == NodeSpec(host="pi@one")
    assert network.specs["null"].source["silence"] == 0.5
    assert network.link_sources == {("1.10", "null"): {"serial": "/dev/ttyUSB0"}}
    assert network.link_faults == {
        ("007", "no"): LinkFaults(loss=0.3, delay=0.005),
        ("no", "007"): LinkFaults(loss=1, delay=0.005),
        ("1.10", "null"): LinkFaults(delay=0.005),
        ("null", "1.10"): LinkFaults(delay=0.005),
    }
    assert network.events == (
        Event(at=0.25, action="link_down", node="no", peer="007", one_way=True),
        Event(at=2, action="restart", node="no"),
    )
    assert not network.warnings


def test_options_beat_the_defaults_but_not_a_link(tmp_path):
    network = read(tmp_path, FULL, "net.yaml", sigma=1, loss=0.1, delay=20)
    assert network.weights.ravel().tolist() == [1, 0.25, 1]
    assert network.link_faults["007", "no"] == LinkFaults(loss=0.3, delay=0.02)
    assert network.link_faults["null", "1.10"] == LinkFaults(loss=0.1, delay=0.02)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format: 1", "format: 2\nlater: 1", "line 1: format 2 needs a newer syncmesh"),
        ("events", "evnets", "line 12: unknown key 'evnets'; did you mean 'events'?"),
        ("sigma: 0.5", "sgima: 0.5", "line 3: unknown key 'sgima'; did you mean 'sigma'?"),
        ("from: 1.10", "form: 1.10", "line 11: unknown key 'form'; did you mean 'from'?"),
        ("{loss: 1}", "{los: 1}", "line 9: unknown key 'los'; did you mean 'loss'?"),
        ("delay: 5ms", "delay: 5", "line 3: delay: 5 needs a unit"),
        ("sigma: 0.5", "sigma: -1", "line 3: sigma must be above 0"),
        ("sigma: 0.5, ", "", "line 9: sigma is missing"),
        ("sigma: 2", "sigma: 0", "line 10: sigma must be above 0"),
        ("sigma: 2", "cov: [[1, 2]]", "line 10: links: cov must be a square"),
        ("value: -2", "value: .nan", "line 11: value: '.nan' is not a number"),
        ("value: -2", "value: ", "line 11: value is missing"),
        ("value: 1e-3, ", "", "line 9: value is missing"),
        ("value: -2", "value: [1, 2]", "line 11: 2 value(s), but other links have 1"),
        ("loss: 0.3", "loss: 30", "line 9: loss should be less than or equal to 1"),
        ("fixed: 1.5", "fixed: [1, 2]", "line 5: node '007' needs 1 value(s)"),
        ("host: two", "host: -v", "line 5: host: '-v' is not a host name"),
        ("serial:", "serail:", "line 11: source: unknown key 'serail'"),
        ("restart: no", "restart: No", "line 13: unknown node 'No'; did you mean 'no'?"),
        ("restart: no", "restart: no, kill: no", "line 13: events: give exactly one of"),
        ("[no, 007]", "[no, 1.10]", "line 14: no link joins"),
        ("  no:", "  No: {fixed: 1}", "line 6: unknown fixed node 'No'; did you mean 'no'?"),
        ("  no:", "  007:", "line 6: key '007' is already on line 5"),
        ("  no:", "\tno:", "line 6: bad YAML: indent with spaces"),
        ("name: 2024", "name:\xa02024", "no-break space"),
        ("name: 2024", "name: \x1b", "line 2: bad YAML"),
        ("name: 2024", "name: &a [*a]", "line 2: alias 'a' has no finished anchor"),
        ("name: 2024", "---", "a second YAML document"),
        ("name: 2024", "reference: Z", "line 2: unknown node 'Z'"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, words):
    assert words in refusal(saved(tmp_path, FULL.replace(old, new, 1), "net.yaml"))


@pytest.mark.parametrize(
    "nodes", ["[b, {id: a, truth: 5}, c]", "{b: ~, a: {truth: 5}, c: {}}"], ids=["list", "mapping"]
)
def test_short_forms_and_emulation(tmp_path, nodes):
    path = saved(tmp_path, f"seed: 4\nnodes: {nodes}\nlinks: [[a, b]]", "net.yml")
    network = load(path)
    assert (network.node_ids, network.truth[1, 0], network.seed) == (("b", "a", "c"), 5, 4)
    assert network.values == load(path, seed=4).values != load(path, seed=0).values
    assert "no link names node 'c'" in warned(network)


def test_clock_links_take_dates(tmp_path):
    text = "links:\n- {from: a, to: b, value: 1, time: 1970-01-01T00:01:00Z}"
    network = read(tmp_path, text, "net.yaml")
    assert (network.space.name, network.time_origin) == ("clock", 60)


def test_a_base_supplies_the_measurements(tmp_path):
    saved(tmp_path, "from,to,value\nA,B,1.5\n", "table.csv")
    text = "base: table.csv\nnodes: {B: {host: h, fixed: 2}}\nlinks: [{from: B, to: A, loss: 0.5}]"
    network = read(tmp_path, text, "net.yaml")
    assert (network.values.tolist(), network.fixed) == ([[1.5]], {"B": (2,)})
    assert network.specs["B"].host == "h" and network.link_faults["A", "B"].loss == 0.5
    for old, new, words in [
        ("{B:", "{C:", "line 2: unknown node 'C'"),
        ("loss", "value", "line 3: the measurements come from 'base'"),
        ("table.csv", "net.yaml", "cannot be the base of another"),
    ]:
        assert words in refusal(saved(tmp_path, text.replace(old, new), "net.yaml"))


@settings(max_examples=150)
@given(
    st.integers(0, len(FULL)),
    st.integers(0, 12),
    st.sampled_from(["", "[]", "{}", "[[1]]", "a: b", "\n", "~", "*first", "!!x ", "9" * 400]),
)
def test_any_damage_loads_or_is_refused_with_the_file_name(tmp_path_factory, at, cut, patch):
    path = saved(tmp_path_factory.getbasetemp(), FULL[:at] + patch + FULL[at + cut :], "any.yaml")
    try:
        assert len(load(path).tails) >= 1
    except InputError as error:
        assert str(path) in str(error)


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs" / "topology.schema.json").read_text())
    assert published == json_schema(), "run: syncmesh validate --schema > docs/topology.schema.json"


def test_the_schema_accepts_the_examples_and_refuses_slips():
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in EXAMPLES:
        if path.suffix == ".yaml":
            validator.validate(YAML(typ="safe", pure=True).load(path))
    validator.validate(YAML(typ="safe", pure=True).load(FULL.replace("null:", "x:")))
    for slip in ({"lnks": []}, {"defaults": {"loss": 2}}, {"links": [{"from": "a"}]}):
        assert not validator.is_valid(slip)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_load_cleanly(path):
    network = load(path)
    assert not network.warnings and not network.component_labels.any()


def test_a_link_that_is_only_measured_live_needs_no_sigma(tmp_path):
    text = """links:
  - {from: a, to: b, value: 1, sigma: 0.1}
  - {from: b, to: c, source: {serial: /dev/ttyUSB0, sigma: 0.2}}
"""
    network = read(tmp_path, text, "net.yaml")
    assert network.weights[0, 0, 0] == pytest.approx(100)
    assert network.link_sources["b", "c"]["serial"] == "/dev/ttyUSB0"
