"""The result as JSON."""

import json
import re
from collections.abc import Collection, Iterable
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

import pydantic_core

from syncmesh.errors import InputError
from syncmesh.memory import no_collections
from syncmesh.results.content import LinkResult, NodeResult, ResultContent, Vector
from syncmesh_agent.spaces.space import Space

FORMAT = 1

Content = TypeVar("Content", bound=ResultContent)

_LINK_KEYS = {"source": "from", "target": "to"}
# Other fields of a node or a link are left out when null, which keeps large files small.
_ALWAYS = {"offset", "sigma", "pid", "residual", "standardised"}
# Later additions to the format are written only when set, so an older file is saved as it was read.
_IF_SET = {"unit", "time_unit", "sigma_factor", "rescaled_by"}


def _members(record: Any) -> dict[str, object]:
    values = ((field.name, getattr(record, field.name)) for field in fields(record))
    return {name: value for name, value in values if value is not None or name not in _IF_SET}


_encode = json.JSONEncoder(allow_nan=False, default=_members).encode


def to_json(result: ResultContent) -> str:
    """One line for each node and each link, so that the file reads well and greps well."""
    lines = [f'"format": {FORMAT}'] + [
        f'"{name}": {_encode(value)}'
        for name, value in _members(result).items()
        if name not in ("nodes", "links", "history")
    ]
    with no_collections():
        records = _lines(_records(result.nodes.values(), NodeResult))
        nodes = list(map("{}: {}".format, map(_encode, result.nodes), records))
        links = _lines(_records(result.links, LinkResult))
    lines += [f'"nodes": {{{_block(nodes, 2)}}}', f'"links": [{_block(links, 2)}]']
    return f"{{{_block(lines, 1)}}}\n"


def read_json(path: Path, kind: type[Content]) -> Content:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON result, as `--out F.json` saves: {error}") from None
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} is not a syncmesh result: it has no `format` number")
    if version > FORMAT:
        raise InputError(
            f"{path} has result format {version}, and this syncmesh reads up to {FORMAT}: upgrade"
        )
    result = _validate(content | {"history": None}, path, kind)
    _check_agreement(result, path)
    return result


def _records(
    items: Collection[object], kind: type[NodeResult | LinkResult]
) -> list[dict[str, Any]]:
    """Filled a field at a time, which is faster than testing every field of every item."""
    records: list[dict[str, Any]] = [{} for _ in items]
    for field in fields(kind):
        key = _LINK_KEYS.get(field.name, field.name)
        always = key in _ALWAYS
        for record, value in zip(records, map(attrgetter(field.name), items), strict=True):
            if always or value is not None:
                record[key] = value
    return records


def _lines(records: list[dict[str, Any]]) -> list[str]:
    """Each record as JSON. Pydantic's encoder writes floats five times faster than `json` does."""
    if not records:
        return []
    text = pydantic_core.to_json(records, inf_nan_mode="null")[1:-1].decode()
    if not text.isascii():
        # A script may open the file in any code page.
        text = re.sub(r"[^\0-\x7f]+", lambda found: _encode(found[0])[1:-1], text)
    # A quotation mark inside a string is escaped, so this is found only where a record begins.
    opening = '{"' + next(iter(records[0]))
    return text.replace(f"}},{opening}", f"}}\n{opening}").split("\n")


def _block(lines: list[str], depth: int) -> str:
    indent = "\n" + "  " * depth
    return indent + f",{indent}".join(lines) + indent[:-2] if lines else ""


def _validate(content: dict[str, Any], path: Path, kind: type[Content]) -> Content:
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    config = ConfigDict(
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        alias_generator=lambda name: _LINK_KEYS.get(name, name),
    )
    # Pydantic takes a configuration for a container of dataclasses, but not for a bare one.
    adapter = TypeAdapter(list[kind], config=config)  # type: ignore[valid-type]
    try:
        return adapter.validate_python([content])[0]
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"][1:]))
        raise InputError(f"{path}: {place}: {first['msg']}") from None


def _check_sizes(vectors: Iterable[tuple[Vector | None, int]], owner: str) -> None:
    for vector, size in vectors:
        if vector is not None and len(vector) != size:
            raise InputError(f"{owner} does not have {size} coordinates")


def _check_agreement(result: ResultContent, path: Path) -> None:
    try:
        space = Space.parse(result.space)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not result.nodes:
        raise InputError(f"{path} has no nodes. {result.verdict}".strip())
    for name, node in result.nodes.items():
        sized = (node.offset, space.size), (node.sigma, space.dimension), (node.truth, space.size)
        _check_sizes(sized, f"{path}: node {name!r}")
    for name, series in (result.live or {}).get("history", {}).items():
        lists = series["time"], series["state"], series["offset"], series["sigma"], series["error"]
        if len({len(one) for one in lists}) > 1 or min(series["time"], default=0) < 0:
            raise InputError(
                f"{path}: live.history.{name} needs one entry for each time, from 0 on"
            )
    if (tracking := (result.live or {}).get("tracking")) is not None:
        errors = {"rms_error", "worst_error", "covered"}
        if missing := {"reads", "available", *(errors if errors & set(tracking) else ())} - set(
            tracking
        ):
            raise InputError(f"{path}: live.tracking has no {min(missing)}")
    for link in result.links:
        if link.value or link.weight:
            sized_link = (link.value or (), space.value_size), (link.weight or (), space.measured)
            _check_sizes(sized_link, f"{path}: the link from {link.source!r} to {link.target!r}")
        for end in (link.source, link.target):
            if end not in result.nodes:
                raise InputError(f"{path}: a link names {end!r}, which is not among the nodes")
