"""What a table's column names mean."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

from syncmesh.inputs.units import root_of_square, unit_named

ANGLE_NAMES = ("phase", "angle", "dtheta", "dphi", "heading", "phase_difference", "phase_offset")
_VALUE_NAMES = (
    *("value", "val", "measurement", "measured", "observed", "observation", "offset"),
    *("difference", "diff", "delta", "dh", "height_difference", *ANGLE_NAMES),
)
_SIGMA_NAMES = (
    *("sigma", "\u03c3", "std", "stdev", "stddev", "std_dev", "st_dev", "sd", "stderr"),
    *("standard_deviation", "std_deviation", "std_err", "std_error", "standard_error"),
)
_NODE_NAMES = (
    *("node", "id", "node_id", "nodeid", "station", "point", "moteid", "mote", "mac"),
    *("sensor", "sensor_id", "name", "label", "uid"),
)


def _part(name: str, *stems: str) -> tuple[str, ...]:
    """`x` and, for the stem `t`, `tx` and `t_x`."""
    return name, *(f"{stem}{joint}{name[-1]}" for stem in stems for joint in ("", "_"))


_TURNS = ("theta", "angle", "heading", "yaw", "rot", "rotation", "r")
POSE_COLUMNS = {
    **{axis: _part(axis, "t", "pos", "position", "translation") for axis in "xyz"},
    **{f"q{axis}": _part(f"q{axis}", "q", "dq", "quat", "orientation") for axis in "xyzw"},
    **{f"r{axis}": _part(f"r{axis}", "rotvec", "rvec") for axis in "xyz"},
    **{name: (name, f"d{name}") for name in ("roll", "pitch")},
    "yaw": ("yaw", "dyaw", "theta", "\u03b8"),
    "angle_sigma": ("angle_sigma", *(f"{s}_{turn}" for s in ("sigma", "std") for turn in _TURNS)),
}
_ANGLE_SIGMA = re.compile(r"(?:sigma|std)_(?:r([xyz])|(roll|pitch))")

_BRACKETED = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|(°))")
_INDEXED = re.compile(r"(.+?)_?(\d{1,4})")
_COVARIANCE = re.compile(r"cov(?:ariance)?_?(?:(\d{1,4})_(\d{1,4})|([\dxyz])_?([\dxyz]))")


@dataclass(frozen=True, slots=True)
class Heading:
    role: str
    name: str
    """The synonym that was used."""
    index: tuple[int, ...] = ()
    unit: str | None = None

    def spelling(self) -> str:
        """As `--columns` takes it."""
        word = "_".join(map(str, (self.role, *self.index)))
        # These names say more than the role does.
        if self.name == "d":
            word = f"d{'xyz'[self.index[0]]}"
        elif self.name in ANGLE_NAMES:
            word = "_".join(map(str, (self.name, *self.index)))
        return f"{word} ({self.unit})" if self.unit else word


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """The columns of one kind of table."""

    synonyms: Mapping[str, tuple[str, ...]]
    """By role."""
    required: tuple[str, ...]
    """A line that names all of these is the header."""
    text_roles: tuple[str, ...]
    vector_roles: tuple[str, ...] = ()
    on_request: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Roles whose own name is too common to go by, with the headers that do give them."""
    example: str
    own_pose_roles: tuple[str, ...] = ()
    """Those of `POSE_COLUMNS` that mean something without a rotation."""
    takes_options: bool = True
    """Whether `--columns` and `--delimiter` apply."""

    def heading(self, cell: str, *, requested: bool = False) -> Heading | None:
        """What a header means, or if `requested` a role in `--columns`."""
        text, unit = _bracketed(cell)
        name = _plain(text)
        for role, names in self.on_request.items():
            if name in names or (requested and name == role):
                return Heading(role, role)
        if found := self._look_up(name):
            return Heading(*found, unit and _unit(unit, found[0]))
        stem, _, last = name.rpartition("_")
        if not unit and (found := self._look_up(stem.removesuffix("_in"))):
            unit = name_and_unit(text, found[0])[1]
            return Heading(*found, unit) if unit or last in ("h", "d") else None
        return None

    def _look_up(self, name: str) -> tuple[str, str, tuple[int, ...]] | None:
        if "cov" in self.vector_roles and (pair := _COVARIANCE.fullmatch(name)):
            return "cov", "cov", tuple(_coordinate(part) for part in pair.groups() if part)
        if "value" in self.vector_roles and name in ("dx", "dy", "dz"):
            return "value", "d", (_coordinate(name[1]),)
        if "angle_sigma" in self.synonyms and (axis := _ANGLE_SIGMA.fullmatch(name)):
            return "angle_sigma", "angle_sigma", (_coordinate(axis[1] or "xy"[axis[2] == "pitch"]),)
        indexed = _INDEXED.fullmatch(name) or re.fullmatch(r"(.+)_([xyz])", name)
        for role, names in self.synonyms.items():
            if name in names:
                return role, name, ()
        for role in self.vector_roles:
            if indexed and indexed[1] in self.synonyms.get(role, ()):
                return role, indexed[1], (_coordinate(indexed[2]),)
        return None


