"""Tables of poses: which columns hold the translation and the rotation, and which a space takes."""

import re
from dataclasses import dataclass, replace

from syncmesh.errors import InputError
from syncmesh.inputs.draft import RotationForm
from syncmesh.inputs.tables.headers import ANGLE_NAMES, POSE_COLUMNS, Heading
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.space import Space

_ROTATIONS: dict[tuple[str, ...], RotationForm | None] = {
    ("qx", "qy", "qz", "qw"): None,
    ("rx", "ry", "rz"): "rotation vector",
    ("roll", "pitch", "yaw"): "Euler angles",
    ("yaw",): None,
}
_SIGMA_ROLES = ("sigma", "angle_sigma")
_CONVENTIONS = {
    "rotation vector": "a rotation vector: the axis times the angle",
    "Euler angles": "Euler angles: R = Rz(yaw) Ry(pitch) Rx(roll)",
}


@dataclass(frozen=True)
class PoseColumns:
    translation: list[Column]
    rotation: list[Column]
    form: RotationForm | None

    @property
    def columns(self) -> list[Column]:
        return self.translation + self.rotation

    @property
    def space(self) -> Space | None:
        """The one that takes them all."""
        sizes = len(self.translation), len(self.rotation) > 1
        name = {(2, False): "SE2", (0, True): "SO3", (3, True): "SE3"}.get(sizes)
        return Space.parse(name) if name else None

    def taken_by(self, space: Space) -> "PoseColumns | None":
        """None if the space cannot be had from these columns."""
        spatial = isinstance(space, RigidMotions) and space.angles == 3
        turns = spatial if len(self.rotation) > 1 else space.angles == 1
        if len(self.translation) < space.lengths or (space.angles and not turns):
            return None
        rotation = self.rotation if space.angles else []
        return PoseColumns(
            self.translation[: space.lengths], rotation, self.form if spatial else None
        )


@dataclass(frozen=True)
class PoseReading:
    """A table whose pose columns have become `value_0`, `value_1` and so on."""

    table: Table
    form: RotationForm | None = None
    space: Space | None = None
    """If the columns chose it."""
    notes: tuple[str, ...] = ()


def read_pose_columns(table: Table, space: Space | None) -> PoseReading:
    """`space` is the one that was asked for, if any."""
    found, plain = _find(table), PoseReading(_without_poses(table))
    if found is None:
        _doubt_quaternion(table)
        return plain
    values = [column for column in table.columns if column.heading.role == "value"]
    if any(value not in found.columns for value in values):
        # Beside values of their own, these only record where a measurement was taken.
        return plain
    chosen = space or found.space
    if len(values) == 1 and not (space and space.value_size > 1):
        if chosen and not space:
            rest = [column for column in found.columns if column not in values]
            table.warnings.append(
                f"{table.origin}: only {quote(values[0].name)} is used, not {_names(rest)}; for "
                f"whole poses give --space {chosen.name}, and otherwise --space phase"
            )
        return plain
    if chosen and (taken := found.taken_by(chosen)):
        if not space and chosen.name == "SE2":
            table.warnings.append(
                f"{table.origin}: {_names(taken.translation)} are taken along the axes of each "
                "row's first node; if all rows share their axes, give --space R2xT1, and otherwise "
                "--space SE2"
            )
        return replace(_as_values(table, found, taken, chosen), space=None if space else chosen)
    if space and not values:
        raise InputError(
            f"{table.origin}: columns {_names(found.columns)} do not fit space {space.name}; SE2 "
            "takes x, y and an angle, SO3 a rotation, and SE3 x, y, z and a rotation"
        )
    if not space:
        cause = (
            f"{table.origin}: columns {_names(found.columns)} are no whole pose; --space SE2 takes "
            "x, y and the angle, R3 the translation, and R3xT1 all four along common axes"
        )
        if values != found.translation:
            raise InputError(cause)
        table.warnings.append(cause)
    return plain


