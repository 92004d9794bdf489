"""From a method's name to its class: built in, an entry point, or a class in a user's file."""

import linecache
import sys
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import ModuleType

from syncmesh_agent.methods import BUILT_IN
from syncmesh_agent.solver.method import Method
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Space

ENTRY_POINTS = "syncmesh.methods"

_given: dict[str, type[Method]] = {}


def method_of(settings: Settings) -> type[Method]:
    """A ValueError says what is wrong with the name or the file."""
    name = settings.method
    return BUILT_IN.get(name) or _given.get(name) or _load(name, settings.method_source)


def name_for_this_process(method: type[Method]) -> str:
    """Lets simulated agents run a class that has no file."""
    name = method.__name__
    while name in BUILT_IN or _given.setdefault(name, method) is not method:
        name += "'"
    return name


def with_source(settings: Settings, folder: Path = Path()) -> Settings:
    """With the text of the method's file in place of its path, which differs from host to host."""
    file, _, kind = settings.method.rpartition(":")
    if not file or settings.method_source is not None:
        return settings
    from tokenize import open as open_source

    try:
        with open_source(folder / Path(file).expanduser()) as stream:
            source = stream.read()
    except (OSError, SyntaxError, ValueError) as error:
        raise ValueError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None
    return replace(settings, method=f"{Path(file).name}:{kind}", method_source=source)


def check_method(settings: Settings, space: Space) -> None:
    method = method_of(settings)
    if needed := method.needs(space):
        raise ValueError(f"{settings.method} is for {needed}, not for {space.name}")
    known = method.options()
    for name in settings.method_options:
        if name not in known:
            listed = ", ".join(known) or "none"
            raise ValueError(f"{settings.method} has no option {name!r}; it has {listed}")


@cache
def _load(name: str, source: str | None) -> type[Method]:
    file, _, kind = name.rpartition(":")
    if source is None:
        found = _entry_point(name)
    elif (found := getattr(_execute(file, source), kind, None)) is None:
        raise ValueError(f"{file} defines no {kind!r}")
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise ValueError(f"{name} is not a subclass of syncmesh_agent.methods.Method")
    if found.step is Method.step:
        raise ValueError(f"{name} has no step method")
    return found


def _entry_point(name: str) -> object:
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        names = ", ".join([*BUILT_IN, *sorted(installed.names)])
        raise ValueError(f"unknown method {name!r}: use {names} or FILE.py:CLASS")
    try:
        return installed[name].load()
    except Exception as error:
        raise ValueError(f"cannot load {name}: {type(error).__name__}: {error}") from None


def _execute(file: str, source: str) -> ModuleType:
    module = ModuleType(f"syncmesh_method_{zlib.crc32(source.encode()):08x}")
    sys.modules[module.__name__] = module
    # So that a traceback shows the lines on a host that does not have the file.
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    try:
        exec(compile(source, file, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise ValueError(describe_bug(error, file)) from None
    return module


def describe_bug(error: BaseException, file: str = "") -> str:
    """In one line, with the deepest place in that file, or else the deepest of all."""
    from traceback import extract_tb

    frames = extract_tb(error.__traceback__)
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frame = ([one for one in frames if one.filename == file] or frames)[-1]
    return f"{Path(frame.filename).name}, line {frame.lineno}: {type(error).__name__}: {error}"
