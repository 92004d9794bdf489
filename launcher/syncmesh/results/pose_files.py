"""Poses in the text formats of other tools: a g2o graph, and a TUM trajectory."""

import json
import re
from collections.abc import Iterable, Iterator

from syncmesh.results.content import LinkResult, ResultContent
from syncmesh.results.poses_3d import in_space
from syncmesh_agent.printable import printable
from syncmesh_agent.spaces.space import Space

_VERTEX_ID = re.compile(r"0|[1-9][0-9]{0,18}")
_TIME_STAMP = re.compile(r"[0-9]{1,19}(\.[0-9]+)?")


def to_g2o(result: ResultContent) -> str:
    """The poses that were found, and the measurements that were used, with isotropic weights."""
    space, offsets = Space.parse(result.space), result.offsets
    ids = _labels(result, kept=all(map(_VERTEX_ID.fullmatch, result.nodes)))
    planar = "theta" in (coordinate.name for coordinate in space.coordinates)
    kind = "SE2" if planar else "SE3:QUAT"

    def pose(point: tuple[float, ...]) -> str:
        return _numbers(point if planar else in_space(space, point))

    lines = [*_comments(result, ids)]
    lines += [f"VERTEX_{kind} {ids[node]} {pose(offset)}" for node, offset in offsets.items()]
    lines += [
        f"EDGE_{kind} {ids[link.source]} {ids[link.target]} {pose(link.value)} "
        + _numbers(_information(space, link, planar))
        for link in result.links
        if link.value and link.status != "unused" and {link.source, link.target} <= offsets.keys()
    ]
    lines += [
        f"FIX {ids[name]}"
        for name, node in result.nodes.items()
        if node.role and node.offset and not any(node.sigma or ())
    ]
    return "\n".join([*lines, ""])


def to_tum(result: ResultContent) -> str:
    """`timestamp x y z qx qy qz qw`, in the order of the time stamps."""
    space, nodes = Space.parse(result.space), result.nodes
    dated = all(map(_TIME_STAMP.fullmatch, nodes)) and len(set(map(float, nodes))) == len(nodes)
    stamps = _labels(result, kept=dated)
    found = sorted(result.offsets.items(), key=lambda item: float(stamps[item[0]]))
    rows = [f"{stamps[node]} {_numbers(in_space(space, offset))}" for node, offset in found]
    return "\n".join([*_comments(result, stamps), "# timestamp x y z qx qy qz qw", *rows, ""])


def _labels(result: ResultContent, *, kept: bool) -> dict[str, str]:
    return {node: node if kept else str(place) for place, node in enumerate(result.nodes)}


def _comments(result: ResultContent, labels: dict[str, str]) -> Iterator[str]:
    yield f"# syncmesh: {printable(result.verdict or result.status)}"
    for node, label in labels.items():
        if label != node:
            yield f"# {label} is {json.dumps(node)}"


def _information(space: Space, link: LinkResult, planar: bool) -> Iterator[float]:
    """The upper triangle, row by row, that is read back as the same two weights.

    In 2D, I33 is kappa. In 3D, kappa is half of each entry on the diagonal.
    """
    weights = link.weight or (1.0,) * space.measured
    lengths = weights[: space.lengths] or (1.0,) * 3
    kappas = [weight / space.kappa_weight for weight in weights[space.lengths :]]
    diagonal = [*lengths, *(kappa if planar else 2 * kappa for kappa in kappas)]
    for row, entry in enumerate(diagonal):
        yield from (entry, *[0.0] * (len(diagonal) - 1 - row))


def _numbers(values: Iterable[float]) -> str:
    return " ".join(repr(value + 0.0).removesuffix(".0") for value in values)
