"""What every target makes: each node's configuration, and the way to reach the node afterwards."""

import json
import secrets
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

from syncmesh.backends.launch.blueprint import Blueprint, file_names
from syncmesh.backends.launch.remote_login import portable_login
from syncmesh.backends.manifest import Contact
from syncmesh.backends.mqtt.acl import acl_file, new_password, node_username, password_file
from syncmesh.backends.mqtt.broker import named_broker
from syncmesh.backends.plan import Plan
from syncmesh.errors import InputError
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.address import Address

_LAST_PORT = 65_535


class Bundle:
    """The files of one deployment, as text by path."""

    def __init__(self, plan: Plan, name: str, mqtt: MqttConfig | None) -> None:
        # Two deployments of one name must not share a broker's topics and accounts.
        unique = f"{name}-{secrets.token_hex(4)}"
        self.blueprint = Blueprint(replace(plan, detach=True), keyed=True, mqtt=mqtt, name=unique)
        self.stems = file_names(plan.network.node_ids)
        self.contacts: dict[str, Contact] = {}
        self.public: dict[str, str] = {}
        self.private: dict[str, str] = {}
        self.owner: tuple[int, int] | None = None
        """The user and group of the private files, if not whoever writes them."""
        self.serial_ports: dict[str, list[str]] = {}
        """The devices that each node opens."""
        self.warnings: list[str] = []
        self._accounts: dict[str, dict[str, str]] = {}
        if mqtt and not mqtt.username:
            self._open_accounts()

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
        if node in self._accounts:
            document["mqtt"] |= self._accounts[node]
        if "sensing" in document:
            document["sensing"] = document["sensing"] | {
                "probe_port": listen.port,
                "state_file": f"{state}/node.state",
                "socket": f"{runtime}/node.sock",
            }
        ports = (one.get("serial", "") for one in document.get("sensing", {}).get("sources", ()))
        self.serial_ports[node] = [port for port in ports if port.startswith("/dev/")]
        key = self.blueprint.keys[node].public
        self.contacts[node] = Contact(control=str(contact), public_key=key)
        path = f"{folder}/{self.stems[node]}.json"
        self.private[path] = json.dumps(document, indent=2) + "\n"
        return path

    def _open_accounts(self) -> None:
        name, setups = self.blueprint.name, self.blueprint.setups
        self._accounts = {
            node: {"username": node_username(name, node), "password": new_password()}
            for node in setups
        }
        passwords = {one["username"]: one["password"] for one in self._accounts.values()}
        neighbours = {node: setup.links for node, setup in setups.items()}
        self.private["broker/mosquitto.passwd"] = password_file(passwords)
        self.private["broker/mosquitto.acl"] = acl_file(name, neighbours)


def users_broker(plan: Plan) -> MqttConfig | None:
    config = named_broker(plan.launch)
    return config and portable_login(config)


def free_ports(first: int, taken: Container[int | None] = ()) -> Iterator[int]:
    if not 1024 <= first <= _LAST_PORT:
        raise InputError(f"--base-port must be from 1024 to {_LAST_PORT}, not {first}")
    yield from (port for port in range(first, _LAST_PORT + 1) if port not in taken)
    raise InputError(f"there are too few ports above --base-port {first} for the nodes of one host")
