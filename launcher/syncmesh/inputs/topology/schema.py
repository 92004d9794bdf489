"""What a topology file may hold. The published JSON Schema is made from these models.

Every scalar arrives as the text that was typed, and is converted here.
"""

from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    FailFast,
    Field,
    WithJsonSchema,
    model_validator,
)

from syncmesh.inputs.ids import tidy_id
from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.inputs.tables.cells import parse_number
from syncmesh.inputs.units import DURATION, parse_duration, shown_unit, unit_named
from syncmesh.network import Noise
from syncmesh.network.model import Action, Runtime
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.space import MAX_DIMENSION, Space

FORMAT = 1
ACTIONS: tuple[Action, ...] = get_args(Action)
_SHORTEST_CYCLE = 0.01


def _number(given: Any) -> float:
    if not isinstance(given, str):
        raise ValueError("must be one number")
    if "," in given:
        raise ValueError(
            f"{quote(given)} is not a number; use a decimal point, and [1, 2] for lists"
        )
    return parse_number(given)


def _listed(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


def _space(name: str) -> str:
    return Space.parse(name).name


def _unit(text: str) -> str:
    if not shown_unit(text):
        raise ValueError(f"{quote(text)} is not the symbol of a unit, such as m or mGal")
    return unit_named(text) or text


def _host(name: str) -> str:
    # A host becomes an argument of ssh, and a part of file names.
    if not name or name[0] == "-" or " " in name or not name.isprintable():
        raise ValueError(f"{quote(name)} is not a host name or an address")
    return name


def _node(given: Any) -> Any:
    return {} if given in ("", "~", "null") else given


def _link(given: Any) -> Any:
    if isinstance(given, list) and len(given) == 2:
        return {"from": given[0], "to": given[1]}
    if not isinstance(given, dict):
        raise ValueError("must be [A, B] or {from: A, to: B, ...}")
    return given


# An editor resolves `007` or `no` before it checks the schema, so text may look like anything.
_ANY_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean", "null"]})
Text = Annotated[str, _ANY_SCALAR]
Id = Annotated[str, AfterValidator(tidy_id), _ANY_SCALAR]
Host = Annotated[str, AfterValidator(_host)]
Number = Annotated[float, BeforeValidator(_number)]
Chance = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Coordinate = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE), BeforeValidator(_number)]
Row = Annotated[list[Number], Field(min_length=1, max_length=MAX_DIMENSION)]
Vector = Annotated[Row, BeforeValidator(_listed, json_schema_input_type=float | Row)]
Duration = Annotated[
    float,
    BeforeValidator(parse_duration),
    WithJsonSchema({"anyOf": [{"type": "string", "pattern": DURATION}, {"const": 0}]}),
]
Unit = Annotated[str, AfterValidator(_unit)]
Pair = Annotated[list[Id], Field(min_length=2, max_length=2)]


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Faults(Entry):
    """Emulated faults of the messages on a link."""

    loss: Chance | None = None
    """The probability that a message is lost."""
    delay: Duration | None = None
    """How long a message takes, such as 5ms."""
    jitter: Duration | None = None
    """The spread of the delay to either side."""
    queueing: Duration | None = None
    """The mean of a further, exponential delay."""
    repeat: Chance | None = None
    """The probability that a message arrives twice."""
    reorder: Chance | None = None
    """The probability that a message is overtaken by later ones."""


class LinkSettings(Faults):
    sigma: Vector | None = None
    """The measurement's standard deviation, for all coordinates or for each."""
    kappa: Vector | None = None
    """The von Mises concentration, for all phases or for each."""
    cov: Annotated[list[Row], Field(min_length=1)] | None = None
    """The covariance of the real coordinates, row by row."""
    coupling: Number | None = None
    """The bivariate von Mises coupling of two phases."""

    @model_validator(mode="after")
    def _one_covariance(self) -> "LinkSettings":
        if self.cov and any(len(row) != len(self.cov) for row in self.cov):
            raise ValueError("cov must be a square matrix")
        if self.cov and self.sigma:
            raise ValueError("give sigma or cov, not both")
        return self


class NodeSettings(Entry):
    host: Host | None = None
    """An SSH destination, or a name that groups nodes in a deployment."""
    period: Annotated[Duration, Field(gt=0)] | None = None
    """The time between a node's updates on the async schedule."""
    runtime: Runtime | None = None
    """What runs the node's agent. Default: python."""


class Defaults(LinkSettings, NodeSettings):
    """For every node or link that does not say otherwise. Command-line options override these."""


class Duty(Entry):
    """A node that is awake from the start, then sleeps and wakes in turn."""

    awake: Annotated[Duration, Field(ge=_SHORTEST_CYCLE)]
    asleep: Annotated[Duration, Field(ge=_SHORTEST_CYCLE)]
    start: Duration | None = None
    """When it first falls asleep. Default: after `awake`."""


