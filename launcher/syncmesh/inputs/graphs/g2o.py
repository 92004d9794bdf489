"""g2o pose graphs, in the plane and in space.

From the blocks I_t and I_R of an edge's information matrix, with d axes, as in SE-Sync:

    tau = d / trace(inverse(I_t))        kappa = I_R in 2D, and 3 / (2 trace(inverse(I_R))) in 3D

Vertex lines are optional, and serve only for drawing and for `FIX`.
"""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft, Known, Uncertainty
from syncmesh.inputs.ids import number_nodes
from syncmesh.inputs.limits import MAX_ROWS, check_limit, check_table
from syncmesh.inputs.poses import is_correlated, is_uneven, note_reduction
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import space_option
from syncmesh.inputs.tables.cells import parse_number
from syncmesh.inputs.tables.headers import Heading
from syncmesh.inputs.tables.missing import measured_rows
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.inputs.units import Units
from syncmesh.inputs.weights import inverse_covariance
from syncmesh.network.model import Floats, RowLabels
from syncmesh.network.wording import at_lines, quote
from syncmesh_agent.spaces.space import Space


@dataclass(frozen=True)
class _Kind:
    """The lines of a 2D or of a 3D file."""

    tag: str
    axes: int
    pose: tuple[str, ...]
    spaces: tuple[str, str]
    """Of the whole poses, and of their rotations alone."""
    default: str

    @property
    def side(self) -> int:
        return self.axes * (self.axes + 1) // 2

    def fields(self, record: str) -> list[str]:
        if record == "VERTEX":
            return ["id", *(name.removeprefix("d") for name in self.pose)]
        upper = zip(*np.triu_indices(self.side), strict=True)
        return ["i", "j", *self.pose, *(f"I{i + 1}{j + 1}" for i, j in upper)]


_KINDS = (
    _Kind("SE2", 2, ("dx", "dy", "dtheta"), ("SE2", "phase"), "phase"),
    _Kind("SE3:QUAT", 3, ("dx", "dy", "dz", "qx", "qy", "qz", "qw"), ("SE3", "SO3"), "SE3"),
)
_RECORDS = {
    f"{record}_{kind.tag}": (kind, kind.fields(record))
    for kind in _KINDS
    for record in ("VERTEX", "EDGE")
}


@dataclass
class _Lines:
    kind: _Kind | None = None
    mentions: list[str] = field(default_factory=list)
    mention_lines: list[int] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)
    """Which mentions are the ends of edges."""
    edges: list[list[str]] = field(default_factory=list)
    edge_lines: list[int] = field(default_factory=list)
    vertices: dict[str, Known] = field(default_factory=dict)
    held: dict[str, str] = field(default_factory=dict)
    ignored: Counter[str] = field(default_factory=Counter)


def read_g2o(text: str, path: Path, options: SourceOptions) -> Draft:
    origin = str(path)
    lines = _parse(text, origin)
    kind = lines.kind
    if kind is None or not lines.edges:
        raise InputError(f"{origin}: no EDGE_SE2 or EDGE_SE3:QUAT line")
    space = space_option(options) or Space.parse(kind.default)
    if space.name not in kind.spaces:
        raise InputError(
            f"{origin}: these {kind.axes}D poses are in space {kind.spaces[0]}, or their rotations "
            f"alone in {kind.spaces[1]}, but not in {space.name}"
        )
    node_ids, numbers = number_nodes(lines.mentions, origin, at_lines(origin, lines.mention_lines))
    names = kind.fields("EDGE")[2:]
    table = Table(
        origin=origin,
        columns=[
            Column(name, Heading("value", name), list(cells))
            for name, cells in zip(names, zip(*lines.edges, strict=True), strict=True)
        ],
        rows=len(lines.edges),
        place=at_lines(origin, lines.edge_lines),
        row_labels=RowLabels("line", np.array(lines.edge_lines)),
    )
    used = slice(kind.axes - space.lengths, len(kind.pose))
    kept = measured_rows(table, table.columns[used], options.skip_missing)
    table, ends = table.take(kept), numbers[lines.ends][kept.repeat(2)]
    notes: list[str] = []
    draft = Draft(
        origin=origin,
        name=path.stem,
        node_ids=node_ids,
        tails=ends[::2].copy(),
        heads=ends[1::2].copy(),
        values=table.numbers(table.columns[used]),
        stated=_uncertainty(table, kind, space, notes),
        row_labels=table.row_labels,
        units=Units(angle="rad"),
        space=space,
        space_reason=f"the file is a {kind.axes}D pose graph",
        positions={node: vertex.value[: kind.axes] for node, vertex in lines.vertices.items()},
        fixed=_fixed(lines, space, used, table.warnings),
        warnings=table.warnings,
        notes=notes,
    )
    if not space.lengths:
        dropped = (
            f"{origin}: only the rotations are used, and {', '.join('xyz'[: kind.axes])} dropped"
        )
        if options.space:
            notes.append(dropped)
        else:
            draft.warnings.append(
                f"{dropped}; for whole poses give --space SE2, and otherwise --space phase"
            )
    if lines.ignored:
        tags = ", ".join(quote(tag) for tag, _ in lines.ignored.most_common(3))
        draft.warnings.append(f"{origin}: ignored {lines.ignored.total():,} line(s) such as {tags}")
    return draft


