"""Where to draw each node: where its pose or position says, else by distance along links.

NetworkX's layouts take tens of seconds at 1,000 nodes, or fold a mesh over itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from syncmesh.network.model import Floats
from syncmesh.results.content import ResultContent
from syncmesh.results.poses_3d import has_poses, heading, in_space
from syncmesh_agent.spaces.space import Space

_PIVOTS = 40
_LARGEST_REFINED = 1500
_REFINEMENTS = 80
_GAP = 1.2
_ROW = 40
# A view from above is kept unless the poses stand this many times taller than they are narrow.
_TALL = 2
# Positions that bunch up more than this share of an even spacing would hide most nodes.
_LEAST_GAP = 0.15


@dataclass(frozen=True, slots=True)
class Layout:
    points: Floats
    """One for each node, with y pointing down."""
    headings: Floats | None = None
    """Each pose's own x axis on the page, shorter where it points out of it."""
    axes: str = "xy"
    """The reference's axes that point right and up."""
    scale: float | None = None
    """Page units in one unit of length, if the points are the poses that were found."""


def lay_out(result: ResultContent, width: float, height: float) -> Layout:
    """Centred in a box of this size. Poses are seen along the axis in which they spread least."""
    space, box = Space.parse(result.space), np.array([width, height])
    if not has_poses(space) or not result.offsets:
        return Layout(_place(result, box))
    nodes = result.nodes.values()
    found = np.array([node.offset is not None for node in nodes])
    places = np.array([in_space(space, offset)[:3] for offset in result.offsets.values()])
    spreads = np.ptp(places, axis=0)
    unseen = 2 if spreads[2] <= _TALL * spreads[:2].min() else int(spreads.argmin())
    seen = [axis for axis in range(3) if axis != unseen]
    forward = [heading(space, node.offset) if node.offset else (0, 0, 0) for node in nodes]
    headings = np.array(forward, dtype=float)[:, seen] * (1, -1)
    if not spreads.any():
        return Layout(_place(result, box), headings)

    # A node with no pose stands in a row of its own, below the rest.
    room = box - (0, 0 if found.all() else _ROW)
    points = np.empty((len(found), 2))
    points[found] = _fit(places[:, seen] * (1, -1), room)
    points[~found, 0] = np.linspace(0, width, (~found).sum() + 2)[1:-1]
    points[~found, 1] = height
    scale = float(1 / (spreads[seen] / room).max())
    return Layout(points, headings, "".join("xyz"[axis] for axis in seen), scale)


def _place(result: ResultContent, box: Floats) -> Floats:
    positions = [(*node.position, 0.0)[:2] for node in result.nodes.values() if node.position]
    if len(positions) == len(result.nodes):
        points = _fit(np.array(positions) * (1, -1), box)
        if typical_gap(points) > _LEAST_GAP * np.sqrt(box.prod() / len(points)):
            return points
    return _fit(_by_links(result, box[0] / box[1]), box)


def typical_gap(points: Floats) -> float:
    """The median distance from a point to its nearest neighbour."""
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1]))


def _fit(points: Floats, box: Floats) -> Floats:
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    reach = (np.ptp(points, axis=0) / box).max()
    return np.asarray(points / (reach or 1) + box / 2)


def _by_links(result: ResultContent, aspect: float) -> Floats:
    index = {name: position for position, name in enumerate(result.nodes)}
    tails = [index[link.source] for link in result.links]
    heads = [index[link.target] for link in result.links]
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(len(index),) * 2).tocsr()
    labels = connected_components(graph, directed=False)[1]
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    groups.sort(key=len, reverse=True)
    shapes = [_embed(graph[members][:, members]) for members in groups]

    # Components stand on shelves, the largest first.
    sizes = [np.ptp(shape, axis=0) + _GAP for shape in shapes]
    shelf = max(sizes[0][0], np.sqrt(aspect * sum(size.prod() for size in sizes)))
    points = np.empty((len(index), 2))
    left = top = bottom = 0.0
    for members, shape, size in zip(groups, shapes, sizes, strict=True):
        if left + size[0] > shelf:
            left, top = 0.0, bottom
        points[members] = shape - shape.min(axis=0) + (left, top)
        left, bottom = left + size[0], max(bottom, top + size[1])
    return points


def _embed(graph: csr_array) -> Floats:
    """One component, with links about one unit long and its long axis level."""
    size = graph.shape[0]
    if size <= 2:
        return np.column_stack([np.arange(size, dtype=float), np.zeros(size)])
    points = _pivot_scaling(graph)
    tails, heads = graph.nonzero()
    points /= np.linalg.norm(points[tails] - points[heads], axis=1).mean() or 1
    # Twins start on one spot, and nothing would part them.
    points += np.random.default_rng(0).normal(scale=0.05, size=points.shape)
    if size <= _LARGEST_REFINED:
        points = _reduce_stress(points, shortest_path(graph, directed=False, unweighted=True))
    points -= points.mean(axis=0)
    return np.asarray(points @ np.linalg.svd(points, full_matrices=False)[2].T)


def _pivot_scaling(graph: csr_array) -> Floats:
    """Classical multidimensional scaling, from the hop counts to a few far-apart nodes."""
    hops = [shortest_path(graph, directed=False, unweighted=True, indices=0)]
    while len(hops) < min(_PIVOTS, graph.shape[0]):
        farthest = int(np.min(hops, axis=0).argmax())
        hops.append(shortest_path(graph, directed=False, unweighted=True, indices=farthest))
    squares = np.square(hops).T
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, scales, _ = np.linalg.svd(squares, full_matrices=False)
    return np.asarray(directions[:, :2] * np.sqrt(scales[:2]))


def _reduce_stress(points: Floats, hops: Floats) -> Floats:
    """Stress majorisation: distances on the page approach hop counts, near pairs first."""
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = inverse**2
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    for _ in range(_REFINEMENTS):
        pull = inverse / np.maximum(cdist(points, points), 1e-9)
        points = solver @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
