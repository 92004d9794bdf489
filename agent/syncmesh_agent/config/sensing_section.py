"""The `sensing` section of a node's configuration, and the `source` entries of a topology."""

# ruff: noqa: RUF009 (_key only wraps dataclasses.field)

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from typing import Any, Literal, TypeVar, get_args

from syncmesh_agent.solver.setup import NodeSetup

ClockName = Literal["system", "free", "monotonic", "boottime"]
DEVICE_KINDS = ("serial", "command", "mqtt", "plugin")

_T = TypeVar("_T")
_Reader = Callable[[Any, str], Any]


class SensingError(ValueError):
    """A sensing setting is wrong or cannot be met. The message names the key and the cause."""


def _text(value: Any, where: str) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise SensingError(f"{where}: expected text, got {value!r}")
    return value


def _flag(value: Any, where: str) -> bool:
    if value not in (True, False, "true", "false"):
        raise SensingError(f"{where}: expected true or false, got {value!r}")
    return value in (True, "true")


def _number(least: float = -1e18, most: float = 1e18, kind: type = float) -> _Reader:
    """Numbers may come as text, because a topology file keeps its scalars as typed."""

    def read(value: Any, where: str) -> Any:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not least <= number <= most or kind(number) != number:
            noun = "a whole number" if kind is int else "a number"
            raise SensingError(
                f"{where}: expected {noun} from {least:g} to {most:g}, got {value!r}"
            )
        return kind(number)

    return read


def _choice(*names: str) -> _Reader:
    def read(value: Any, where: str) -> Any:
        if value not in names:
            raise SensingError(f"{where}: expected one of {', '.join(names)}, got {value!r}")
        return value

    return read


def _list(item: _Reader, *, bare: bool = False) -> _Reader:
    def read(value: Any, where: str) -> tuple[Any, ...]:
        if isinstance(value, list | tuple):
            return tuple(item(part, f"{where}[{at}]") for at, part in enumerate(value))
        if bare:
            return (item(value, where),)
        raise SensingError(f"{where}: expected a list, got {value!r}")

    return read


def _table(item: _Reader) -> _Reader:
    def read(value: Any, where: str) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise SensingError(f"{where}: expected keys and values, got {value!r}")
        return {_text(key, where): item(part, f"{where}.{key}") for key, part in value.items()}

    return read


_anything = _table(lambda value, where: value)
_positive = _number(1e-18)
_seconds = _number(1e-3, 86_400)
_vector = _list(_number(), bare=True)
_clock_name = _choice(*get_args(ClockName))


def _section(kind: type[_T]) -> Callable[[Any, str], _T]:
    def read(value: Any, where: str) -> _T:
        known = {part.name: part for part in fields(kind)}  # type: ignore[arg-type]
        given = {key: part for key, part in _anything(value, where).items() if part is not None}
        for key in given:
            if key not in known:
                close = difflib.get_close_matches(key, known, 1)
                hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}"
                raise SensingError(f"{where}: unknown key {key!r}; {hint}")
        for key, part in known.items():
            if key not in given and part.default is part.default_factory is MISSING:
                raise SensingError(f"{where}: {key!r} is missing")
        values = {key: known[key].metadata["read"](given[key], f"{where}.{key}") for key in given}
        try:
            return kind(**values)
        except SensingError as error:
            raise SensingError(f"{where}: {error}") from None

    return read


def _key(read: _Reader, default: Any = MISSING) -> Any:
    if default is dict:
        return field(default_factory=dict, metadata={"read": read})
    return field(default=default, metadata={"read": read})


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    at: float = _key(_number())
    """Seconds after the emulation's epoch."""
    size: float = _key(_number())


