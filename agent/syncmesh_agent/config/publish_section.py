"""The `publish` section of a node's configuration: its state on an MQTT broker."""

from dataclasses import dataclass
from typing import Annotated

from syncmesh_agent.config.section import within
from syncmesh_agent.config.transport_section import MqttConfig

_MAX_PREFIX_BYTES = 1024


def _topic_prefix(text: str) -> str:
    levels = text.split("/")
    if not (all(levels) and text.isprintable()) or text[0] == "$" or set(text) & set("+#"):
        raise ValueError(
            f"expected a topic like lab/clocks, with no +, # or leading $, got {text[:40]!r}"
        )
    if len(text.encode()) > _MAX_PREFIX_BYTES:
        raise ValueError(f"a prefix has at most {_MAX_PREFIX_BYTES} bytes")
    return text


@dataclass(frozen=True, slots=True, kw_only=True)
class PublishConfig:
    broker: MqttConfig | None = None
    """None: the one that carries the node's links."""
    prefix: Annotated[str, _topic_prefix] | None = None
    """None: `syncmesh/NETWORK/nodes`."""
    interval: Annotated[float, within(0.1, 86_400)] = 10.0
    """Seconds between messages while only the numbers change."""
    home_assistant: bool = False
    discovery_prefix: Annotated[str, _topic_prefix] = "homeassistant"
