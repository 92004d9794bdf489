"""The MQTT topics on which a node publishes its state. Link topics have one level fewer."""

import hashlib
from typing import NamedTuple

from syncmesh_agent.config.publish_section import PublishConfig
from syncmesh_agent.transport.topics import escape


class StateTopics(NamedTuple):
    state: str
    availability: str
    device: str
    """The node's id in Home Assistant, which allows only letters, digits, `_` and `-`."""
    discovery_prefix: str | None

    @classmethod
    def of(cls, publish: PublishConfig, network: str, node: str) -> "StateTopics":
        stem = f"{publish.prefix or f'syncmesh/{escape(network)}/nodes'}/{escape(node)}"
        device = f"syncmesh_{hashlib.sha256(stem.encode()).hexdigest()[:16]}"
        discovery = publish.discovery_prefix if publish.home_assistant else None
        return cls(f"{stem}/state", f"{stem}/availability", device, discovery)

    def discovery(self, platform: str, entity: str) -> str:
        return f"{self.discovery_prefix}/{platform}/{self.device}/{entity}/config"


def written_topics(publish: PublishConfig, network: str, node: str) -> list[str]:
    """Patterns for a broker's access list. The node reads none of them."""
    topics = StateTopics.of(publish, network, node)
    discovery = [topics.discovery("+", "+")] if topics.discovery_prefix else []
    return [topics.state, topics.availability, *discovery]
