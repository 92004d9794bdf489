"""Every packet of a launched run is captured, to show that only declared links are used."""

import json
import re
import sys

import pytest

from tests.support import sniffer
from tests.support.chaos import LINKS, run_command, write_topology


def overhear(make_lan, folder, transport):
    """(sending node, receiving node, bytes as text) per flow. None is any other process."""
    # The idle event keeps the agents alive until the sniffer has noticed them.
    write_topology(folder, events=[{"at": "1500ms", "link_up": ["n1", "n2"]}])
    [host] = make_lan(1).hosts
    done = host.run(sys.executable, sniffer.__file__, *run_command(folder, transport), check=False)
    assert done.returncode == 0, done.stderr
    nodes = json.loads((folder / "result.json").read_text())["nodes"]
    node_of = {node["pid"]: name for name, node in nodes.items()}
    return [(node_of.get(a), node_of.get(b), text) for a, b, text in json.loads(done.stdout)]


@pytest.mark.parametrize("transport", ["zmq", "udp"])
def test_neighbours_talk_and_nobody_else(make_lan, tmp_path, transport):
    flows = overhear(make_lan, tmp_path, transport)
    assert {(sender, receiver) for sender, receiver, _ in flows} == LINKS
    # A greeting is about 100 bytes, so these carried the rounds.
    assert {(sender, receiver) for sender, receiver, text in flows if len(text) > 300} == LINKS


def test_the_broker_carries_messages_between_neighbours_only(make_lan, tmp_path):
    delivered = set()
    for sender, receiver, text in overhear(make_lan, tmp_path, "mqtt"):
        assert sender is None or receiver is None
        for addressee, author in re.findall(r"syncmesh/[\w-]+/(n\d)/(n\d)", text):
            assert (author, addressee) in LINKS
            if sender is None:
                assert receiver == addressee
                delivered.add((author, addressee))
            else:
                assert sender in (author, addressee)
    assert delivered == LINKS
