"""Each node's configuration, as the JSON document that `syncmesh-agent` reads."""

import hashlib
import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from syncmesh.backends.live import sensing_plan as sensing
from syncmesh.backends.live.announcement import announcement
from syncmesh.backends.mqtt.publishing import publishing_in_a_run
from syncmesh.backends.plan import Plan
from syncmesh_agent.config.node_file import CONFIG_FORMAT
from syncmesh_agent.config.section import to_mapping
from syncmesh_agent.config.transport_section import MqttConfig, UdpConfig
from syncmesh_agent.solver.setup import NodeSetup, NodeTiming
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.transport.address import Scheme, address_in, is_serial
from syncmesh_agent.transport.keys import generate_keys, generate_link_key

Document = dict[str, Any]

_PLAIN_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}")


class Blueprint:
    """The setups and keys of one network, made once so that a restarted node gets the same."""

    def __init__(
        self,
        plan: Plan,
        *,
        keyed: bool,
        mqtt: MqttConfig | None = None,
        timing: NodeTiming | None = None,
        name: str | None = None,
    ) -> None:
        """`keyed` puts keys on the links. A random `name` keeps strangers off links without."""
        self.plan, self.sensing = sensing.prepare(plan)
        self.setups = sensing.live_setups(self.plan, self.sensing, timing)
        self.name = name or f"syncmesh-{secrets.token_hex(16)}"
        self.operator = generate_keys()
        self.keys = {node: generate_keys() for node in self.setups}
        self.scheme: Scheme = "udp" if plan.transport == "udp" else "tcp"
        self._curve = keyed and plan.transport == "zmq" and mqtt is None
        self.link_keys: dict[tuple[str, str], str] = {}
        """For UDP, by the link's two ids in order."""
        if keyed and plan.transport == "udp":
            ends = ((node, peer) for node, setup in self.setups.items() for peer in setup.links)
            self.link_keys = {link: generate_link_key() for link in ends if link[0] < link[1]}
        self._mqtt = mqtt
        self._publish = publishing_in_a_run(plan.launch, plan.network.name)
        self._publishes_emulation = bool(self._publish and announcement(plan))

    def document(
        self, node: str, *, listen: str, control: str | None, endpoints: Mapping[str, str]
    ) -> Document:
        """Holds secrets. `endpoints` has those known so far. MQTT uses neither it nor `listen`.

        Both are given the scheme of the network's transport.
        """
        setup = self.setups[node]
        secret = {"secret_key": self.keys[node].secret}
        document: Document = {
            "format": CONFIG_FORMAT,
            "network": self.name,
            **_own_entries(setup),
            **self._transport(listen),
            **(secret if self._curve else {}),
            "neighbours": {peer: self._neighbour(node, peer, endpoints) for peer in setup.links},
            "measurements": [
                _row(setup, peer, row) for peer, rows in setup.links.items() for row in rows
            ],
        }
        optional = {
            "publish": self._publish and to_mapping(self._publish),
            "emulated": self._publishes_emulation,
            "seed": self.plan.seed,
            "insecure": self.plan.launch.insecure and not (self._curve or self.link_keys),
        }
        document |= {key: value for key, value in optional.items() if value}
        if control:
            document["control"] = {"listen": control, "operator_keys": [self.operator.public]}
            document["control"] |= {} if self._curve else secret
        if node in self.sensing:
            document["sensing"] = self.sensing[node]
        return document

    def _transport(self, listen: str) -> Document:
        if self._mqtt:
            return {"mqtt": to_mapping(self._mqtt)}
        entries: Document = {"listen": self._endpoint(listen)}
        if (size := self.plan.launch.max_datagram) not in (None, UdpConfig().max_datagram):
            entries["max_datagram"] = size
        return entries

    def _endpoint(self, given: str) -> str:
        return given if is_serial(given) else address_in(given).url(self.scheme)

    def _neighbour(self, node: str, peer: str, endpoints: Mapping[str, str]) -> Document:
        entry: Document = {}
        if peer in endpoints and not self._mqtt:
            entry["endpoint"] = self._endpoint(endpoints[peer])
        if key := self.link_keys.get((min(node, peer), max(node, peer))):
            entry["link_key"] = key
        if self._curve:
            entry["public_key"] = self.keys[peer].public
        if faults := self.plan.network.link_faults.get((node, peer)):
            entry["faults"] = to_mapping(faults)
        return entry


def _own_entries(setup: NodeSetup) -> Document:
    """Only what is not at its default, since an older agent may not know the key."""
    entries: Document = to_mapping(replace(setup, links={}, live=False))
    del entries["links"]
    return entries | {"space": setup.space.name, "priority": setup.priority, "stay": setup.stay}


def _row(setup: NodeSetup, peer: str, row: Measurement) -> Document:
    """Weights are written as they are: a detour through sigma would change their last digits."""
    tail, head = (setup.id, peer) if row.outward else (peer, setup.id)
    content = {"from": tail, "to": head, "value": _bare(row.value), "weight": _bare(row.weight)}
    return content | {"time": row.time} if setup.space.timed else content


def _bare(numbers: tuple[float, ...]) -> float | list[float]:
    return numbers[0] if len(numbers) == 1 else list(numbers)


def file_names(ids: Iterable[str]) -> dict[str, str]:
    """A name per id that is safe in a path or a command, and unique even if case is ignored."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for node in ids:
        name, salt = node, node
        while not _PLAIN_NAME.fullmatch(name) or name.lower() in taken:
            salt = hashlib.sha256(salt.encode()).hexdigest()
            name = f"{re.sub(r'[^A-Za-z0-9]', '_', node)[:40]}-{salt[:8]}"
        taken.add(name.lower())
        names[node] = name
    return names
