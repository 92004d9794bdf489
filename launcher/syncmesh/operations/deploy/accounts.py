"""A deployment's logins at a broker: the user's one for all nodes, or one each, made here."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

from syncmesh.backends.launch.remote_login import portable_login
from syncmesh.backends.mqtt.acl import (
    acl_file,
    new_password,
    node_username,
    password_file,
    reader_username,
)
from syncmesh.backends.mqtt.broker import named_broker
from syncmesh.operations.deploy.earlier import Earlier
from syncmesh.options import SiteOptions
from syncmesh_agent.config.publish_section import PublishConfig
from syncmesh_agent.config.transport_section import MqttConfig

_PASSWORDS = "broker/mosquitto.passwd"
_READER = "broker/reader.password"


def users_broker(options: SiteOptions, earlier: Earlier | None) -> MqttConfig | None:
    """The one that the options name. An update keeps what it does not say of the login."""
    config = named_broker(options)
    if config is None:
        return None
    node, old = next(iter(earlier.nodes.items())) if earlier else ("", None)
    before = next((one for one in (old.brokers if old else ()) if one.url == config.url), None)
    if earlier is None or before is None:
        return portable_login(config)
    if not config.ca_file:
        config = replace(config, ca_text=before.ca_text)
    if config.username not in (None, before.username):
        return portable_login(config)
    login = portable_login(replace(config, username=before.username))
    if before.username == node_username(earlier.network_name, node):
        return replace(login, username=None, password=None)
    return login if config.password_file else replace(login, password=before.password)


class Accounts:
    def __init__(
        self, network: str, nodes: Iterable[str], earlier: Earlier | None, rotated: Container[str]
    ) -> None:
        self._network = network
        self._files = earlier.files if earlier else {}
        kept = {
            login.username: login.password
            for node, old in (earlier.nodes.items() if earlier else ())
            for login in old.brokers
            if node not in rotated
        }
        usernames = (node_username(network, node) for node in nodes)
        self._passwords = {name: kept.get(name) or new_password() for name in usernames}

    def login(self, broker: MqttConfig, node: str) -> MqttConfig:
        if broker.username:
            return broker
        username = node_username(self._network, node)
        return replace(broker, username=username, password=self._passwords[username])

    def files(
        self, neighbours: Mapping[str, Iterable[str]], publish: PublishConfig | None
    ) -> dict[str, str]:
        """For Mosquitto. `neighbours` has those that each node reaches through it."""
        files, passwords = {}, dict(self._passwords)
        if publish:
            reader = reader_username(self._network)
            passwords[reader] = self._files.get(_READER, "").strip() or new_password()
            files = {"broker/reader.username": f"{reader}\n", _READER: f"{passwords[reader]}\n"}
        return files | {
            _PASSWORDS: password_file(passwords, self._files.get(_PASSWORDS, "")),
            "broker/mosquitto.acl": acl_file(self._network, neighbours, publish),
        }
