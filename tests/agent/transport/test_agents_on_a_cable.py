"""Real agents, two of which are joined by a noisy cable in place of a network link."""

from contextlib import ExitStack

from syncmesh_agent.transport.keys import generate_link_key, write_link_key
from tests.support.cable import Cable
from tests.support.chaos import NODES, ByHand, exact, neighbours
from tests.support.transports import held_port


def test_a_cable_is_one_link_of_the_solve_and_may_be_pulled(tmp_path):
    cable, key = Cable(tmp_path, noise=0.003), generate_link_key()
    ends = dict(zip([("n1", "n4"), ("n4", "n1")], cable.endpoints, strict=True))
    with ExitStack() as stack:
        ports = {node: stack.enter_context(held_port()).getsockname()[1] for node in NODES}

        def way(node, peer):
            if (node, peer) in ends:
                return {"endpoint": ends[node, peer], "link_key_file": "cable.key"}
            return {"endpoint": f"127.0.0.1:{ports[peer]}"}

        def reach(node):
            listen = f"127.0.0.1:{ports[node]}"
            return {"listen": listen, "neighbours": {p: way(node, p) for p in neighbours(node)}}

        write_link_key(tmp_path / "cable.key", key)
        agents = stack.enter_context(ByHand(tmp_path, reach))
        with cable:
            for node in NODES:
                agents.start(node)
            agents.agree_on(exact({"n0": 0}))
            assert sum(agents.reports(n)[-1]["counters"].get("line_noise", 0) for n in ("n1", "n4"))
        agents.agree_on(exact({"n0": 0}, cut=[("n1", "n4")]))
        assert "it was unplugged" in agents.log("n1")
