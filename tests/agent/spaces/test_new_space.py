"""A space that the product has never seen needs one class and its registration, and no more."""

import sys

import numpy as np
import pytest
from scipy.optimize import least_squares

import syncmesh
from syncmesh_agent.spaces import REGISTERED
from syncmesh_agent.spaces.lie_group import Factors, LieGroup
from syncmesh_agent.spaces.space import Coordinate


class Calibration(LieGroup):
    """The maps `y -> exp(gain) y + bias`, which do not commute."""

    name = "calibration"
    coordinates = tangent = Coordinate("bias"), Coordinate("gain")
    identity = 0.0, 0.0

    def multiply(self, first, second):
        return first + second * np.exp(first[..., 1:] * [1, 0])

    def invert(self, points):
        return -points * np.exp(-points[..., 1:] * [1, 0])

    def perturb(self, points, steps):
        return points + steps

    def steps_to(self, points, origins):
        return points - origins

    def tidy(self, points):
        return points

    def chart(self, step):
        return np.broadcast_to(np.eye(2), (*step.shape, 2))

    def factors(self, values, weights, tails, heads):
        relative = self.multiply(self.invert(tails), heads)
        scales = np.sqrt(np.diagonal(weights, axis1=-2, axis2=-1))
        residual = scales * (relative - values)
        head = (scales * np.exp(-tails[..., 1:] * [1, 0]))[..., None] * np.eye(2)
        tail = -head
        tail[..., 0, 1] = -scales[..., 0] * relative[..., 0]
        return Factors((residual**2).sum(-1) / 2, 0 * residual[..., 0], residual, tail, head)

    def draw_points(self, count, rng):
        return rng.normal(size=(count, 2))

    def draw_noisy(self, values, weights, rng):
        return values + rng.normal(size=values.shape) / np.sqrt(weights.diagonal(0, 1, 2))

    def mean_terms(self, point):
        return list(point)

    def shift_to_zero_mean(self, sums, nodes):
        return self.inverse(np.divide(sums, nodes))

    def magnitude(self, point):
        return np.abs(point)


def test_agents_the_central_solver_and_results_take_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "syncmesh_agent.spaces.calibration", sys.modules[__name__])
    monkeypatch.setitem(REGISTERED, "calibration", "calibration.Calibration")
    network = syncmesh.load("grid:3x3", space="calibration", sigma=0.02)

    def residuals(free):
        bias, gain = np.vstack([[0, 0], free.reshape(-1, 2)]).T
        tails, heads = network.tails, network.heads
        found = (bias[heads] - bias[tails]) / np.exp(gain[tails]), gain[heads] - gain[tails]
        return (np.transpose(found) - network.values).ravel()

    best = least_squares(residuals, np.zeros(16), xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    for result in (syncmesh.run(network, backend="sim", verify=True), syncmesh.solve(network)):
        assert result.status == "converged", result.verdict
        assert np.ravel(list(result.offsets.values()))[2:] == pytest.approx(best, abs=1e-4)
        assert {"bias", "gain"} <= set(result.to_frame().columns)
        result.save(tmp_path / "report.html")
