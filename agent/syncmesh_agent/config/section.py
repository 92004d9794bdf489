"""Reads JSON into dataclasses by their annotations, with errors that name the key, and back.

A field is its option's only declaration: name, type, default and limits. Types are `bool`, `int`,
`float`, `str`, `Path`, a `Literal`, `X | None`, `tuple[X, ...]`, `Mapping[str, X]`, a dataclass,
and a class with `parse(text)`. `Annotated[X, check]` passes the value through `check`; that and
`__post_init__` may raise ValueError.
"""

import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import MISSING, Field, fields, is_dataclass
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

_T = TypeVar("_T")


class ConfigError(ValueError):
    """A node's configuration is wrong or cannot be met. The message names the key and the cause."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(f"{place}: {cause}" if place else cause)
        self.cause, self.place = cause, place


@contextmanager
def at(key: str) -> Iterator[None]:
    """Blame a ValueError on this key, or on a place below it."""
    try:
        yield
    except ConfigError as error:
        dot = "." if error.place[:1] not in ("", "[") else ""
        raise ConfigError(error.cause, f"{key}{dot}{error.place}") from None
    except ValueError as error:
        raise ConfigError(str(error), key) from None


def within(least: float, most: float = math.inf) -> Callable[[float], float]:
    def check(number: float) -> float:
        if not least <= number <= most:
            span = (
                f"from {least:.10g} to {most:.10g}" if most < math.inf else f"of {least:g} or more"
            )
            raise ValueError(f"expected a number {span}, got {number}")
        return number

    return check


def above_zero(number: float) -> float:
    if number <= 0:
        raise ValueError(f"expected a number above 0, got {number:g}")
    return number


def _filled(text: str) -> str:
    if not text or "\0" in text:
        raise ValueError(f"expected text, got {_show(text)}")
    return text


Positive = Annotated[float, above_zero]
NotNegative = Annotated[float, within(0)]
Probability = Annotated[float, within(0, 1)]
Count = Annotated[int, above_zero]
Port = Annotated[int, within(0, 65_535)]
Text = Annotated[str, _filled]
"""Fit for a path or a command: not empty, and with no NUL."""


def read_section(kind: type[_T], content: object, folder: Path = Path(), **given: object) -> _T:
    """`given` sets fields that are not the user's. Relative paths start at `folder`."""
    [entries] = divide(content, kind, without=given)
    for key, field in _fields(kind).items():
        if key in entries:
            with at(key):
                given[field.name] = _read(field.type, entries[key], folder)
        elif key not in given and field.default is field.default_factory is MISSING:
            raise ConfigError(f"{key!r} is missing")
    return kind(**given)


def divide(content: object, *kinds: type, without: Collection[str] = ()) -> list[dict[str, Any]]:
    """The entries of one object that several dataclasses share. A null is a missing key."""
    entries = entries_of(content)
    known = [key for kind in kinds for key in _fields(kind) if key not in without]
    for key in entries:
        if key not in known:
            raise ConfigError(f"unknown key {key!r}; {_suggest(key, known)}")
    return [
        {key: entries[key] for key in _fields(kind) if entries.get(key) is not None}
        for kind in kinds
    ]


def entries_of(content: object) -> Mapping[str, Any]:
    if not isinstance(content, Mapping):
        raise ConfigError(f"expected keys and values, got {_show(content)}")
    return {str(_scalar(str, key)): value for key, value in content.items()}


def to_mapping(value: Any) -> Any:
    """The JSON that reads back as `value`. Defaults are left out, for older agents' sake."""
    if is_dataclass(value):
        return {
            key: to_mapping(part)
            for key, field in _fields(type(value)).items()
            if (part := getattr(value, field.name))
            != (field.default if field.default_factory is MISSING else field.default_factory())
        }
    if isinstance(value, Mapping):
        return {key: to_mapping(part) for key, part in value.items()}
    if isinstance(value, tuple):
        return [to_mapping(part) for part in value]
    return str(value) if isinstance(value, Path) else value


def _fields(kind: Any) -> dict[str, Field[Any]]:
    """By key. The field `from_` has the key `from`."""
    return {field.name.rstrip("_"): field for field in fields(kind) if field.init}


def _read(kind: Any, value: Any, folder: Path) -> Any:
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return _read(inner[0], value, folder)
    if origin is Annotated:
        value = _read(inner[0], value, folder)
        for check in inner[1:]:
            value = check(value)
        return value
    if origin is Literal:
        if value not in inner:
            raise ValueError(f"expected one of {', '.join(inner)}, got {_show(value)}")
        return value
    if origin is tuple:
        return _sequence(inner[0], value, folder)
    if origin is Mapping:
        table = {}
        for key, part in entries_of(value).items():
            with at(key):
                table[key] = _read(inner[1], part, folder)
        return table
    if kind is Path:
        return folder / _read(Text, value, folder)
    if hasattr(kind, "parse"):
        return kind.parse(_scalar(str, value))
    if kind in (bool, int, float, str):
        return _scalar(kind, value)
    return value if kind in (Any, object) else read_section(kind, value, folder)


def _sequence(kind: Any, value: Any, folder: Path) -> tuple[Any, ...]:
    """Numbers may also be one alone, or a matrix's rows."""
    numeric = float in (kind, *get_args(kind)[:1]) and get_origin(kind) is not tuple
    if not isinstance(value, list | tuple):
        if not numeric:
            raise ValueError(f"expected a list, got {_show(value)}")
        return (_read(kind, value, folder),)
    items = []
    for place, item in enumerate(value):
        with at(f"[{place}]"):
            row = item if numeric and isinstance(item, list | tuple) else [item]
            items += [_read(kind, part, folder) for part in row]
    return tuple(items)


def _scalar(kind: type, value: Any) -> object:
    """Numbers and flags may come as text, because a topology file keeps its scalars as typed."""
    if kind is str:
        if not isinstance(value, str):
            raise ValueError(f"expected text in quotes, got {_show(value)}")
        if value.encode(errors="replace").decode() != value:
            raise ValueError("is not valid Unicode")
        return value
    if kind is bool:
        if value not in (True, False, "true", "false"):
            raise ValueError(f"expected true or false, got {_show(value)}")
        return value in (True, "true")
    if kind is type(value) is int:
        return value
    with suppress(TypeError, ValueError, OverflowError):
        number = float(value)
        if abs(number) <= 1e308 and kind(number) == number and not isinstance(value, bool):
            return kind(number)
    raise ValueError(
        f"expected a {'whole' if kind is int else 'finite'} number, got {_show(value)}"
    )


def _show(value: object) -> str:
    """Containers are not spelled out: they may hold a secret."""
    if isinstance(value, Mapping | list | tuple):
        return "an object" if isinstance(value, Mapping) else "a list"
    return json.dumps(value, default=str)[:40]


def _suggest(key: str, known: Collection[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(key, known, 1)
    return f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}"
