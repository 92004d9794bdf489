"""Requests to a node and reports from it, as JSON. They travel on a socket or through pipes."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from syncmesh_agent.protocol.node_report import NodeReport

Message = dict[str, Any]

_REPORT_FIELDS = tuple(part.name for part in fields(NodeReport))


class RequestError(ValueError):
    """A request that the node cannot carry out."""


def encode(message: Mapping[str, Any]) -> bytes:
    """One line of ASCII."""
    return json.dumps(message, separators=(",", ":")).encode() + b"\n"


def report_to_json(report: NodeReport) -> Message:
    return {name: getattr(report, name) for name in _REPORT_FIELDS}


def report_from_json(content: Mapping[str, Any]) -> NodeReport:
    """Fields that a newer agent has added are ignored."""
    return NodeReport(**{key: _frozen(content[key]) for key in _REPORT_FIELDS if key in content})


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(part) for key, part in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