class NodeEntry(NodeSettings):
    duty: Duty | None = None
    address: Host | None = None
    """Where neighbours reach the node, if not at its host."""
    port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    """The port to listen on. Default: chosen for the node."""
    position: Annotated[list[Coordinate], Field(min_length=2, max_length=3)] | None = None
    """For drawing, and for the radio range in `design`."""
    fixed: Vector | None = None
    """The node's known offset."""
    fixed_sigma: Vector | None = None
    """How well `fixed` is known, for all coordinates or for each. Default: exactly."""
    truth: Vector | None = None
    """The hidden offset that emulated measurements come from."""
    source: dict[str, Any] | None = None
    """Where the node gets live measurements."""


class NamedNode(NodeEntry):
    id: Id


class LinkEntry(LinkSettings):
    """One measurement of x[to] - x[from], or of the pose of `to` in the frame of `from`."""

    tail: Id = Field(alias="from")
    head: Id = Field(alias="to")
    value: Vector | None = None
    """If no link has one, measurements are emulated."""
    weight: Annotated[Number, Field(ge=1 / MAX_MAGNITUDE, le=MAX_MAGNITUDE)] | None = None
    """A factor on the measurement's weight. With no sigma anywhere, weights are only relative."""
    time: Text | None = None
    """When a clock difference was measured: a number or an ISO date."""
    forward: Faults | None = None
    """Faults of the messages from `from` to `to` only."""
    backward: Faults | None = None
    """Faults of the messages from `to` to `from` only."""
    source: dict[str, Any] | None = None
    """Where `from` gets live measurements of this link."""


class TimedEvent(Entry):
    """Has exactly one of kill, restart, sleep, wake, link_down and link_up."""

    at: Duration
    """The time after all agents are up."""
    every: Annotated[Duration, Field(ge=_SHORTEST_CYCLE)] | None = None
    """The time until it happens again. Default: it happens once."""
    kill: Id | None = None
    restart: Id | None = None
    sleep: Id | None = None
    wake: Id | None = None
    link_down: Pair | None = None
    link_up: Pair | None = None
    one_way: bool = False
    """Only the messages from the link's first node to its second are affected."""

    @model_validator(mode="after")
    def _one_action(self) -> "TimedEvent":
        if sum(getattr(self, action) is not None for action in ACTIONS) != 1:
            raise ValueError(f"give exactly one of {', '.join(ACTIONS)}")
        if self.one_way and not (self.link_down or self.link_up):
            raise ValueError("one_way goes with link_down or link_up")
        return self


AnyLink = Annotated[LinkEntry, BeforeValidator(_link, json_schema_input_type=Pair | LinkEntry)]
Nodes = Annotated[
    dict[str, Annotated[NodeEntry, BeforeValidator(_node)]],
    BeforeValidator(
        _node, json_schema_input_type=dict[str, NodeEntry | None] | list[Id | NamedNode]
    ),
]


class Topology(Entry):
    """A syncmesh network: its nodes, its links and what happens to them."""

    model_config = ConfigDict(title="syncmesh topology")

    format: Annotated[int, Field(ge=1, le=FORMAT)] = FORMAT
    """The version of the file format."""
    name: Text | None = None
    """Default: the file's name."""
    space: Annotated[str, AfterValidator(_space)] | None = None
    """real, phase, clock, a product such as R3, T2 or R2xT1, or SE2, SO3 or SE3."""
    unit: Unit | None = None
    """The unit of real coordinates and their sigmas, such as m."""
    time_unit: Unit | None = None
    """The unit of times that are numbers, such as s or d."""
    angles: Literal["radians", "degrees"] | None = None
    """The unit of phases, their sigmas and fixed phases. Default: radians."""
    base: str | None = None
    """A generator, or a table or graph file beside this one, that supplies nodes and links."""
    reference: Annotated[list[Id], Field(min_length=1)] | Id | None = None
    """Where zero is when no node is fixed: a node, mean, or a list of nodes whose mean is zero."""
    seed: Annotated[int, Field(ge=0)] | None = None
    """Seeds emulated measurements and faults."""
    noise: Noise | None = None
    """The law of emulated phase noise."""
    defaults: Defaults = Field(default_factory=Defaults)
    nodes: Nodes = Field(default_factory=dict)
    """Settings by node id. A node that needs none may be left out."""
    links: Annotated[list[AnyLink], FailFast()] = []
    events: Annotated[list[TimedEvent], FailFast()] = []


def json_schema() -> dict[str, Any]:
    schema = Topology.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        for entry in section["properties"].values():
            entry.pop("title", None)
            # None stands for a key that is left out; a file cannot set a key to null.
            if entry.get("default", "") is None:
                del entry["default"]
                entry["anyOf"].remove({"type": "null"})
                if len(entry["anyOf"]) == 1:
                    entry.update(entry.pop("anyOf")[0])
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
