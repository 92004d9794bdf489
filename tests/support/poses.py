"""Pose problems, and answers to them that share no code with the product."""

import networkx as nx
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from syncmesh.network.model import Network
from syncmesh_agent.spaces.space import Space

# The least chordal cost, and the rounds that agents may take at the default tolerance.
OPTIMA = {
    ("tinyGrid3D", "SO3"): (10.119561, 140),
    ("tinyGrid3D", "SE3"): (18.519366, 200),
    ("smallGrid3D", "SO3"): (484.976073, 280),
    ("smallGrid3D", "SE3"): (1025.398056, 420),
    ("sphere2500", "SO3"): (885.362701, 1800),
    ("sphere2500", "SE3"): (1687.005814, 3700),
    ("MIT", "SE2"): (61.154116, 7800),
    ("intel", "SE2"): (52.348227, 7100),
    ("parking-garage", "SO3"): (0.001733, 2700),
    ("parking-garage", "SE3"): (1.262524, None),
}


def matrices(space, points):
    """Every kind of pose as a homogeneous 4 x 4 matrix."""
    points = np.asarray(points, dtype=float)
    result = np.tile(np.eye(4), (len(points), 1, 1))
    if space == "SE2":
        result[:, :3, :3] = Rotation.from_rotvec(points[:, 2:] * [0, 0, 1]).as_matrix()
        result[:, :2, 3] = points[:, :2]
    else:
        result[:, :3, :3] = Rotation.from_quat(points[:, -4:]).as_matrix()
        result[:, :3, 3] = points[:, :3] if space == "SE3" else 0
    return result


def _points(space, poses):
    rotations = Rotation.from_matrix(poses[:, :3, :3])
    if space == "SE2":
        return np.column_stack([poses[:, :2, 3], rotations.as_rotvec()[:, 2]])
    return np.column_stack([poses[:, : 3 * (space == "SE3"), 3], rotations.as_quat()])


def _residuals(poses, tails, heads, measured, tau, kappa):
    gaps = (poses[heads] - poses[tails] @ measured)[:, :3]
    scales = np.sqrt(np.broadcast_to(np.transpose([kappa] * 3 + [tau]), (len(gaps), 4)))
    return (gaps * scales[:, None]).ravel()


def chordal_cost(space, points, tails, heads, values, *, tau, kappa):
    poses, measured = matrices(space, points), matrices(space, values)
    return float((_residuals(poses, tails, heads, measured, tau, kappa) ** 2).sum())


def _weights(network):
    return {"tau": network.weights[:, 0, 0], "kappa": network.weights[:, -1, -1] / 2}


def cost_of(network, points):
    ends = network.tails, network.heads
    return chordal_cost(network.space.name, points, *ends, network.values, **_weights(network))


def _motions(space, steps):
    full = np.zeros((len(steps), 6))
    full[:, {"SE2": [0, 1, 5], "SO3": [3, 4, 5], "SE3": range(6)}[space]] = steps
    motions = np.tile(np.eye(4), (len(steps), 1, 1))
    motions[:, :3, :3], motions[:, :3, 3] = (
        Rotation.from_rotvec(full[:, 3:]).as_matrix(),
        full[:, :3],
    )
    return motions


def pose_problem(graph, rng, space, *, sigma=0.05, turn=0.05, fixed=0, **fields):
    """Links in random directions, with noise of `sigma` on lengths and `turn` on angles."""
    kind = Space.parse(space)
    graph = nx.convert_node_labels_to_integers(graph, ordering="sorted")
    tails, heads = rng.permuted(np.array(list(graph.edges())), axis=1).T
    noise = np.array([sigma] * kind.lengths + [turn] * kind.angles)
    truth = _motions(space, 3 * rng.normal(size=(len(graph), kind.dimension)))
    errors = _motions(space, noise * rng.normal(size=(len(tails), kind.dimension)))
    points = kind.tidy(_points(space, truth))
    return Network(
        name="poses",
        space=kind,
        node_ids=tuple(map(str, range(len(graph)))),
        tails=tails,
        heads=heads,
        values=_points(space, np.linalg.inv(truth[tails]) @ truth[heads] @ errors),
        weights=np.tile(np.diag(noise**-2), (len(tails), 1, 1)),
        fixed={str(node): tuple(points[node].tolist()) for node in range(fixed)},
        truth=points,
        **fields,
    )


def refine(network, points):
    """The nearest minimum, with the fixed nodes or else the first held, and the way in sigmas."""
    space, size = network.space.name, network.space.dimension
    start, measured = matrices(space, points), matrices(space, network.values)
    held = max(len(network.fixed), 1)

    def moved(steps):
        motions = _motions(space, np.vstack([np.zeros((held, size)), steps.reshape(-1, size)]))
        poses = start.copy()
        poses[:, :3, :3] = motions[:, :3, :3] @ start[:, :3, :3]
        poses[:, :3, 3] += motions[:, :3, 3]
        return poses

    fit = least_squares(
        lambda x: _residuals(moved(x), network.tails, network.heads, measured, **_weights(network)),
        np.zeros((len(start) - held) * size),
        method="lm",
        xtol=1e-14,
        ftol=1e-14,
    )
    sigmas = np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    return _points(space, moved(fit.x)), fit.x / sigmas


def chordal_start(network):
    """Rotations relaxed to matrices and projected, and then translations, from the first node."""
    space, count = network.space.name, len(network.node_ids)
    measured, side = matrices(space, network.values), 2 if space == "SE2" else 3
    rows, weights = np.arange(len(measured)), _weights(network)
    system = np.zeros((len(rows), side, count, side))
    system[rows, :, network.heads] = np.eye(side)
    system[rows, :, network.tails] = -measured[:, :side, :side].swapaxes(1, 2)
    system = (system * np.sqrt(weights["kappa"])[:, None, None, None]).reshape(-1, count * side)
    relaxed = np.linalg.lstsq(system[:, side:], -system[:, :side], rcond=None)[0]
    left, _, right = np.linalg.svd(relaxed.reshape(-1, side, side).swapaxes(1, 2))
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    poses = np.tile(np.eye(4), (count, 1, 1))
    poses[1:, :side, :side] = left @ right
    incidence = np.eye(count)[network.heads] - np.eye(count)[network.tails]
    arms = (poses[network.tails] @ measured)[:, :3, 3]
    poses[1:, :3, 3] = np.linalg.lstsq(incidence[:, 1:], arms, rcond=None)[0]
    return _points(space, poses)
