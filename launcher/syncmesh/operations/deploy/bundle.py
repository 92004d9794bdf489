"""What every target makes: each node's configuration, and the way to reach the node afterwards."""

import json
import re
import secrets
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

from syncmesh.backends.launch.blueprint import Blueprint, file_names
from syncmesh.backends.live.announcement import announced
from syncmesh.backends.manifest import MANIFEST_NAME, Contact, manifest_text
from syncmesh.backends.mqtt.publishing import publishing
from syncmesh.backends.plan import Plan
from syncmesh.errors import InputError
from syncmesh.network.model import Network
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.accounts import Accounts, users_broker
from syncmesh.operations.deploy.continuity import carry_over
from syncmesh.operations.deploy.earlier import Earlier, unordered
from syncmesh.options import DeployOptions
from syncmesh_agent.config.fingerprint import fingerprint
from syncmesh_agent.config.section import to_mapping
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.address import Address

_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,39}")
_FIRST_PORT, _LAST_PORT = 7700, 65_535


class Bundle:
    """The files of one deployment, as text by path."""

    def __init__(
        self,
        plan: Plan,
        target: str,
        options: DeployOptions,
        earlier: Earlier | None,
        own_broker: MqttConfig | None = None,
    ) -> None:
        """`own_broker` is one that the target starts for the links."""
        users = users_broker(options, earlier)
        self._links_broker = users if options.broker else own_broker
        self._state_broker = None if options.broker else users
        self.name = deployment_name(plan.network, options.name)
        # Two deployments of one name must not share a broker's topics and accounts.
        unique = earlier.network_name if earlier else f"{self.name}-{secrets.token_hex(4)}"
        # Each node has a login of its own for publishing, so that section is made here.
        plan = replace(plan, detach=True, launch=replace(plan.launch, publish=None))
        self.blueprint = Blueprint(plan, keyed=True, mqtt=self._links_broker, name=unique)
        if earlier:
            carry_over(self.blueprint, earlier, options.rotate_key)
        self._target, self._earlier = target, earlier
        self._old = earlier.nodes if earlier else {}
        kept = {node: old.path.stem for node, old in self._old.items()}
        # The names in use come first, so that a new node is the one to give way.
        fresh = file_names([*kept.values(), *(n for n in plan.network.node_ids if n not in kept)])
        self.stems = {node: kept.get(node) or fresh[node] for node in plan.network.node_ids}
        self.paths: dict[str, str] = {}
        """Of each node's configuration."""
        self.contacts: dict[str, Contact] = {}
        self.public: dict[str, str] = {}
        self.private: dict[str, str] = {}
        self.owner: tuple[int, int] | None = None
        """The user and group of the private files, if not whoever writes them."""
        self.serial_ports: dict[str, list[str]] = {}
        """The devices that each node opens."""
        self.warnings: list[str] = []
        self._publish = publishing(options, self.name)
        brokers = [one for one in (self._links_broker, self._state_broker) if one]
        self._accounts = Accounts(unique, self.stems, earlier, options.rotate_key)
        if not all(one.username for one in brokers):
            setups = self.blueprint.setups
            neighbours = {
                node: one.links if self._links_broker else () for node, one in setups.items()
            }
            self.private |= self._accounts.files(neighbours, self._publish)
        if options.rotate_key and any(one.username for one in brokers):
            self.warnings.append("all nodes share one broker account, whose password is unchanged")

    def add_node(
        self,
        node: str,
        folder: str,
        *,
        listen: Address,
        control: Address,
        contact: Address,
        endpoints: Mapping[str, Address],
        state: str,
        runtime: str,
    ) -> str:
        """Gives the configuration's path. A live node writes in `state` and in `runtime`.

        The operator dials `contact` to reach what listens at `control`.
        """
        document = self.blueprint.document(
            node,
            listen=str(listen),
            control=str(control),
            endpoints={peer: str(endpoints[peer]) for peer in self.blueprint.setups[node].links},
        )
        if self._links_broker:
            document["mqtt"] = to_mapping(self._accounts.login(self._links_broker, node))
        if self._publish:
            login = self._state_broker and self._accounts.login(self._state_broker, node)
            document["publish"] = to_mapping(replace(self._publish, broker=login))
            # Released agents refuse this key, as they do `publish`.
            document |= {"emulated": True} if announced(self.blueprint.plan.network) else {}
        if "sensing" in document:
            # Probes are UDP, so they take the number of a port that is TCP.
            over_udp = self.blueprint.plan.transport == "udp"
            document["sensing"] = document["sensing"] | {
                "probe_port": control.port if over_udp else listen.port,
                "state_file": f"{state}/node.state",
                "socket": f"{runtime}/node.sock",
            }
        ports = (one.get("serial", "") for one in document.get("sensing", {}).get("sources", ()))
        self.serial_ports[node] = [port for port in ports if port.startswith("/dev/")]
        key = self.blueprint.keys[node].public
        self.contacts[node] = Contact(control=str(contact), public_key=key)
        path = self.paths[node] = f"{folder}/{self.stems[node]}.json"
        self.private[path] = text = json.dumps(document, indent=2) + "\n"
        old = self._old.get(node)
        if self._earlier and old and old.content == unordered(json.loads(text)):
            self.private[path] = self._earlier.files[str(old.path)]
        return path

    def files(self) -> dict[str, str]:
        """All but the operator's key. The manifest is last, and so is written last."""
        prints = {
            node: fingerprint(json.loads(self.private[at])) for node, at in self.paths.items()
        }
        before = self._earlier.manifest.revised if self._earlier else ()
        revised = [
            node
            for node in prints.keys() & self._old.keys()
            if node in before
            or prints[node].problem != fingerprint(self._old[node].document).problem
        ]
        manifest = manifest_text(self.blueprint.plan, self._target, self.contacts, prints, revised)
        return self.private | self.public | {MANIFEST_NAME: manifest}


def deployment_name(network: Network, given: str | None) -> str:
    """A name that is safe in a unit's name and in a path."""
    if given is None:
        return re.sub(r"[^a-z0-9]+", "-", network.name.lower())[:40].strip("-") or "network"
    if not _NAME.fullmatch(given):
        raise InputError(f"--name {quote(given)}: use up to 40 of a-z, 0-9 and inner hyphens")
    return given


def free_ports(first: int | None, taken: Container[int | None] = ()) -> Iterator[int]:
    first = _FIRST_PORT if first is None else first
    if not 1024 <= first <= _LAST_PORT:
        raise InputError(f"--base-port must be from 1024 to {_LAST_PORT}, not {first}")
    yield from (port for port in range(first, _LAST_PORT + 1) if port not in taken)
    raise InputError(f"there are too few ports above --base-port {first} for the nodes of one host")
