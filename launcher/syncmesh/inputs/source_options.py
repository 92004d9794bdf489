"""How to read a source. The command line and the Python API share these keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from syncmesh.network import Noise

if TYPE_CHECKING:
    Sheet = str | int
    Reference = str | int | Sequence[str | int]
    Fix = str | Sequence[str] | Mapping[str, float | Sequence[float]]
else:
    # Cyclopts reads this annotation, and a command line can only repeat NODE=V.
    Fix = tuple[str, ...]
    Reference = Sheet = str


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    space: str | None = None
    """real, phase, clock, a product such as R3, T2 or R2xT1, or for poses SE2, SO3 or SE3.
    Default: what the source shows."""
    sigma: float | None = None
    """Standard deviation of links that state none. Emulated default: 1, 1e-6 for clocks, and
    0.05 for the translation of poses."""
    kappa: float | None = None
    """Concentration of phases or rotations that state none: 1/sigma^2 for a phase, and half that
    for a rotation. Emulated default: 10, or 5000 for rotations."""
    coupling: float | None = None
    """Bivariate von Mises coupling of the two phases in T2, for links that state none."""
    noise: Noise | None = None
    """The law of emulated phase noise. Default: von-mises."""
    seed: int | None = None
    """Seed of random graphs, emulated measurements and faults. Default: the file's, or 0."""
    fix: Fix | None = None
    """A node with a known value, as NODE=V or NODE=V,V,... Repeat for several nodes."""
    fix_file: Path | None = None
    """A table of known values, with columns node,value or node,value_0,value_1,...
    A sigma column says how well each is known."""
    fix_sheet: Sheet | None = None
    """As --sheet, for a workbook in --fix-file."""
    reference: Reference | None = None
    """Where zero is when no node is fixed: a node, mean, or A,B,... for the mean of these nodes.
    Default: the first node named."""
    loss: float | None = None
    """Emulated probability that a message is lost."""
    delay: float | str | None = None
    """Emulated delay of each message, in milliseconds or with a unit (0.2s)."""
    jitter: float | str | None = None
    """Emulated spread of the delay to either side, in milliseconds or with a unit."""
    repeat: float | None = None
    """Emulated probability that a message arrives twice."""
    reorder: float | None = None
    """Emulated probability that a message is overtaken by later ones."""
    degrees: bool = False
    """Angles, their sigmas and fixed angles are given in degrees. Results are in radians."""
    radius: float | None = None
    """Read the source as node positions, and link nodes at most this far apart."""
    nearest: int | None = None
    """Read the source as node positions, and link each node to this many nearest ones."""
    encoding: str | None = None
    """The text encoding of files that are not Unicode, such as cp1251. Default: detected."""
    delimiter: str | None = None
    """What separates a table's columns: one character, tab or space. Default: detected."""
    decimal: Literal["point", "comma"] | None = None
    """A table's decimal mark. Default: detected."""
    columns: str | None = None
    """A table's columns, in order (from,to,skip,value) or by header (value=dh,sigma=err).
    length=NAME makes the variance grow with a length, and weight=NAME gives relative weights."""
    sheet: Sheet | None = None
    """A workbook's sheet, by name or by number from 1. Default: the first with a known header."""
    skip_missing: bool = False
    """Leave out rows whose value is empty, NaN or NA."""
