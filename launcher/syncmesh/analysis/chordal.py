"""Rigid motions as matrices: the chordal start, and the test for a global minimum.

Write node `i` as the columns `X_i = [R_i t_i]`, and a row as the homogeneous matrix `T`. The cost

    sum of kappa |R_j - R_i R_ij|^2 + tau |t_j - t_i - R_i t_ij|^2  =  |B X^T|^2

is quadratic in `X`, and only `R_i^T R_i = I` makes it hard. The start drops that constraint, solves
for the `R`, projects them to rotations, and then solves for the `t`.

At a critical point the constraints have the multipliers `L_i = sym(R_i^T (X B^T B)_i)`. Any other
feasible `X + D` costs `trace(D (B^T B - L) D^T)` more. So if that matrix is positive semidefinite
on the free nodes, the point is a global minimum (Rosen, Carlone, Bandeira and Leonard, SE-Sync).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import bsr_array, coo_array, csc_array, diags_array

from syncmesh.analysis.factor import Factor, SingularError
from syncmesh.analysis.gauge import Gauge
from syncmesh.analysis.linear_model import DifferenceModel
from syncmesh.network.model import Floats, Network
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.rigid import RigidMotions

# As a share of the diagonal: keeps a semidefinite matrix on the right side of rounding.
_SLACK = 1e-12


class Chordal:
    def __init__(self, network: Network, space: RigidMotions, gauge: Gauge) -> None:
        self._network, self._space, self._gauge = network, space, gauge
        self._side = side = space.rotations.side
        self._width = width = side + bool(space.axes)
        self._steps = np.tile(np.eye(width), (len(network.tails), 1, 1))
        self._steps[:, :, :side] = self._transposed(network.values)
        kappas = network.weights[:, -1, -1] / space.kappa_weight
        self._roots = np.sqrt(np.column_stack([kappas] * side + [network.weights[:, 0, 0]]))

    def _transposed(self, points: Floats) -> Floats:
        """Each point's `X^T`."""
        places, turns = self._space.split(points)
        rows = self._space.rotations.matrix(turns).swapaxes(1, 2)
        return np.concatenate((rows, places[:, None]), axis=1) if self._space.axes else rows

    def _incidence(self, width: int, trust: Floats | None = None) -> csc_array:
        """`B`, for the first `width` columns of each node."""
        network, parts = self._network, np.arange(width)
        roots = self._roots[:, :width] * (1.0 if trust is None else np.sqrt(trust)[:, None])
        blocks = np.concatenate(
            (-self._steps[:, :width, :width], np.ones_like(roots)[..., None]), 2
        )
        rows = np.broadcast_to(np.arange(roots.size).reshape(-1, width, 1), blocks.shape)
        columns = np.empty(blocks.shape, dtype=np.intp)
        columns[..., :width] = network.tails[:, None, None] * width + parts
        columns[..., width] = network.heads[:, None] * width + parts
        shape = roots.size, len(network.node_ids) * width
        entries = (blocks * roots[..., None]).ravel()
        return csc_array(coo_array((entries, (rows.ravel(), columns.ravel())), shape=shape))

    def start(self, trust: Floats | None = None) -> Floats:
        space, side, held, known = self._space, self._side, self._gauge.held, self._gauge.values
        incidence, free = self._incidence(side, trust), np.flatnonzero(np.repeat(~held, side))
        relaxed, movable = self._transposed(known)[:, :side].reshape(-1, side), incidence[:, free]
        factor = Factor(csc_array(movable.T @ movable))
        relaxed[free] -= factor.solve(movable.T @ (incidence @ relaxed))
        turns = space.rotations.nearest(relaxed.reshape(-1, side, side).swapaxes(1, 2))
        places = space.split(known[self._gauge.anchors[self._network.component_labels]])[0]
        points = np.where(held[:, None], known, np.hstack((places, turns)))
        return self.with_best_translations(points, trust)

    def with_best_translations(self, points: Floats, trust: Floats | None = None) -> Floats:
        """For these rotations."""
        space, network = self._space, self._network
        if not space.axes:
            return points
        pulls, factor = self._plain_springs if trust is None else self._springs(trust)
        places, turns = space.split(points := points.copy())
        arms = space.turn(turns[network.tails], space.split(network.values)[0])
        gaps = arms - (places[network.heads] - places[network.tails])
        places[~self._gauge.held] += factor.solve(pulls @ gaps)
        return points

    @cached_property
    def _plain_springs(self) -> tuple[csc_array, Factor]:
        return self._springs(np.ones(len(self._roots)))

    def _springs(self, trust: Floats) -> tuple[csc_array, Factor]:
        """`D tau`, and the factor of `D tau D^T`."""
        taus = self._network.weights[:, :1, :1] * trust[:, None, None]
        model = DifferenceModel(
            replace(self._network, space=Product(), weights=taus), self._gauge.held
        )
        pulls = csc_array(model.jacobian().T @ diags_array(taus.ravel()))
        return pulls, Factor(model.information(taus))

    def is_global_minimum(self, points: Floats) -> bool:
        """For a critical point. False proves nothing."""
        side, width, count = self._side, self._width, len(points)
        incidence, blocks = self._incidence(width), self._transposed(points)
        forces = (incidence.T @ (incidence @ blocks.reshape(-1, side))).reshape(blocks.shape)
        multipliers = np.zeros((count, width, width))
        multipliers[:, :side, :side] = forces[:, :side] @ blocks[:, :side].swapaxes(1, 2)
        multipliers = (multipliers + multipliers.swapaxes(1, 2)) / 2
        form = incidence.T @ incidence
        slack = _SLACK * form.diagonal() * np.tile(np.arange(width) < side, count)
        held_by = bsr_array((multipliers, np.arange(count), np.arange(count + 1)))
        dual = csc_array(form + diags_array(slack) - held_by)
        free = np.flatnonzero(np.repeat(~self._gauge.held, width))
        try:
            Factor(csc_array(dual[free][:, free]))
        except SingularError:
            return False
        return True