def _parse(text: str, origin: str) -> _Lines:
    check_limit(origin, text.count("\n"), MAX_ROWS, "lines")
    found = _Lines()
    for number, line in enumerate(text.split("\n"), 1):
        tag, *fields = line.partition("#")[0].split() or [""]
        where = f"{origin}, line {number}"
        if tag == "FIX":
            found.held |= dict.fromkeys(fields, where)
        elif tag not in _RECORDS:
            found.ignored.update([tag] if tag else [])
        else:
            kind, names = _RECORDS[tag]
            if found.kind not in (None, kind):
                raise InputError(f"{where}: the file mixes 2D and 3D poses")
            if len(fields) != len(names):
                expected = " ".join([tag, *names])
                raise InputError(f"{where}: expected '{expected}', found {len(fields)} fields")
            found.kind = kind
            _add(found, tag.startswith("EDGE"), fields, number, where)
    return found


def _add(found: _Lines, edge: bool, fields: list[str], number: int, where: str) -> None:
    ids, numbers = fields[: 1 + edge], fields[1 + edge :]
    if edge:
        check_table(where, len(found.edges), len(numbers))
        found.ends += [len(found.mentions), len(found.mentions) + 1]
        found.edges.append(numbers)
        found.edge_lines.append(number)
    else:
        try:
            found.vertices[ids[0]] = Known(ids[0], tuple(map(parse_number, numbers)), where)
        except ValueError as error:
            raise InputError(f"{where}: the pose {error}") from None
    found.mentions += ids
    found.mention_lines += [number] * len(ids)


def _uncertainty(table: Table, kind: _Kind, space: Space, notes: list[str]) -> Uncertainty:
    """Public files have matrices that are indefinite as a whole, so only the blocks are checked."""
    skipped = kind.side - space.measured
    information = np.empty((table.rows, space.measured, space.measured))
    entries = zip(*np.triu_indices(kind.side), table.columns[len(kind.pose) :], strict=True)
    for i, j, column in entries:
        if i >= skipped:
            numbers = table.numbers([column])[:, 0]
            information[:, i - skipped, j - skipped] = numbers
            information[:, j - skipped, i - skipped] = numbers

    def mean_variance(block: Floats) -> Floats:
        cov = inverse_covariance(block, table.place, "the information matrix")
        return np.asarray(np.diagonal(cov, axis1=1, axis2=2).mean(axis=1, keepdims=True))

    axes = space.lengths
    moves, turns = information[:, :axes, :axes], information[:, axes:, axes:]
    sigma = np.sqrt(mean_variance(moves)) if axes else None
    kappa = turns[:, 0] if kind.axes == 2 else 1 / (2 * mean_variance(turns))
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    uneven = is_uneven(diagonal[:, :axes]) | is_uneven(diagonal[:, axes:])
    note_reduction(uneven | is_correlated(information), "information matrix", table.place, notes)
    return Uncertainty(place=table.place, sigma=sigma, kappa=kappa)


def _fixed(lines: _Lines, space: Space, used: slice, warnings: list[str]) -> list[Known]:
    fixed = []
    for node, where in lines.held.items():
        if vertex := lines.vertices.get(node):
            fixed.append(Known(node, vertex.value[used], vertex.where))
            continue
        fixed.append(Known(node, space.identity, where))
        if len(lines.held) > 1:
            warnings.append(
                f"{where}: node {quote(node)} has no vertex line, so it is fixed at zero"
            )
    return fixed
