"""What a table's column names mean."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from syncmesh.inputs.units import unit_named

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


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """The columns of one kind of table."""

    synonyms: Mapping[str, tuple[str, ...]]
    """By role."""
    required: tuple[str, ...]
    """A line that names all of these is the header."""
    text_roles: tuple[str, ...]
    vector_roles: tuple[str, ...] = ()
    example: str

    def heading(self, cell: str) -> Heading | None:
        text = unicodedata.normalize("NFKC", cell[:100]).strip().lstrip("#% ")
        unit = None
        if bracketed := _BRACKETED.fullmatch(text):
            text, unit = bracketed[1], (bracketed[2] or bracketed[3] or "").strip() or None
            # A variance's unit is written squared.
            unit = unit and (unit_named(re.sub(r"\^?2$", "", unit)) or unit)
        name = re.sub(r"[\s_./-]+", "_", text.casefold()).strip("_:")
        found = self._look_up(name)
        if not found and not unit:
            name, _, suffix = name.rpartition("_")
            if unit := unit_named(suffix):
                found = self._look_up(name.removesuffix("_in"))
        return found and Heading(*found, unit)

    def _look_up(self, name: str) -> tuple[str, str, tuple[int, ...]] | None:
        if "cov" in self.vector_roles and (pair := _COVARIANCE.fullmatch(name)):
            return "cov", "cov", tuple(_coordinate(part) for part in pair.groups() if part)
        if "value" in self.vector_roles and name in ("dx", "dy", "dz"):
            return "value", "d", (_coordinate(name[1]),)
        indexed = _INDEXED.fullmatch(name) or re.fullmatch(r"(.+)_([xyz])", name)
        for role, names in self.synonyms.items():
            if name in names:
                return role, name, ()
        for role in self.vector_roles:
            if indexed and indexed[1] in self.synonyms.get(role, ()):
                return role, indexed[1], (_coordinate(indexed[2]),)
        return None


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
    },
    required=("from", "to"),
    text_roles=("from", "to", "time"),
    vector_roles=("value", "sigma", "variance", "kappa", "cov"),
    example="from,to,value,sigma",
)
FIXED = Vocabulary(
    synonyms={
        "node": _NODE_NAMES,
        "value": (*_VALUE_NAMES, "fixed", "height", "elevation"),
        "drift": ("drift",),
        **{axis: (axis,) for axis in "xyz"},
    },
    required=("node",),
    text_roles=("node",),
    vector_roles=("value",),
    example="node,value",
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
