"""YAML as mappings, lists and text, with line numbers.

It is built from the parser's events, so no scalar is resolved (`007` and `no` stay as typed), no
tag constructs anything, and nesting and aliases are counted before they cost memory.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from syncmesh.errors import InputError
from syncmesh.inputs.decoding import line_at
from syncmesh.inputs.limits import MAX_ALIASED_VALUES, MAX_NESTING, MAX_YAML_VALUES, check_limit
from syncmesh.network.wording import quote

_CONTROL = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x84\x86-\x9f]")


class Map(dict[str, Any]):
    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


class Items(list[Any]):
    def __init__(self) -> None:
        self.lines: list[int] = []


@dataclass(frozen=True, slots=True)
class Document:
    origin: str
    root: Any

    def where(self, *location: str | int) -> str:
        """The place of a value, or of the nearest thing around it that exists."""
        value, line = self.root, None
        with suppress(LookupError, TypeError, AttributeError):
            for step in location:
                value, line = value[step], value.lines[step]
        return self.origin if line is None else f"{self.origin}, line {line}"


def parse_document(text: str, origin: str) -> Document:
    try:
        try:
            return _Builder(YAML(typ="safe").parse(text), origin).document()
        except MarkedYAMLError as error:
            # The C parser is far quicker, but does not know these two forms of YAML 1.2.
            if not re.search(r"unexpected ':'|escape", error.problem or ""):
                raise
            return _Builder(YAML(typ="safe", pure=True).parse(text), origin).document()
    except MarkedYAMLError as error:
        line = error.problem_mark.line + 1
        raise InputError(f"{origin}, line {line}: bad YAML: {_cause(error, text)}") from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        control = _CONTROL.search(text)
        where = f"{origin}, line {line_at(text, control.start())}" if control else origin
        raise InputError(f"{where}: bad YAML: {str(error).splitlines()[0]}") from None


def _cause(error: MarkedYAMLError, text: str) -> str:
    """The parser's words, unless a character that looks like a space is the likely cause."""
    line = error.problem_mark.line
    nearby = "\n".join(text.split("\n", line + 1)[max(0, line - 1) : line + 1])
    if re.search(r"^ *\t", nearby, re.MULTILINE):
        return "indent with spaces, not tabs"
    if "\xa0" in nearby:
        return "there is a no-break space on or just above this line; type a plain space"
    start = f" from line {error.context_mark.line + 1}" if error.context_mark else ""
    return f"{error.problem} {error.context or ''}{start}".strip()


class _Builder:
    def __init__(self, stream: Iterator[Any], origin: str) -> None:
        self._events = stream
        self._origin = origin
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        """Each anchor's value, how many values it holds, and how deep they go."""
        self._count = 0
        self._aliased = 0
        self._deepest = 0

    def document(self) -> Document:
        root = None
        for event in self._events:
            if isinstance(event, events.NodeEvent) and (value := self._value(event, 0)) != "":
                if root is not None:
                    raise self._error(event, "a second YAML document; keep one in a file")
                root = value
        return Document(self._origin, root)

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._origin}, line {event.start_mark.line + 1}: {cause}")

    def _reach(self, event: Any, depth: int) -> None:
        self._deepest = max(self._deepest, depth)
        if depth > MAX_NESTING:
            raise self._error(event, f"nested more than {MAX_NESTING} deep")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, events.AliasEvent):
            return self._alias(event, depth)
        count, deepest = self._count, self._deepest
        self._count += 1
        check_limit(self._origin, self._count, MAX_YAML_VALUES, "values so far")
        self._deepest = 0
        self._reach(event, depth)
        if isinstance(event, events.ScalarEvent):
            value = event.value
            # A long text counts for more, since each use of it is checked and copied.
            self._count += len(value) // 100
        elif isinstance(event, events.SequenceStartEvent):
            value = self._items(depth + 1)
        else:
            value = self._map(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"alias {quote(event.anchor)} has no finished anchor above it")
        value, size, height = self._anchors[event.anchor]
        self._reach(event, depth + height)
        self._count += size
        self._aliased += size
        where = f"{self._origin}, line {event.start_mark.line + 1}"
        check_limit(where, self._aliased, MAX_ALIASED_VALUES, "values behind aliases")
        return value

    def _items(self, depth: int) -> Items:
        items = Items()
        while not isinstance(event := next(self._events), events.SequenceEndEvent):
            items.lines.append(event.start_mark.line + 1)
            items.append(self._value(event, depth))
        return items

    def _map(self, depth: int) -> Map:
        mapping = Map()
        merged: list[Any] = []
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if not isinstance(key, str):
                raise self._error(event, "a key must be text")
            if key in mapping:
                first = mapping.lines[key]
                raise self._error(event, f"key {quote(key)} is already on line {first}")
            if key == "<<" and not getattr(event, "style", None):
                merged += value if isinstance(value, Items) else [value]
                if not all(isinstance(other, Map) for other in merged):
                    raise self._error(event, "'<<' merges mappings only")
            else:
                mapping[key], mapping.lines[key] = value, event.start_mark.line + 1
        for other in merged:
            for key in other:
                mapping.setdefault(key, other[key])
                mapping.lines.setdefault(key, other.lines[key])
        return mapping
