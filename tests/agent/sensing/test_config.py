import json

import pytest

from syncmesh_agent.config.section import ConfigError, to_mapping
from syncmesh_agent.config.sensing_section import (
    check_fit,
    parse_sensing,
    parse_source,
)
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Space


def test_a_section_survives_json():
    section = {
        "clock": "free",
        "probe": [],
        "metrics_port": 0,
        "sources": [{"command": ["a", "b c"], "peer": "007"}, {"plugin": "p", "options": {"x": 1}}],
        "emulation": {"offset": [0.5], "steps": [{"at": 1, "size": -2}], "seed": 2**53 - 1},
        "emulated_links": {"b": [0.1]},
    }
    assert json.loads(json.dumps(to_mapping(parse_sensing(section)))) == section


def test_a_topology_may_give_numbers_and_flags_as_text():
    device = parse_source({"serial": "/dev/x", "baud": "9600", "corrections": "true"})
    assert (device.baud, device.corrections) == (9600, True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("serial", "expected keys and values"),
        ({}, "exactly one of serial"),
        ({"serial": "a", "command": ["b"]}, "exactly one of serial"),
        ({"seriel": "a"}, "did you mean 'serial'"),
        ({"command": "cat file"}, r"source\.command: expected a list"),
        ({"serial": "a", "baud": 1.5}, r"source\.baud: expected a whole number"),
        ({"serial": "a", "sigma": 0}, r"source\.sigma"),
        ({"serial": "a", "silence": "nan"}, r"source\.silence"),
        ({"serial": "a", "corrections": "maybe"}, "true or false"),
        ({"serial": "a", "peer": "b"}, "on that link"),
        ({"mqtt": "t"}, "needs 'broker'"),
        ({"mqtt": "t/#", "broker": "mqtt://127.0.0.1"}, "wildcard"),
        ({"mqtt": "t", "broker": "mqtt://me:secret@127.0.0.1"}, "not in the URL"),
        ({"clock": "sundial"}, "expected one of system"),
        ({"clock": "free", "baud": 1}, "stands alone"),
        ({"emulated": {"steps": [{"at": 1}]}}, r"steps\[0\]: 'size' is missing"),
    ],
)
def test_a_bad_source_names_the_key_and_the_cause(source, message):
    with pytest.raises(ConfigError, match=message) as error:
        parse_source(source)
    assert "secret" not in str(error.value)


@pytest.mark.parametrize(
    ("space", "section", "message"),
    [
        ("clock", {"probe": ["z"]}, "'z' is not a neighbour"),
        ("real", {"sources": [{"serial": "s", "peer": "z"}]}, "'z' is not a neighbour"),
        ("phase", {"chrony": "s"}, "for clocks, not for phase"),
        ("clock", {"emulated_links": {"b": 1}}, "they are probed"),
        ("R2", {"emulation": {"offset": 1}}, "2 number"),
    ],
)
def test_a_section_must_suit_its_node(space, section, message):
    setup = NodeSetup(id="a", links={"b": ()}, space=Space.parse(space))
    with pytest.raises(ConfigError, match=message):
        check_fit(parse_sensing(section), setup)
