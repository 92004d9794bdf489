"""Home Assistant's MQTT discovery: one device per node, whose entities read its state topic."""

from collections.abc import Iterator

from syncmesh_agent import __version__
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.control import encode
from syncmesh_agent.outputs.state_topics import StateTopics

_Entity = tuple[str, str, dict[str, object]]
"""Its platform, its id within the device, and its own settings."""


def discovery_messages(config: NodeConfig, topics: StateTopics) -> dict[str, bytes]:
    """By topic."""
    device = {
        "identifiers": [topics.device],
        "name": f"syncmesh {config.setup.id}{' (emulated)' * config.emulated}",
        "model": f"{config.setup.space.name} node",
        "sw_version": __version__,
    }
    shared = {
        "device": device,
        "origin": {"name": "syncmesh", "sw_version": __version__},
        "state_topic": topics.state,
        "availability_topic": topics.availability,
    }
    return {
        topics.discovery(platform, entity): encode(
            {"unique_id": f"{topics.device}_{entity}", **own, **shared}
        )
        for platform, entity, own in _entities(config)
    }


def _entities(config: NodeConfig) -> Iterator[_Entity]:
    space = config.setup.space
    for at, coordinate in enumerate(space.coordinates):
        yield _number("offset", at, coordinate.name, coordinate.unit)
    for at, coordinate in enumerate(space.tangent[: space.measured] if config.sensing else ()):
        yield _number("sigma", at, f"{coordinate.name} sigma", coordinate.unit)
    yield "sensor", "state", {"name": "State", "value_template": "{{ value_json.state }}"}
    yield _flag("problem", "value_json.problems", "problem")
    if config.sensing:
        yield _flag("anchored", "value_json.anchored", "connectivity")


def _number(key: str, at: int, name: str, unit: str | None) -> _Entity:
    # Home Assistant shows a rendered None as unknown.
    template = f"{{{{ value_json.{key}[{at}] if value_json.{key} else None }}}}"
    own: dict[str, object] = {
        "name": name,
        "value_template": template,
        "state_class": "measurement",
    }
    return "sensor", f"{key}_{at}", own | ({"unit_of_measurement": unit} if unit else {})


def _flag(entity: str, condition: str, device_class: str) -> _Entity:
    template = f"{{{{ 'ON' if {condition} else 'OFF' }}}}"
    own = {"name": entity.capitalize(), "value_template": template, "device_class": device_class}
    return "binary_sensor", entity, {**own}