@dataclass(frozen=True, slots=True, kw_only=True)
class Emulation:
    """A node's hidden state, by coordinate. For a clock: its distance from the system clock."""

    offset: tuple[float, ...] = _key(_vector, ())
    drift: tuple[float, ...] = _key(_vector, ())
    """Change per second."""
    wander: float = _key(_number(0), 0.0)
    """The RMS of slow changes in the drift."""
    walk: float = _key(_number(0), 0.0)
    """The standard deviation of a random step that the drift takes each second."""
    steps: tuple[Step, ...] = _key(_list(_section(Step)), ())
    epoch: float = _key(_number(0), 0.0)
    """The Unix time at which `offset` holds."""
    seed: int = _key(_number(0, 2**53, int), 0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Device:
    """Something that speaks the line protocol. Exactly one of the first four keys is set."""

    serial: str | None = _key(_text, None)
    command: tuple[str, ...] = _key(_list(_text), ())
    mqtt: str | None = _key(_text, None)
    """The topic to read."""
    plugin: str | None = _key(_text, None)
    folder: str = _key(_text, ".")
    """Where a command runs, and where this source's relative paths start."""
    baud: int = _key(_number(1, 1e8, int), 115_200)
    broker: str | None = _key(_text, None)
    username: str | None = _key(_text, None)
    password_file: str | None = _key(_text, None)
    ca_file: str | None = _key(_text, None)
    options: Mapping[str, Any] = _key(_anything, dict)
    """Handed to the plug-in."""
    peer: str | None = _key(_text, None)
    """Set for a link's source, whose lines need not name the neighbour."""
    state: bool = _key(_flag, False)
    """The device gives this node's own state, for emulated links, and not differences."""
    sigma: float | None = _key(_positive, None)
    """For lines that state no uncertainty."""
    silence: float = _key(_seconds, 5.0)
    """Seconds without a good line before the device is reported and its values are withdrawn."""
    corrections: bool = _key(_flag, False)
    """Write each new offset back to the device."""

    def __post_init__(self) -> None:
        if sum(bool(getattr(self, kind)) for kind in DEVICE_KINDS) != 1:
            raise SensingError(f"give exactly one of {', '.join(DEVICE_KINDS)}")
        if self.mqtt and not self.broker:
            raise SensingError("an mqtt source needs 'broker', such as mqtt://127.0.0.1:1883")
        if self.broker and "@" in self.broker:
            raise SensingError("give the login as 'username' and 'password_file', not in the URL")
        if self.password_file and not self.username:
            raise SensingError("'password_file' needs a 'username'")
        if self.mqtt and ("+" in self.mqtt or "#" in self.mqtt):
            raise SensingError(f"the topic {self.mqtt!r} must not hold a wildcard")

    @property
    def name(self) -> str:
        if self.command:
            return f"command {' '.join(self.command)}"
        return next(f"{kind} {getattr(self, kind)}" for kind in DEVICE_KINDS if getattr(self, kind))


@dataclass(frozen=True, slots=True, kw_only=True)
class SensingConfig:
    clock: ClockName | None = _key(_clock_name, None)
    """The clock to measure. None: `free` when feeding chrony, and otherwise `system`."""
    probe: tuple[str, ...] | None = _key(_list(_text), None)
    """The neighbours to probe. None: all of them in the clock space, and otherwise none."""
    probe_port: int = _key(_number(0, 65_535, int), 0)
    interval: float = _key(_seconds, 0.125)
    """Seconds between probes; with `accuracy`, the least."""
    accuracy: float | None = _key(_positive, None)
    """Probe only as often as it takes to keep the noise of the offset under this many seconds."""
    window: float = _key(_seconds, 30.0)
    """The longest stretch of a device's samples that an estimate rests on, in seconds."""
    stability: float | None = _key(_number(0), None)
    """The least random walk that the drift is assumed to take, per root second."""
    probation: float = _key(_number(0), 300.0)
    """Seconds for which a returning reference that contradicts the network is not followed."""
    sources: tuple[Device, ...] = _key(_list(_section(Device)), ())
    emulation: Emulation | None = _key(_section(Emulation), None)
    emulated_links: Mapping[str, tuple[float, ...]] = _key(
        _table(_list(_positive, bare=True)), dict
    )
    """Links measured as the difference of both ends' states, plus noise of these sigmas."""
    state_file: str | None = _key(_text, None)
    stream: str | None = _key(_text, None)
    """A JSON Lines file, or `-` for standard output."""
    socket: str | None = _key(_text, None)
    metrics_port: int | None = _key(_number(0, 65_535, int), None)
    chrony: str | None = _key(_text, None)
    """The path in chronyd's `refclock SOCK` line."""


def check_fit(config: SensingConfig, setup: NodeSetup) -> None:
    """Refuse a section that does not suit the node's space and neighbours."""
    space = setup.space
    peers = [*(config.probe or ()), *config.emulated_links]
    for peer in peers + [device.peer for device in config.sources if device.peer]:
        if peer not in setup.links:
            raise SensingError(f"sensing: {peer!r} is not a neighbour")
    if not space.clock and (config.probe or config.chrony or config.clock or config.accuracy):
        raise SensingError(
            f"sensing: probe, clock, chrony and accuracy are for clocks, not for {space.name}"
        )
    if space.clock and (config.emulated_links or any(device.state for device in config.sources)):
        raise SensingError("sensing: clocks have no emulated links or `state`: they are probed")
    if config.emulation and config.emulation.walk and not config.emulation.epoch:
        raise SensingError("sensing: an emulated `walk` needs the `epoch` at which it starts")
    vectors = list(config.emulated_links.values())
    if config.emulation:
        vectors += filter(None, (config.emulation.offset, config.emulation.drift))
    for vector in vectors:
        if len(vector) != space.measured:
            raise SensingError(
                f"sensing: an emulated offset, drift or sigma in the space {space.name} has "
                f"{space.measured} number(s), not {len(vector)}"
            )


def parse_sensing(value: Any, where: str = "sensing") -> SensingConfig:
    """Read a `sensing` section. Raises SensingError."""
    return _section(SensingConfig)(value, where)


def parse_source(
    value: Any, where: str = "source", *, link: bool = False
) -> Device | Emulation | ClockName:
    """Read a topology's `source`: a device or, on a node, `emulated` or `clock`."""
    given = _anything(value, where)
    if "peer" in given:
        raise SensingError(f"{where}: to measure one neighbour, put the source on that link")
    for key, read in (("emulated", _section(Emulation)), ("clock", _clock_name)):
        if key in given:
            if link or len(given) > 1:
                raise SensingError(f"{where}: {key!r} stands alone, and on a node")
            source: Emulation | ClockName = read(given[key], f"{where}.{key}")
            return source
    device = _section(Device)(given, where)
    if link and device.state:
        raise SensingError(f"{where}: a link has no state: put this source on a node")
    return device


def to_mapping(value: Any) -> Any:
    """The JSON form of any class here, which its parser reads back. Defaults are left out."""
    if is_dataclass(value):
        return {
            part.name: to_mapping(getattr(value, part.name))
            for part in fields(value)
            if getattr(value, part.name) not in (part.default, {})
        }
    if isinstance(value, Mapping):
        return {key: to_mapping(part) for key, part in value.items()}
    return [to_mapping(part) for part in value] if isinstance(value, tuple) else value
