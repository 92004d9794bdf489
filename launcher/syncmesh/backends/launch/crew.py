"""The agents of one run: which are up, where they listen, and what became of the others."""

from dataclasses import dataclass, field
from typing import Any, Literal

from syncmesh.backends.launch.blueprint import Blueprint, Document
from syncmesh.backends.launch.fleet import Fleet
from syncmesh.backends.launch.hosts import describe_exit
from syncmesh.backends.launch.run_folder import RunFolder
from syncmesh.backends.operate.manifest import Contact, process_birth
from syncmesh_agent.control import Message
from syncmesh_agent.transport.address import Address


@dataclass(slots=True)
class Member:
    state: Literal["starting", "up", "gone"] = "starting"
    pid: int = 0
    endpoint: str = ""
    control: str | None = None
    last_words: str = ""
    cut: set[str] = field(default_factory=set)
    """The neighbours to which its messages are lost. This outlasts a restart."""


class Crew:
    def __init__(self, blueprint: Blueprint, fleet: Fleet, folder: RunFolder | None) -> None:
        self._blueprint = blueprint
        self._fleet = fleet
        self._folder = folder
        self._direct = blueprint.plan.transport == "zmq"
        self.members = {node: Member() for node in blueprint.setups}

    def having(self, state: str) -> list[str]:
        return [node for node, member in self.members.items() if member.state == state]

    def spawn(self, node: str) -> None:
        """Every start takes a free port, a restart too: the old one may have been given away."""
        self.members[node].state = "starting"
        place = self._fleet.host_of[node].places[node]
        config = self._document(
            node,
            listen=str(Address(place.listen, place.port)),
            # Without a folder there is nowhere for an operator to find the key.
            control=str(Address(place.listen, 0)) if self._folder else None,
            endpoints={},
        )
        self._fleet.spawn(node, config)

    def kill(self, node: str) -> None:
        self.members[node].state = "gone"
        self._fleet.kill(node)

    def set_link(self, node: str, peer: str, *, up: bool) -> None:
        """For messages from `node` to `peer`."""
        member = self.members[node]
        (member.cut.discard if up else member.cut.add)(peer)
        if member.state == "up":
            self._fleet.tell(node, "restore" if up else "cut", peer=peer)

    def on_up(self, event: Message) -> None:
        node = event["node"]
        member = self.members[node]
        address = self._fleet.host_of[node].places[node].address
        member.state, member.pid, member.last_words = "up", event["pid"], ""
        member.endpoint = _at(address, event["endpoint"]) if self._direct else event["endpoint"]
        member.control = event["control"] and _at(address, event["control"])

    def on_log(self, node: str, line: str) -> None:
        if line.strip():
            self.members[node].last_words = line.removeprefix("error: ")
        if self._folder:
            self._folder.log(node, line)

    def on_exit(self, node: str, status: int) -> str:
        """What became of the agent, in words."""
        member = self.members[node]
        member.state = "gone"
        return member.last_words if status > 0 and member.last_words else describe_exit(status)

    def start(self, nodes: list[str]) -> None:
        """Introduce agents that have just come up to their neighbours, and set them going."""
        fresh = set(nodes)
        affected = fresh.union(*(self._blueprint.setups[node].links for node in nodes))
        if self._folder:
            self._record(self._folder, affected)
        for node in self.having("up"):
            if self._direct and node in affected:
                known = self._endpoints_for(node)
                news = known if node in fresh else {p: known[p] for p in known.keys() & fresh}
                self._fleet.tell(node, "connect", endpoints=news)
        for node in nodes:
            for peer in self.members[node].cut:
                self._fleet.tell(node, "cut", peer=peer)
            self._fleet.tell(node, "start")

    def _document(self, node: str, **addresses: Any) -> Document:
        config = self._blueprint.document(node, **addresses)
        if "sensing" in config and self._folder and self._fleet.host_of[node].is_here:
            config["sensing"] = config["sensing"] | self._folder.live_files(node)
        return config

    def _endpoints_for(self, node: str) -> dict[str, str]:
        return {peer: self.members[peer].endpoint for peer in self._blueprint.setups[node].links}

    def _record(self, folder: RunFolder, changed: set[str]) -> None:
        for node in changed:
            folder.write_config(node, self._by_hand(node))
        contacts, listing = {}, {}
        for node, member in self.members.items():
            host = self._fleet.host_of[node]
            listing[node] = {"pid": member.pid, "endpoint": member.endpoint}
            listing[node] |= {} if host.is_here else {"host": host.name}
            contacts[node] = Contact(
                control=member.control or "",
                public_key=self._blueprint.keys[node].public,
                pid=member.pid,
                birth=process_birth(member.pid) if host.is_here else None,
            )
        folder.publish(self._blueprint, contacts, listing)

    def _by_hand(self, node: str) -> Document:
        """The configuration with which the agent runs alone, on the ports it has now."""
        member = self.members[node]
        listen = self._fleet.host_of[node].places[node].listen
        config = self._document(
            node,
            listen=_at(listen, member.endpoint) if self._direct else "",
            control=member.control and _at(listen, member.control),
            endpoints=self._endpoints_for(node),
        )
        # A launched agent's short wait for its neighbours would not suit a person's pace.
        timing = config.pop("timing", {})
        timing.pop("join_timeout", None)
        del config["stay"]
        return config | {"timing": timing} if timing else config


def _at(host: str, endpoint: str) -> str:
    return str(Address(host, Address.parse(endpoint).port))
