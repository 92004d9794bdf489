"""Each node's configuration, as the JSON document that `syncmesh-agent` reads."""

import hashlib
import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from syncmesh.backends.live import sensing_plan as sensing
from syncmesh.backends.plan import Plan
from syncmesh_agent.config.node_file import CONFIG_FORMAT
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.solver.setup import NodeSetup, NodeTiming
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.transport.keys import generate_keys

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
        self._keyed = keyed and mqtt is None
        self._mqtt = mqtt

    def document(
        self, node: str, *, listen: str, control: str | None, endpoints: Mapping[str, str]
    ) -> Document:
        """Holds secrets. `endpoints` has those known so far. MQTT uses neither it nor `listen`."""
        setup = self.setups[node]
        secret = {"secret_key": self.keys[node].secret}
        document: Document = {
            "format": CONFIG_FORMAT,
            "id": node,
            "network": self.name,
            "space": setup.space.name,
            "priority": setup.priority,
            "stay": setup.stay,
            **({"mqtt": changed_fields(self._mqtt)} if self._mqtt else {"listen": listen}),
            **(secret if self._keyed else {}),
            "neighbours": {peer: self._neighbour(node, peer, endpoints) for peer in setup.links},
            "measurements": [
                _row(setup, peer, row) for peer, rows in setup.links.items() for row in rows
            ],
        }
        optional = {
            "fixed": list(setup.fixed or ()),
            "settings": changed_fields(setup.settings),
            "timing": changed_fields(setup.timing),
            "seed": self.plan.seed,
            "insecure": self.plan.insecure and not self._keyed,
        }
        document |= {key: value for key, value in optional.items() if value}
        if control:
            document["control"] = {"listen": control, "operator_keys": [self.operator.public]}
            document["control"] |= {} if self._keyed else secret
        if node in self.sensing:
            document["sensing"] = self.sensing[node]
        return document

    def _neighbour(self, node: str, peer: str, endpoints: Mapping[str, str]) -> Document:
        entry: Document = {}
        if peer in endpoints and not self._mqtt:
            entry["endpoint"] = endpoints[peer]
        if self._keyed:
            entry["public_key"] = self.keys[peer].public
        if faults := self.plan.network.link_faults.get((node, peer)):
            entry["faults"] = changed_fields(faults)
        return entry


def _row(setup: NodeSetup, peer: str, row: Measurement) -> Document:
    """Weights are written as they are: a detour through sigma would change their last digits."""
    content = {"from": peer, "to": setup.id, "value": _bare(row.value), "weight": _bare(row.weight)}
    return content | {"time": row.time} if setup.space.clock else content


def _bare(numbers: tuple[float, ...]) -> float | list[float]:
    return numbers[0] if len(numbers) == 1 else list(numbers)


def changed_fields(record: Any) -> Document:
    """The fields of a flat dataclass that differ from their defaults."""
    return {
        part.name: str(value) if isinstance(value, Path) else value
        for part in fields(record)
        if (value := getattr(record, part.name)) != part.default
    }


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
