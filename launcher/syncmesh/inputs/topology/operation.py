"""How a topology's network runs: hosts, live sources, link faults and timed events."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.ids import known_id, tidy_id
from syncmesh.inputs.topology.document import Document
from syncmesh.inputs.topology.schema import ACTIONS, Faults, NodeEntry, Topology
from syncmesh.inputs.units import parse_duration
from syncmesh.network.model import Event, NodeSpec
from syncmesh.network.wording import quote
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.sensing_section import parse_source

_FAULT_KEYS = tuple(Faults.model_fields)


class _Names:
    """Looks up the nodes and links that settings refer to."""

    def __init__(self, draft: Draft) -> None:
        ids = draft.node_ids
        self._nodes = dict.fromkeys(ids)
        pairs = zip(draft.tails.tolist(), draft.heads.tolist(), strict=True)
        self._links = {(ids[tail], ids[head]) for tail, head in pairs}

    def node(self, text: str, where: str) -> str:
        return known_id(text, self._nodes, where)

    def link(self, first: str, second: str, where: str) -> tuple[str, str]:
        pair = self.node(first, where), self.node(second, where)
        if pair not in self._links and pair[::-1] not in self._links:
            raise InputError(f"{where}: no link joins {quote(first)} and {quote(second)}")
        return pair


def add_operation(draft: Draft, topology: Topology, document: Document) -> None:
    names = _Names(draft)
    draft.specs = _specs(draft.node_ids, topology, document)
    draft.default_faults = _faults(topology.defaults)
    for number, link in enumerate(topology.links):
        where = document.where("links", number)
        pair = names.link(link.tail, link.head, where)
        if link.tail == link.head:
            continue
        both_ways = _faults(link)
        for direction, one_way in ((pair, link.forward), (pair[::-1], link.backward)):
            for name, value in (both_ways | _faults(one_way)).items():
                if draft.link_faults.setdefault(direction, {}).setdefault(name, value) != value:
                    raise InputError(f"{where}: an earlier link of this pair has another {name}")
        if link.source is not None:
            if pair in draft.link_sources:
                raise InputError(f"{where}: an earlier link of this pair already has a source")
            where = document.where("links", number, "source")
            draft.link_sources[pair] = _source(link.source, where, link=True)
    draft.events = _events(topology, document, names)


def _faults(section: Faults | None) -> dict[str, float]:
    given = ((name, getattr(section, name, None)) for name in _FAULT_KEYS)
    return {name: value for name, value in given if value is not None}


def _specs(node_ids: list[str], topology: Topology, document: Document) -> dict[str, NodeSpec]:
    defaults, plain = topology.defaults, NodeSpec()
    keys: dict[str, str] = {}
    for key in topology.nodes:
        if keys.setdefault(tidy_id(key), key) != key:
            raise InputError(f"{document.where('nodes', key)}: node {quote(key)} is listed twice")
    specs = {}
    ports: dict[tuple[str | None, int], str] = {}
    for node in node_ids if defaults.host or defaults.period or defaults.runtime else keys:
        key = keys.get(node, node)
        own = topology.nodes.get(key) or NodeEntry()
        where = document.where("nodes", key, "source")
        spec = NodeSpec(
            host=own.host or defaults.host,
            address=own.address,
            port=own.port,
            period=own.period or defaults.period,
            runtime=own.runtime or defaults.runtime or plain.runtime,
            source=None if own.source is None else _source(own.source, where, link=False),
        )
        if spec.port:
            holder = ports.setdefault((spec.address or spec.host, spec.port), node)
            if holder != node:
                raise InputError(
                    f"{document.where('nodes', key, 'port')}: node {quote(holder)} already has "
                    f"port {spec.port} on that host"
                )
        if spec != plain:
            specs[node] = spec
    return specs


def _source(given: Mapping[str, Any], where: str, *, link: bool) -> Mapping[str, Any]:
    source = _in_seconds(given)
    try:
        parse_source(source, "source", link=link)
    except ConfigError as error:
        raise InputError(f"{where}: {error}") from None
    return dict(source)


def _in_seconds(value: Any, key: str = "") -> Any:
    """A plain copy, with the durations as the agent's configuration spells them."""
    if isinstance(value, dict):
        # A plug-in's options are its own business, whatever they are called.
        own = key == "options"
        return {name: _in_seconds(part, key if own else name) for name, part in value.items()}
    if isinstance(value, list):
        return [_in_seconds(part, key) for part in value]
    if key in ("silence", "at"):
        # What is not a duration is left for the source's own check to refuse.
        with suppress(ValueError):
            return parse_duration(value, "s")
    return value


def _events(topology: Topology, document: Document, names: _Names) -> tuple[Event, ...]:
    events = []
    for number, entry in enumerate(topology.events):
        action = next(action for action in ACTIONS if getattr(entry, action) is not None)
        target, where = getattr(entry, action), document.where("events", number, action)
        if isinstance(target, str):
            event = Event(at=entry.at, action=action, node=names.node(target, where))
        else:
            node, peer = names.link(target[0], target[1], where)
            event = Event(at=entry.at, action=action, node=node, peer=peer, one_way=entry.one_way)
        events.append(replace(event, every=entry.every))
    for key, settings in topology.nodes.items():
        if duty := settings.duty:
            node, every = names.node(key, document.where("nodes", key)), duty.awake + duty.asleep
            first = duty.awake if duty.start is None else duty.start
            events.append(Event(at=first, action="sleep", node=node, every=every))
            events.append(Event(at=first + duty.asleep, action="wake", node=node, every=every))
    return tuple(sorted(events, key=lambda event: event.at))