def _as_values(table: Table, found: PoseColumns, taken: PoseColumns, space: Space) -> PoseReading:
    if len({column.heading.unit for column in taken.translation} - {None}) > 1:
        raise InputError(f"{table.origin}: give {_names(taken.translation)} in one unit")
    notes = []
    dropped = [column for column in found.columns if column not in taken.columns]
    if found.translation and not space.lengths:
        # These would pass for the rotation's.
        dropped += [
            column for column in table.columns if column.heading.role in ("cov", "variance")
        ]
    if dropped:
        notes.append(f"space {space.name} leaves out column(s) {_names(dropped)}")
    if taken.form:
        notes.append(f"columns {_names(taken.rotation)} are read as {_CONVENTIONS[taken.form]}")
    sigmas = _sigmas(table, space, len(found.translation))
    spent = {column.key for column in found.columns + dropped}
    rest = [c for c in table.columns if c.key not in spent and c.heading.role not in _SIGMA_ROLES]
    columns = [*rest, *_numbered(taken.columns, "value"), *_numbered(sigmas, "sigma")]
    return PoseReading(_without_poses(replace(table, columns=columns)), taken.form, notes=(*notes,))


def _find(table: Table) -> PoseColumns | None:
    by_role: dict[str, Column] = {}
    for column in table.columns:
        # `--columns value=dtheta` has taken their role from dx and dy.
        other = column.heading.role == "other" and table.roles.vocabulary.heading(column.name)
        heading = other or column.heading
        if heading.role == "value" and heading.name == "d":
            by_role["xyz"[heading.index[0]]] = replace(column, heading=heading) if other else column
        elif heading.role == "value" and not heading.index and _is_angle_name(column, table):
            by_role.setdefault("yaw", column)
        elif heading.role in POSE_COLUMNS and not other:
            by_role.setdefault(heading.role, column)
    translation = [by_role[axis] for axis in "xyz" if axis in by_role]
    if "x" not in by_role or "y" not in by_role:
        translation = []
    for roles, form in _ROTATIONS.items():
        if all(role in by_role for role in roles) and (translation or len(roles) > 1):
            return PoseColumns(translation, [by_role[role] for role in roles], form)
    return None


def _is_angle_name(column: Column, table: Table) -> bool:
    heading = table.roles.vocabulary.heading(column.name)
    return heading is not None and (heading.name in ANGLE_NAMES or heading.role == "yaw")


def _sigmas(table: Table, space: Space, axes: int) -> list[Column]:
    """One column for each degree of freedom, if the angles have any of their own."""
    # That of the yaw has no index, and goes last.
    angles = [column for column in table.columns if column.heading.role == "angle_sigma"]
    angles.sort(key=lambda column: column.heading.index or (2,))
    lengths = table.vector("sigma")
    if not angles and not space.lengths and axes:
        # These are of the translation, unless they go on to the angles.
        return lengths[axes:]
    if not angles or not space.angles:
        return lengths[: space.measured]
    blank = replace(angles[0], heading=Heading("sigma", "sigma"), cells=[""] * table.rows)
    lengths = (lengths or [blank]) * (space.lengths if len(lengths) < 2 else 1)
    return lengths[: space.lengths] + angles * (space.angles if len(angles) == 1 else 1)


def _numbered(columns: list[Column], role: str) -> list[Column]:
    return [
        replace(column, heading=Heading(role, role, (index,), column.heading.unit))
        for index, column in enumerate(columns)
    ]


def _without_poses(table: Table) -> Table:
    """In a table of anything else, a column such as `x` has no role."""
    own = table.roles.vocabulary.own_pose_roles
    roles = {*POSE_COLUMNS} - {*own}
    columns = [
        replace(c, heading=Heading("other", c.name)) if c.heading.role in roles else c
        for c in table.columns
    ]
    return replace(table, columns=columns)


def _doubt_quaternion(table: Table) -> None:
    parts = [c for c in table.others() if re.fullmatch(r"q_?\d", c.name, re.IGNORECASE)]
    if len(parts) == 4:
        first, last = (
            table.roles.advice(*zip(order, (column.key for column in parts), strict=True))
            for order in (("qw", "qx", "qy", "qz"), ("qx", "qy", "qz", "qw"))
        )
        ways = f"if its real part comes first, give {first}; if last, {last}"
        if not table.roles.vocabulary.takes_options:
            ways = "call its parts qx, qy, qz and qw"
        table.warnings.append(f"{table.origin}: {_names(parts)} may be a quaternion; {ways}")


def _names(columns: list[Column]) -> str:
    return ", ".join(quote(column.name) for column in columns)
