"""One-line topologies such as `ring:16`. Nodes are named 0, 1, 2 and so on."""

import math
import re
from collections.abc import Callable

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft, Uncertainty
from syncmesh.inputs.limits import check_size
from syncmesh.inputs.proximity import near_pairs
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.network.model import Floats, Indices
from syncmesh.network.wording import quote, suggestion

_EXAMPLES = {
    "ring": "ring:16",
    "path": "path:8",
    "star": "star:8",
    "complete": "complete:5",
    "tree": "tree:31",
    "grid": "grid:10x10",
    "geometric": "geometric:100",
    "regular": "regular:100, or regular:100x3 for degree 3",
}
_PARENTS: dict[str, Callable[[Indices], Indices]] = {
    "ring": lambda nodes: nodes - 1,
    "path": lambda nodes: nodes - 1,
    "star": np.zeros_like,
    "tree": lambda nodes: (nodes - 1) // 2,
}
_DEFAULT_DEGREE = 4


def is_generator(source: str) -> bool:
    # One letter before the colon would be a Windows drive.
    return source in _EXAMPLES or re.fullmatch(r"[A-Za-z]{2,}:[^/\\]*", source) is not None


def generate(spec: str, options: SourceOptions) -> Draft:
    kind, size, second = _parse(spec)
    seed = options.seed or 0
    points = None
    if kind == "grid":
        size, pairs, points = _grid(spec, size, second or size)
    elif kind == "geometric":
        check_size(spec, size, 0)
        points = np.random.default_rng(seed).random((size, 2))
        pairs = _geometric(spec, points, options)
    elif kind == "regular":
        pairs = _regular(spec, size, second or min(_DEFAULT_DEGREE, size - 1), seed)
    elif kind == "complete":
        check_size(spec, size, size * (size - 1) // 2)
        pairs = np.column_stack(np.triu_indices(size, 1))
    else:
        check_size(spec, size, size)
        children = np.arange(1, size)
        pairs = np.column_stack([_PARENTS[kind](children), children])
        if kind == "ring":
            pairs = np.vstack([pairs, [size - 1, 0]])
    node_ids = list(map(str, range(size)))
    places = [] if points is None else points.tolist()
    return Draft(
        origin=spec,
        name=spec,
        node_ids=node_ids,
        tails=pairs[:, 0].copy(),
        heads=pairs[:, 1].copy(),
        stated=Uncertainty(place=lambda _: spec),
        positions=dict(zip(node_ids, map(tuple, places), strict=False)),
        linked_by_distance=kind == "geometric",
    )


def _parse(spec: str) -> tuple[str, int, int | None]:
    kind, _, sizes = spec.lower().partition(":")
    if kind not in _EXAMPLES:
        hint = suggestion(kind, _EXAMPLES) or f"; the generators are {', '.join(_EXAMPLES)}"
        raise InputError(f"{quote(spec)} is neither a file nor a generator{hint}")
    match = re.fullmatch(r"([1-9]\d{0,29})(?:x([1-9]\d{0,29}))?", sizes)
    if not match or (match[2] and kind not in ("grid", "regular")):
        raise InputError(f"{quote(spec)}: give the size as in {_EXAMPLES[kind]}")
    size, second = int(match[1]), int(match[2]) if match[2] else None
    least = 3 if kind == "ring" else 2
    if size * (second or 1 if kind == "grid" else 1) < least:
        raise InputError(f"{spec}: at least {least} nodes are needed")
    return kind, size, second


def _grid(spec: str, rows: int, columns: int) -> tuple[int, Indices, Floats]:
    size = rows * columns
    check_size(spec, size, 2 * size - rows - columns)
    nodes = np.arange(size)
    row, column = np.divmod(nodes, columns)
    inside = np.column_stack([column + 1 < columns, row + 1 < rows])
    neighbours = np.column_stack([nodes + 1, nodes + columns])
    pairs = np.column_stack([np.nonzero(inside)[0], neighbours[inside]])
    return size, pairs, np.column_stack([column, row]).astype(np.float64)


def _geometric(spec: str, points: Floats, options: SourceOptions) -> Indices:
    """Unless the options set the range, it grows until the network is connected."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if options.radius or options.nearest:
        return near_pairs(points, spec, options.radius, options.nearest)
    size = len(points)
    mean_degree = 1.5 * math.log(size)
    check_size(spec, size, int(size * mean_degree / 2))
    radius = math.sqrt(mean_degree / (math.pi * size))
    while True:
        pairs = near_pairs(points, spec, radius, None)
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
        if connected_components(graph, directed=False)[0] == 1:
            return pairs
        radius *= 1.05


def _regular(spec: str, size: int, degree: int, seed: int) -> Indices:
    check_size(spec, size, size * degree // 2)
    if not min(3, size - 1) <= degree < size or size * degree % 2:
        raise InputError(f"{spec}: the degree must be 3 to nodes - 1, and nodes x degree even")

    import networkx as nx

    chance = np.random.default_rng(seed)
    # Pairing stubs at random stalls on dense graphs, so draw the missing links of those.
    dense = 2 * degree > size
    while True:
        drawn = size - 1 - degree if dense else degree
        graph = nx.random_regular_graph(drawn, size, seed=int(chance.integers(2**32)))
        graph = nx.complement(graph) if dense else graph
        if nx.is_connected(graph):
            return np.array(sorted(map(sorted, graph.edges)), dtype=np.intp)
