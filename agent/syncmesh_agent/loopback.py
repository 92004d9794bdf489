"""How to reach a listener from its own host."""

from syncmesh_agent.transport.address import Address

_WILDCARDS = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def from_this_host(listener: Address) -> Address:
    return listener._replace(host=_WILDCARDS.get(listener.host, listener.host))
