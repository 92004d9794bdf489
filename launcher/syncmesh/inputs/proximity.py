"""Link nodes that are near each other."""

import numpy as np

from syncmesh.inputs.limits import check_size
from syncmesh.network.model import Floats, Indices


def near_pairs(points: Floats, origin: str, radius: float | None, nearest: int | None) -> Indices:
    """Sorted pairs within `radius`, or of each point and its `nearest` others, or both at once."""
    from scipy.spatial import KDTree

    size = len(points)
    tree = KDTree(points)
    # Decimal positions exactly one radius apart must not be parted by rounding.
    reach = np.inf if radius is None else radius + 4 * np.spacing(np.abs(points).max() + radius)
    if nearest is None:
        check_size(origin, size, (int(tree.count_neighbors(tree, reach)) - size) // 2)
        pairs = tree.query_pairs(reach, output_type="ndarray")
    else:
        nearest = min(nearest, size - 1)
        check_size(origin, size, size * nearest)
        found = tree.query(points, range(1, nearest + 2), distance_upper_bound=reach)[1]
        others = found != np.arange(size)[:, None]
        # Among points at one spot, a point need not be found first, or at all.
        chosen = others & (np.cumsum(others, axis=1) <= nearest) & (found < size)
        pairs = np.sort(np.column_stack([np.nonzero(chosen)[0], found[chosen]]), axis=1)
    codes = np.unique(pairs[:, 0].astype(np.intp) * size + pairs[:, 1])
    return np.column_stack(np.divmod(codes, size))
