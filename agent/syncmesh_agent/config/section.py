"""Typed reading of a JSON object, with errors that name the key."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NoReturn, TypeVar, get_args, get_origin

_T = TypeVar("_T")

_NOUNS = {str: "text in quotes", bool: "true or false", int: "a whole number", list: "a list"}


class ConfigError(ValueError):
    """A node's configuration is wrong. The message names the key and the cause."""


class Section:
    """One object of a configuration. A null value is the same as a missing key."""

    def __init__(self, content: object, where: str, known: Collection[str] | None) -> None:
        self._where = where
        if not isinstance(content, dict):
            self.fail("", f"expected an object in braces, got {_show(content)}")
        self.content: dict[str, Any] = content
        for key in content:
            if known is not None and key not in known:
                self.fail("", f"unknown key {key!r}; {_suggest(key, known)}")

    def __contains__(self, key: str) -> bool:
        return self.content.get(key) is not None

    def place(self, key: str) -> str:
        return ".".join(filter(None, (self._where, key)))

    def fail(self, key: str, cause: str) -> NoReturn:
        raise ConfigError(": ".join(filter(None, (self.place(key), cause)))) from None

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self:
                self.fail("", f"{key!r} is missing")

    def child(self, key: str, known: Collection[str] | None) -> "Section":
        return Section(self.content[key] if key in self else {}, self.place(key), known)

    def get(self, key: str, kind: type[_T], default: _T | None = None) -> _T:
        """With no default, the key is required."""
        if key not in self and default is not None:
            return default
        self.require(key)
        value: _T = self._convert(key, self.content[key], kind)
        return value

    def numbers(self, key: str, count: int, *, spread: bool = False) -> tuple[float, ...]:
        """`count` numbers, as a list or a list of rows. With `spread`, one may stand for all."""
        self.require(key)
        given = self.content[key]
        if not isinstance(given, list):
            given = [given] * (count if spread else 1)
        flat = [part for row in given for part in (row if isinstance(row, list) else [row])]
        if len(flat) != count:
            self.fail(key, f"expected {count} number{'s' * (count > 1)}, got {len(flat)}")
        return tuple(self._convert(key, part, float) for part in flat)

    def record(self, key: str, kind: type[_T], rules: "Rules", **defaults: object) -> _T:
        """A dataclass of plain fields. `rules` bounds its numbers, which are otherwise positive."""
        known = {part.name: part for part in fields(kind)}  # type: ignore[arg-type]
        section = self.child(key, known)
        section.require(*(name for name, part in known.items() if part.default is MISSING))
        values = dict(defaults)
        for name in filter(section.__contains__, known):
            value = values[name] = section._convert(name, section.content[name], known[name].type)
            if type(value) in (int, float):
                least, most = rules.get(name, (math.ulp(0), math.inf))
                if not least <= value <= most:
                    span = f"from {least:g} to {most:g}" if name in rules else "above 0"
                    section.fail(name, f"expected a number {span}, got {value}")
        return kind(**values)

    def _convert(self, key: str, value: Any, kind: Any) -> Any:
        if isinstance(kind, UnionType):
            kind = next(option for option in get_args(kind) if option is not NoneType)
        if get_origin(kind) is Literal:
            if value not in get_args(kind):
                self.fail(key, f"expected one of {', '.join(get_args(kind))}, got {_show(value)}")
            return value
        if kind is Path:
            return Path(self._convert(key, value, str))
        if kind is float:
            if type(value) not in (int, float) or not abs(value) <= 1e308:
                self.fail(key, f"expected a finite number, got {_show(value)}")
            return float(value)
        if type(value) is not kind:
            self.fail(key, f"expected {_NOUNS[kind]}, got {_show(value)}")
        if kind is str and value.encode(errors="replace").decode() != value:
            self.fail(key, "is not valid Unicode")
        return value


Rules = Mapping[str, tuple[float, float]]
"""The least and the most that a field may be."""


def _show(value: object) -> str:
    """Containers are not spelled out: they may hold a secret."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    return json.dumps(value)[:40]


def _suggest(key: str, known: Collection[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(key, known, 1)
    return f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}"
