"""What a reader found in a source, before the options are applied and the numbers checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from syncmesh.inputs.units import Units
from syncmesh.network import Noise
from syncmesh.network.model import Event, Floats, Indices, NodeSpec, RowLabels
from syncmesh.network.wording import Place
from syncmesh_agent.spaces.space import Space

RotationForm = Literal["Euler angles", "rotation vector"]
"""Three angles that stand for a quaternion."""


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Arrays with a row for each measurement, or one row for all. NaN means not stated."""

    place: Place
    sigma: Floats | None = None
    """Shape (rows, 1) for all coordinates alike, or a column for each. So is `kappa`."""
    kappa: Floats | None = None
    cov: Floats | None = None
    """Shape (rows, reals, reals)."""
    coupling: Floats | None = None
    """Shape (rows, 1)."""

    def take(self, rows: Indices) -> "Uncertainty":
        arrays = {name: getattr(self, name) for name in ("sigma", "kappa", "cov", "coupling")}
        return Uncertainty(
            place=lambda row: self.place(int(rows[row])),
            **{name: array[rows] for name, array in arrays.items() if array is not None},
        )


@dataclass(frozen=True, slots=True)
class Known:
    """A node's fixed or true offset, as written."""

    node: str
    value: tuple[float, ...]
    where: str
    units: tuple[str | None, ...] = ()
    """Of each coordinate, where they are not those of the measurements."""
    sigma: tuple[float, ...] = ()
    """For all coordinates alike, or for each. Empty if the value is exact."""
    sigma_units: tuple[str | None, ...] = ()
    rotation_form: RotationForm | None = None


@dataclass(kw_only=True)
class Draft:
    origin: str
    """The source as the user named it."""
    name: str
    node_ids: list[str]
    tails: Indices
    heads: Indices
    stated: Uncertainty
    """Each row's own uncertainty, and its place."""
    row_labels: RowLabels | None = None
    default: Uncertainty | None = None
    """For rows that state none, unless an option does."""
    values: Floats | None = None
    """None if the measurements are to be emulated."""
    rotation_form: RotationForm | None = None
    relative: Floats | None = None
    """A factor on each row's weight."""
    units: Units = field(default_factory=Units)
    """Of the values and sigmas."""
    angular: str | None = None
    """What shows that the values are phases or angles."""
    space: Space | None = None
    space_reason: str | None = None
    """What the reader saw of the space, unless the source states it."""
    times: Floats | None = None
    time_origin: float = 0.0
    time_unit: str | None = None
    fixed: list[Known] = field(default_factory=list)
    truth: list[Known] = field(default_factory=list)
    reference: str | Sequence[str] | None = None
    seed: int | None = None
    noise: Noise | None = None
    positions: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    linked_by_distance: bool = False
    """The links come from `--radius` or `--nearest`."""
    specs: Mapping[str, NodeSpec] = field(default_factory=dict)
    default_faults: Mapping[str, float] = field(default_factory=dict)
    link_faults: dict[tuple[str, str], dict[str, float]] = field(default_factory=dict)
    """The fields of `LinkFaults` that a link sets for itself, by (sender, receiver)."""
    link_sources: dict[tuple[str, str], Mapping[str, Any]] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def place(self) -> Place:
        return self.stated.place

    def take(self, rows: Indices) -> "Draft":
        return replace(
            self,
            tails=self.tails[rows],
            heads=self.heads[rows],
            stated=self.stated.take(rows),
            row_labels=self.row_labels and self.row_labels.take(rows),
            relative=None if self.relative is None else self.relative[rows],
            values=None if self.values is None else self.values[rows],
            times=None if self.times is None else self.times[rows],
        )
