"""The `sensing` section of a node's configuration, and the `source` entries of a topology."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Annotated, Any, Literal

from syncmesh_agent.config.section import (
    ConfigError,
    Port,
    Text,
    at,
    entries_of,
    read_section,
    within,
)
from syncmesh_agent.solver.setup import NodeSetup

ClockName = Literal["system", "free", "monotonic", "boottime"]
DEVICE_KINDS = ("serial", "command", "mqtt", "plugin")

# Filters square these, and must not overflow.
_Number = Annotated[float, within(-1e18, 1e18)]
_Size = Annotated[float, within(0, 1e18)]
_Sigma = Annotated[float, within(1e-18, 1e18)]
Seconds = Annotated[float, within(1e-3, 86_400)]


def _host(text: str) -> str:
    if text == "*":
        return text
    try:
        return str(ip_address(text.strip("[]")))
    except ValueError:
        raise ValueError(f"expected an IP address of this host, or *, got {text[:40]!r}") from None


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    at: _Number
    """Seconds after the emulation's epoch."""
    size: _Number


@dataclass(frozen=True, slots=True, kw_only=True)
class Emulation:
    """A node's hidden state, by coordinate. For a clock: its distance from the system clock."""

    offset: tuple[_Number, ...] = ()
    drift: tuple[_Number, ...] = ()
    """Change per second."""
    wander: _Size = 0.0
    """The RMS of slow changes in the drift."""
    walk: _Size = 0.0
    """The standard deviation of a random step that the drift takes each second."""
    steps: tuple[Step, ...] = ()
    epoch: _Size = 0.0
    """The Unix time at which `offset` holds."""
    seed: Annotated[int, within(0, 2**53)] = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Device:
    """Something that speaks the line protocol. Exactly one of the first four keys is set."""

    serial: Text | None = None
    command: tuple[Text, ...] = ()
    mqtt: Text | None = None
    """The topic to read."""
    plugin: Text | None = None
    folder: Text = "."
    """Where a command runs, and where this source's relative paths start."""
    baud: Annotated[int, within(1, 1e8)] = 115_200
    broker: Text | None = None
    username: Text | None = None
    password_file: Text | None = None
    ca_file: Text | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """Handed to the plug-in."""
    peer: Text | None = None
    """Set for a link's source, whose lines need not name the neighbour."""
    state: bool = False
    """The device gives this node's own state, for emulated links, and not differences."""
    sigma: _Sigma | None = None
    """For lines that state no uncertainty."""
    silence: Seconds = 5.0
    """Seconds without a good line before the device is reported and its values are withdrawn."""
    corrections: bool = False
    """Write each new offset back to the device."""

    def __post_init__(self) -> None:
        if sum(bool(getattr(self, kind)) for kind in DEVICE_KINDS) != 1:
            raise ConfigError(f"give exactly one of {', '.join(DEVICE_KINDS)}")
        if self.mqtt and not self.broker:
            raise ConfigError("an mqtt source needs 'broker', such as mqtt://127.0.0.1:1883")
        if self.broker and "@" in self.broker:
            raise ConfigError("give the login as 'username' and 'password_file', not in the URL")
        if self.password_file and not self.username:
            raise ConfigError("'password_file' needs a 'username'")
        if self.mqtt and ("+" in self.mqtt or "#" in self.mqtt):
            raise ConfigError(f"the topic {self.mqtt!r} must not hold a wildcard")

    @property
    def name(self) -> str:
        if self.command:
            return f"command {' '.join(self.command)}"
        return next(f"{kind} {getattr(self, kind)}" for kind in DEVICE_KINDS if getattr(self, kind))


