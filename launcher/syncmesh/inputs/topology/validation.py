"""Check a YAML document against the schema, and word the first fault for a person."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from syncmesh.errors import InputError
from syncmesh.inputs.topology import schema
from syncmesh.inputs.topology.document import Document, Items, Map
from syncmesh.network.wording import quote, suggestion

_SECTIONS: dict[str, type[schema.Entry]] = {
    "defaults": schema.Defaults,
    "nodes": schema.NodeEntry,
    "links": schema.LinkEntry,
    "events": schema.TimedEvent,
}
_EXPECTED = {
    "model_type": "keys and values",
    "dict_type": "keys and values",
    "list_type": "a list",
    "string_type": "one word or text",
}


def validate_document(document: Document) -> schema.Topology:
    root = document.root
    if not isinstance(root, Map):
        raise InputError(f"{document.origin}: a topology has keys such as nodes and links")
    version = root.get("format")
    if isinstance(version, str) and version.isdecimal() and float(version) > schema.FORMAT:
        raise InputError(
            f"{document.where('format')}: format {version[:20]} needs a newer syncmesh; "
            f"this one reads format {schema.FORMAT}"
        )
    if isinstance(root.get("nodes"), Items):
        root["nodes"] = _by_id(document)
    try:
        return schema.Topology.model_validate(root)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing, and the misspelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{document.where(*first['loc'])}: {_describe(first)}") from None


def _by_id(document: Document) -> Map:
    """Nodes may be a list, of ids or of mappings with an `id`."""
    listed, nodes = document.root["nodes"], Map()
    for number, entry in enumerate(listed):
        settings = Map()
        if isinstance(entry, Map):
            settings.update(entry)
            settings.lines = entry.lines
            entry = settings.pop("id", None)
        where = document.where("nodes", number)
        if not isinstance(entry, str):
            raise InputError(f"{where}: a node in a list is an id, or has the key 'id'")
        if entry in nodes:
            raise InputError(f"{where}: node {quote(entry)} is listed twice")
        nodes[entry], nodes.lines[entry] = settings, listed.lines[number]
    return nodes


def _describe(fault: ErrorDetails) -> str:
    location, kind = fault["loc"], fault["type"]
    key = next(step for step in reversed(location) if isinstance(step, str))
    if kind == "extra_forbidden":
        section = _SECTIONS[str(location[0])] if len(location) > 1 else schema.Topology
        fields = (schema.Faults if len(location) > 3 else section).model_fields
        known = [field.alias or name for name, field in fields.items()]
        return f"unknown key {quote(key)}{suggestion(key, known) or '; use ' + ', '.join(known)}"
    if kind == "missing":
        return f"{quote(key)} is missing"
    name = key if key.isidentifier() else quote(key)
    if kind in _EXPECTED:
        return f"{name}: expected {_EXPECTED[kind]}"
    cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    cause = cause.replace(" after validation", "")
    return f"{name} {cause}" if cause.startswith(("is ", "should ")) else f"{name}: {cause}"
