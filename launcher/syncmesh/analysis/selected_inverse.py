"""The entries of a sparse matrix's inverse where the matrix itself has entries.

Those are all that variances of nodes and links need. With `A = L D L^T`, a group of columns `c`
and the later rows `s` that it touches, Takahashi's recurrence for `Z = A^-1` is

    Z[s, c] = -Z[s, s] B                                where B = L[s, c] L[c, c]^-1
    Z[c, c] = L[c, c]^-T D[c]^-1 L[c, c]^-1 - B^T Z[s, c]

`Z[s, s]` lies inside the parent group's own block, so a walk from the root of the elimination
tree holds only a few small dense blocks, and costs about as much as the factorisation.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotri
from scipy.sparse import coo_array, csc_array, tril, triu

from syncmesh.analysis.factor import Factor
from syncmesh.network.model import Floats, Indices

# Groups merge up to this many columns, or to a third of their rows. That wastes some arithmetic,
# and saves far more in calls and copies.
_GROUP_COLUMNS = 48
# Columns with the same rows merge for nothing, but a wider group would cost memory.
_WIDEST = 512


class SelectedInverse:
    def __init__(self, factor: Factor) -> None:
        matrix, eliminated_at = factor.matrix, factor.lu.perm_c
        self._size = size = matrix.shape[0]
        lower = csc_array(factor.lu.L)
        parents = _elimination_tree(csc_array(triu(_renumbered(matrix, eliminated_at), 1)))
        tops = _group_tops(parents, np.diff(lower.indptr).tolist())
        regrouped = np.argsort(np.argsort(tops, kind="stable"))
        self._place = regrouped[eliminated_at]

        wanted = csc_array(tril(_renumbered(matrix, self._place)))
        wanted.sort_indices()
        pivots = np.empty(size)
        pivots[self._place] = factor.pivots
        bounds = np.r_[0, np.cumsum(np.unique(tops, return_counts=True)[1])]
        lower = csc_array(_renumbered(lower, regrouped))
        self._values = _invert(lower, pivots, wanted, bounds)
        self._keys = _entry_columns(wanted, 0, size) * size + wanted.indices

    def at(self, rows: Indices, columns: Indices) -> Floats:
        """Entries on the matrix's pattern. An index of -1 gives zero."""
        entries = np.zeros(rows.shape)
        present = (rows >= 0) & (columns >= 0)
        first, second = self._place[rows[present]], self._place[columns[present]]
        keys = np.minimum(first, second) * self._size + np.maximum(first, second)
        entries[present] = self._values[np.searchsorted(self._keys, keys)]
        return entries


def _renumbered(matrix: csc_array, place: Indices) -> coo_array:
    entries, new = matrix.tocoo(copy=False), place.astype(np.intc)
    return coo_array((entries.data, (new[entries.row], new[entries.col])), shape=matrix.shape)


def _entry_columns(matrix: csc_array, start: int, stop: int) -> Indices:
    """The column of each stored entry in a range of columns, counted from `start`."""
    return np.repeat(np.arange(stop - start), np.diff(matrix.indptr[start : stop + 1]))


def _elimination_tree(upper: csc_array) -> list[int]:
    """Liu's algorithm. The factor's own pattern will not do: it omits entries that are zero."""
    size = upper.shape[0]
    parents, ancestors = [-1] * size, [-1] * size
    rows = upper.indices.tolist()
    for column, (start, stop) in enumerate(pairwise(upper.indptr.tolist())):
        for node in rows[start:stop]:
            while node != -1 and node != column:
                above = ancestors[node]
                ancestors[node] = column
                if above == -1:
                    parents[node] = column
                node = above
    return parents


def _group_tops(parents: list[int], heights: list[int]) -> Indices:
    """Cut the tree into connected groups, and give each column the last column of its group."""
    sizes = [1] * len(parents)
    tops = list(range(len(parents)))
    for column, parent in enumerate(parents):
        if parent >= 0 and (
            sizes[column] + sizes[parent] <= max(_GROUP_COLUMNS, min(heights[column] // 3, _WIDEST))
            or (heights[column] == heights[parent] + 1 > _GROUP_COLUMNS and sizes[column] < _WIDEST)
        ):
            sizes[parent] += sizes[column]
            tops[column] = parent
    for column in reversed(range(len(parents))):
        tops[column] = tops[tops[column]]
    return np.array(tops, dtype=np.intp)


def _fronts(wanted: csc_array, bounds: Indices) -> tuple[list[Indices], list[list[int]], list[int]]:
    """Each group's rows (its own columns first), each group's children, and the roots."""
    fronts: list[Indices] = []
    children: list[list[int]] = [[] for _ in bounds[1:]]
    roots = []
    for group, (start, stop) in enumerate(pairwise(bounds.tolist())):
        own = wanted.indices[wanted.indptr[start] : wanted.indptr[stop]]
        rows = np.unique(np.concatenate([own, *(fronts[child] for child in children[group])]))
        fronts.append(rows[np.searchsorted(rows, start) :])
        if rows[-1] < stop:
            roots.append(group)
        else:
            children[np.searchsorted(bounds, fronts[-1][stop - start], "right") - 1].append(group)
    return fronts, children, roots


def _panel(lower: csc_array, start: int, stop: int, front: Indices) -> Floats:
    panel = np.zeros((len(front), stop - start))
    stored = slice(lower.indptr[start], lower.indptr[stop])
    rows = np.searchsorted(front, lower.indices[stored])
    panel[rows, _entry_columns(lower, start, stop)] = lower.data[stored]
    return panel


def _front_inverse(panel: Floats, pivots: Floats, later: Floats) -> Floats:
    """One step of the recurrence. `later` is `Z[s, s]`, and `panel` is used up."""
    width = len(pivots)
    panel *= np.sqrt(pivots)
    upper = panel[:width].T
    spread = dtrsm(1.0, upper, panel[width:].T)
    own = dpotri(upper, overwrite_c=True)[0]
    own += np.triu(own, 1).T
    block = np.empty((len(panel), len(panel)))
    block[width:, width:] = later
    block[:width, width:] = side = -spread @ later
    block[width:, :width] = side.T
    block[:width, :width] = own - side @ spread.T
    return block


def _invert(lower: csc_array, pivots: Floats, wanted: csc_array, bounds: Indices) -> Floats:
    fronts, children, roots = _fronts(wanted, bounds)
    values = np.empty(wanted.nnz)
    pending = [(root, fronts[root][:0], np.empty((0, 0))) for root in roots]
    while pending:
        group, parent_front, parent_block = pending.pop()
        start, stop = bounds[group : group + 2]
        front = fronts[group]
        shared = np.searchsorted(parent_front, front[stop - start :])
        block = _front_inverse(
            _panel(lower, start, stop, front),
            pivots[start:stop],
            parent_block[shared[:, None], shared],
        )
        stored = slice(wanted.indptr[start], wanted.indptr[stop])
        rows = np.searchsorted(front, wanted.indices[stored])
        values[stored] = block[rows, _entry_columns(wanted, start, stop)]
        # The widest child goes last, so that this block can be freed before the long descent.
        for child in sorted(children[group], key=lambda child: -len(fronts[child])):
            pending.append((child, front, block))
    return values