@dataclass(frozen=True, slots=True, kw_only=True)
class SensingConfig:
    clock: ClockName | None = None
    """The clock to measure. None: `free` when feeding chrony, and otherwise `system`."""
    probe: tuple[Text, ...] | None = None
    """The neighbours to probe. None: all of them in the clock space, and otherwise none."""
    probe_port: Port = 0
    interval: Seconds = 0.125
    """Seconds between probes; with `accuracy`, the least."""
    accuracy: _Sigma | None = None
    """Probe only as often as it takes to keep the noise of the offset under this many seconds."""
    window: Seconds = 30.0
    """The longest stretch of a device's samples that an estimate rests on, in seconds."""
    stability: _Size | None = None
    """The least random walk that the drift is assumed to take, per root second."""
    probation: _Size = 300.0
    """Seconds for which a returning reference that contradicts the network is not followed."""
    sources: tuple[Device, ...] = ()
    emulation: Emulation | None = None
    emulated_links: Mapping[str, tuple[_Sigma, ...]] = field(default_factory=dict)
    """Links measured as the difference of both ends' states, plus noise of these sigmas."""
    state_file: Text | None = None
    stream: Text | None = None
    """A JSON Lines file, or `-` for standard output."""
    socket: Text | None = None
    metrics_port: Port | None = None
    metrics_address: Annotated[Text, _host] = "127.0.0.1"
    """`*` is every interface."""
    chrony: Text | None = None
    """The path in chronyd's `refclock SOCK` line."""


def check_fit(config: SensingConfig, setup: NodeSetup) -> None:
    """Refuse a section that does not suit the node's space and neighbours."""
    space = setup.space
    peers = [*(config.probe or ()), *config.emulated_links]
    for peer in peers + [device.peer for device in config.sources if device.peer]:
        if peer not in setup.links:
            raise ConfigError(f"sensing: {peer!r} is not a neighbour")
    if not space.timed and (config.probe or config.chrony or config.clock or config.accuracy):
        raise ConfigError(
            f"sensing: probe, clock, chrony and accuracy are for clocks, not for {space.name}"
        )
    if space.timed and (config.emulated_links or any(device.state for device in config.sources)):
        raise ConfigError("sensing: clocks have no emulated links or `state`: they are probed")
    if config.emulation and config.emulation.walk and not config.emulation.epoch:
        raise ConfigError("sensing: an emulated `walk` needs the `epoch` at which it starts")
    if not space.commutes and any(device.state for device in config.sources):
        raise ConfigError(f"sensing: in {space.name} a device gives relative poses, and no `state`")
    emulation = config.emulation or Emulation()
    vectors = [
        ("offset", emulation.offset or space.identity[: space.value_size], space.value_size),
        ("drift", emulation.drift or (0.0,) * space.measured, space.measured),
        *(("sigma", sigma, space.measured) for sigma in config.emulated_links.values()),
    ]
    for noun, vector, size in vectors:
        if len(vector) != size:
            raise ConfigError(
                f"sensing: an emulated {noun} in the space {space.name} has "
                f"{size} number(s), not {len(vector)}"
            )
    if emulation.offset:
        with at("sensing"):
            space.normalise(emulation.offset)


def emulates(config: SensingConfig, setup: NodeSetup) -> bool:
    """A hidden state that is no clock's is read only through emulated links."""
    return bool(config.emulated_links or (config.emulation and setup.space.timed))


def parse_sensing(value: object) -> SensingConfig:
    """Read a `sensing` section. Raises ConfigError."""
    with at("sensing"):
        return read_section(SensingConfig, value)


@dataclass(frozen=True, slots=True, kw_only=True)
class _NodeSource:
    emulated: Emulation = Emulation()
    clock: ClockName | None = None


def parse_source(
    value: object, where: str = "source", *, link: bool = False
) -> Device | Emulation | ClockName:
    """Read a topology's `source`: a device or, on a node, `emulated` or `clock`."""
    with at(where):
        given = entries_of(value)
        if "peer" in given:
            raise ConfigError("to measure one neighbour, put the source on that link")
        for key in given.keys() & {"emulated", "clock"}:
            if link or len(given) > 1 or given[key] is None:
                raise ConfigError(f"{key!r} stands alone, with a value, and on a node")
            source = read_section(_NodeSource, given)
            return source.clock or source.emulated
        device = read_section(Device, given)
        if link and device.state:
            raise ConfigError("a link has no state: put this source on a node")
        return device