def name_and_unit(cell: str, role: str = "value") -> tuple[str, str | None]:
    """A header's plain name, and the unit that follows it in brackets or as a last word."""
    text, unit = _bracketed(cell)
    if not unit and (ending := re.fullmatch(r"(.+?)(?:[\s_]in)?[\s_./-]+([^\W_]+)[\W_]*", text)):
        # Beside anything but a time, h is a height and d a difference.
        letter = ending[2].casefold() in ("h", "d") and role != "time"
        if letter or unit_named(_linear(ending[2], role)):
            return _plain(text if letter else ending[1]), None if letter else _unit(ending[2], role)
    return _plain(text), unit and _unit(unit, role)


def _bracketed(cell: str) -> tuple[str, str | None]:
    text = unicodedata.normalize("NFKC", cell[:100]).strip().lstrip("#% ")
    found = _BRACKETED.fullmatch(text)
    return (found[1], (found[2] or found[3] or "").strip() or None) if found else (text, None)


def _plain(text: str) -> str:
    return re.sub(r"[\s_./-]+", "_", text.casefold()).strip("_:")


def _linear(unit: str, role: str) -> str:
    return root_of_square(unit) if role in ("variance", "cov") else unit


def _unit(text: str, role: str) -> str:
    return unit_named(_linear(text, role)) or _linear(text, role)


def _coordinate(text: str) -> int:
    return "xyz".index(text) if text.isalpha() else int(text)


def _end(*words: str) -> tuple[str, ...]:
    endings = ("", "_node", "node", "_id", "_station", "_point")
    return tuple(word + ending for word in words for ending in endings)


def _axis(letter: str) -> tuple[str, ...]:
    return letter, f"{letter}_location", f"{letter}_position", f"{letter}_coord", f"pos_{letter}"


MEASUREMENTS = Vocabulary(
    synonyms={
        "from": (*_end("from", "source", "src"), "tail", "node1", "node_1", "node_a"),
        "to": (
            *_end("to", "target", "dst", "dest", "destination"),
            "head",
            "node2",
            "node_2",
            "node_b",
        ),
        "value": _VALUE_NAMES,
        "sigma": _SIGMA_NAMES,
        "variance": ("variance", "var"),
        "kappa": ("kappa", "\u03ba", "concentration"),
        "coupling": ("coupling",),
        "time": ("time", "t", "timestamp", "date", "datetime", "date_time", "epoch", "unix_time"),
        **POSE_COLUMNS,
    },
    required=("from", "to"),
    text_roles=("from", "to", "time"),
    vector_roles=("value", "sigma", "variance", "kappa", "cov"),
    on_request={"weight": ("relative_weight",), "length": ()},
    example="from,to,value",
)
FIXED = Vocabulary(
    synonyms={
        "node": _NODE_NAMES,
        "value": (*_VALUE_NAMES, "fixed", "height", "elevation"),
        "drift": ("drift",),
        "sigma": _SIGMA_NAMES,
        "variance": ("variance", "var"),
        **POSE_COLUMNS,
    },
    required=("node",),
    text_roles=("node",),
    vector_roles=("value", "sigma", "variance"),
    example="node,value",
    own_pose_roles=("x", "y", "z"),
    takes_options=False,
)
POSITIONS = Vocabulary(
    synonyms={
        "node": _NODE_NAMES,
        "x": (*_axis("x"), "easting"),
        "y": (*_axis("y"), "northing"),
        "z": _axis("z"),
    },
    required=("x", "y"),
    text_roles=("node",),
    example="node,x,y",
)
