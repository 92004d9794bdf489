"""The agents of one run: which are up, where they listen, and what became of the others."""

from dataclasses import dataclass, field
from typing import Any, Literal

from syncmesh.backends.launch.blueprint import Blueprint, Document
from syncmesh.backends.launch.hosts import describe_exit
from syncmesh.backends.launch.run_folder import RunFolder
from syncmesh.backends.launch.supervisors import Supervisors
from syncmesh.backends.manifest import Contact, process_birth
from syncmesh_agent.control import Message
from syncmesh_agent.transport.address import Address, address_in, scheme_of


@dataclass(slots=True)
class AgentProcess:
    state: Literal["starting", "up", "gone"] = "starting"
    pid: int = 0
    endpoint: str = ""
    control: str | None = None
    last_words: str = ""
    cut: set[str] = field(default_factory=set)
    """The neighbours to which its messages are lost. This outlasts a restart."""


class Agents:
    def __init__(
        self, blueprint: Blueprint, supervisors: Supervisors, folder: RunFolder | None
    ) -> None:
        self._blueprint = blueprint
        self._supervisors = supervisors
        self._folder = folder
        self._direct = blueprint.plan.transport != "mqtt"
        self.processes = {node: AgentProcess() for node in blueprint.setups}

    def having(self, state: str) -> list[str]:
        return [node for node, process in self.processes.items() if process.state == state]

    def spawn(self, node: str) -> None:
        """Every start takes a free port, a restart too: the old one may have been given away."""
        self.processes[node].state = "starting"
        place = self._supervisors.host_of[node].places[node]
        config = self._document(
            node,
            listen=str(Address(place.listen, place.port)),
            # Without a folder there is nowhere for an operator to find the key.
            control=str(Address(place.listen, 0)) if self._folder else None,
            endpoints={},
        )
        self._supervisors.spawn(node, config)

    def kill(self, node: str) -> None:
        self.processes[node].state = "gone"
        self._supervisors.kill(node)

    def set_link(self, node: str, peer: str, *, up: bool) -> None:
        """For messages from `node` to `peer`."""
        process = self.processes[node]
        (process.cut.discard if up else process.cut.add)(peer)
        if process.state == "up":
            self._supervisors.tell(node, "restore" if up else "cut", peer=peer)

    def on_up(self, event: Message) -> None:
        node = event["node"]
        process = self.processes[node]
        address = self._supervisors.host_of[node].places[node].address
        process.state, process.pid, process.last_words = "up", event["pid"], ""
        process.endpoint = _at(address, event["endpoint"]) if self._direct else event["endpoint"]
        process.control = event["control"] and _at(address, event["control"])

    def on_log(self, node: str, line: str) -> None:
        if line.strip():
            self.processes[node].last_words = line.removeprefix("error: ")
        if self._folder:
            self._folder.log(node, line)

    def on_exit(self, node: str, status: int) -> str:
        """What became of the agent, in words."""
        process = self.processes[node]
        process.state = "gone"
        return process.last_words if status > 0 and process.last_words else describe_exit(status)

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
                self._supervisors.tell(node, "connect", endpoints=news)
        for node in nodes:
            for peer in self.processes[node].cut:
                self._supervisors.tell(node, "cut", peer=peer)
            self._supervisors.tell(node, "start")

    def _document(self, node: str, **addresses: Any) -> Document:
        config = self._blueprint.document(node, **addresses)
        if "sensing" in config and self._folder and self._supervisors.host_of[node].is_here:
            config["sensing"] = config["sensing"] | self._folder.live_files(node)
        return config

    def _endpoints_for(self, node: str) -> dict[str, str]:
        return {peer: self.processes[peer].endpoint for peer in self._blueprint.setups[node].links}

    def _record(self, folder: RunFolder, changed: set[str]) -> None:
        for node in changed:
            folder.write_config(node, self._by_hand(node))
        contacts, listing = {}, {}
        for node, process in self.processes.items():
            host = self._supervisors.host_of[node]
            listing[node] = {"pid": process.pid, "endpoint": process.endpoint}
            listing[node] |= {} if host.is_here else {"host": host.name}
            contacts[node] = Contact(
                control=process.control or "",
                public_key=self._blueprint.keys[node].public,
                pid=process.pid,
                birth=process_birth(process.pid) if host.is_here else None,
            )
        folder.publish(self._blueprint, contacts, listing)

    def _by_hand(self, node: str) -> Document:
        """The configuration with which the agent runs alone, on the ports it has now."""
        process = self.processes[node]
        listen = self._supervisors.host_of[node].places[node].listen
        config = self._document(
            node,
            listen=_at(listen, process.endpoint) if self._direct else "",
            control=process.control and _at(listen, process.control),
            endpoints=self._endpoints_for(node),
        )
        # A launched agent's short wait for its neighbours would not suit a person's pace.
        timing = config.pop("timing", {})
        timing.pop("join_timeout", None)
        del config["stay"]
        return config | {"timing": timing} if timing else config


def _at(host: str, endpoint: str) -> str:
    return Address(host, address_in(endpoint).port).url(scheme_of(endpoint))
