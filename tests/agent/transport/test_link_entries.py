"""UDP and serial links in a node's file."""

import json

import pytest

from syncmesh_agent.config.node_file import load_config
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.transport_section import Peer, UdpConfig
from syncmesh_agent.transport.keys import generate_keys, write_keys, write_link_key

KEY = "0f" * 32
CABLE = "serial:///dev/ttyUSB0?baud=9600"


def load(folder, neighbour, mode=0o600, **top):
    document = {"format": 1, "id": "a", "listen": "udp://127.0.0.1:7000"} | top
    document["neighbours"] = {"b": {"endpoint": "pi:7000"} | neighbour}
    document["measurements"] = [{"from": "a", "to": "b", "value": 1}]
    path = folder / "a.json"
    path.write_text(json.dumps(document))
    path.chmod(mode)
    return load_config(path)


def test_udp_with_a_key_file(tmp_path):
    write_link_key(tmp_path / "link.key", KEY)
    neighbour = {"link_key_file": "link.key", "max_datagram": 250}
    config = load(tmp_path, neighbour, mode=0o644, max_datagram=500)
    assert config.transport == UdpConfig(listen="udp://127.0.0.1:7000", max_datagram=500)
    assert config.peers == {"b": Peer(endpoint="udp://pi:7000", link_key=KEY, max_datagram=250)}
    assert KEY not in repr(config)


@pytest.mark.parametrize("top", [{}, {"mqtt": {"url": "mqtt://hub"}}])
def test_a_node_with_only_a_cable_needs_no_port(tmp_path, top):
    config = load(tmp_path, {"endpoint": CABLE, "link_key": KEY.upper()}, listen=None, **top)
    assert config.peers == {"b": Peer(endpoint=CABLE, link_key=KEY)}


@pytest.mark.parametrize(
    ("neighbour", "top", "message"),
    [
        ({"endpoint": "tcp://pi:1"}, {}, "neighbours.b.endpoint: .* write udp://HOST:PORT"),
        ({"endpoint": "udp://pi:1"}, {"listen": "h:1"}, "b.endpoint: .* write tcp://HOST:PORT"),
        ({"endpoint": "serial:ttyS0"}, {}, "b.endpoint: .* write serial:///dev/ttyUSB0"),
        ({"endpoint": "serial:///dev/x?baud=0"}, {}, "b.endpoint: .* not a serial port"),
        ({"link_key": KEY[1:]}, {}, "b.link_key: this is not a link key: expected 64 hex"),
        ({"link_key": KEY}, {"mode": 0o644}, "holds a 'link_key' but is open to other users"),
        ({"link_key": KEY}, {"listen": "h:1"}, "b.link_key: is only for a link over UDP"),
        ({"link_key": KEY, "link_key_file": "k"}, {}, "not both"),
        ({"link_key_file": "none.key"}, {}, "b.link_key_file: cannot read the key file"),
        ({"link_key_file": "curve.key"}, {}, "holds a ZeroMQ key pair"),
        ({"public_key": "x"}, {}, "b.public_key: is for ZeroMQ"),
        ({"max_datagram": 63}, {}, "b.max_datagram: expected a number from 64 to 65507"),
        ({}, {"max_datagram": 500, "listen": "h:1"}, "max_datagram: is for UDP"),
        ({}, {"listen": "udp://h:0"}, "listen: give a port .* as udp://HOST:PORT"),
    ],
)
def test_errors_name_the_place_and_never_the_key(tmp_path, neighbour, top, message):
    write_keys(tmp_path / "curve.key", generate_keys())
    with pytest.raises(ConfigError, match=message) as caught:
        load(tmp_path, neighbour, **top)
    assert KEY[1:] not in str(caught.value)
