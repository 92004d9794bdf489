"""Seeded problems, and answers to them that share no code with the product."""

from fractions import Fraction
from math import factorial

import networkx as nx
import numpy as np

from syncmesh.backends.sim import simulate
from syncmesh.network.model import Network
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Space

# Rounds allowed at a tolerance of 1e-6, for each graph in the reference data's bench folder.
ROUND_CEILINGS = {
    "ring-64": 560,
    "path-100": 450,
    "grid-10x10": 230,
    "grid-32x32": 860,
    "rgg-100": 410,
    "rgg-1000": 620,
    "barbell-20-10": 790,
    "regular-100": 95,
}
# The least sum of kappa * (1 - cos residual), certified global by an outside solve.
POSE_GRAPH_OPTIMA = {
    "ring": 0.004815,
    "MIT": 9.702730,
    "intel": 0.909911,
    "manhattanOlson3500": 24.802137,
}


def random_graph(rng, most_nodes):
    size = int(rng.integers(3, most_nodes + 1))
    graph = nx.Graph((node, int(rng.integers(node))) for node in range(1, size))
    if rng.random() < 0.3:
        graph = nx.path_graph(size)
    for _ in range(int(rng.integers(0, 2 * size))):
        graph.add_edge(*rng.choice(size, 2, replace=False).tolist())
    return graph


def problem(graph, rng, *, space="real", decades=0.0, weight=1.0, spread=100.0, fixed=0, **fields):
    """Noisy measurements on a graph's edges, with weights spread over so many decades."""
    space = Space.parse(space)
    graph = nx.convert_node_labels_to_integers(graph, ordering="sorted")
    size, reals = space.dimension, space.dimension - space.angles
    tails, heads = np.array(list(graph.edges())).T
    truth = rng.uniform(-1, 1, (len(graph), size)) * ([spread] * reals + [np.pi] * space.angles)
    values, weights = truth[heads] - truth[tails], np.zeros((len(tails), size, size))
    for value, matrix in zip(values, weights, strict=True):
        strengths = weight * 10 ** rng.uniform(-decades / 2, decades / 2, size)
        matrix[:] = np.diag(strengths)
        axes = np.linalg.qr(rng.normal(size=(reals, reals)))[0]
        block = axes * strengths[:reals] @ axes.T
        matrix[:reals, :reals] = (block + block.T) / 2
        value[:reals] += axes @ (rng.normal(size=reals) / np.sqrt(strengths[:reals]))
        value[reals:] = wrapped(value[reals:] + rng.vonmises(0, strengths[reals:]))
    known = rng.choice(len(graph), min(fixed, len(graph) - 1), replace=False)
    return Network(
        name="problem",
        space=space,
        node_ids=tuple(map(str, range(len(graph)))),
        tails=tails,
        heads=heads,
        values=values,
        weights=weights,
        fixed={str(node): tuple(truth[node].tolist()) for node in known},
        truth=truth,
        **fields,
    )


def wrapped(angles):
    return np.angle(np.exp(1j * np.asarray(angles)))


def solve_in_simulator(network, seed=0, **settings):
    """The agents' reports, in the network's order."""
    reports = simulate(network, Settings(**settings), seed).reports
    return [reports[node] for node in network.node_ids]


def offsets(reports):
    return np.array([report.offset for report in reports])


def rounds(reports):
    return max(report.rounds for report in reports)


def _anchors(network):
    fixed = {network.node_ids.index(node): value for node, value in network.fixed.items()}
    return fixed or {0: (0.0,) * network.space.dimension}


def _normal_equations(network, number):
    """L x = b for a connected network, in any number type, and the mask of free coordinates."""
    size, nodes = network.space.dimension, len(network.node_ids)
    convert = np.vectorize(number, otypes=[object if number is Fraction else float])
    laplacian = convert(np.zeros((nodes, size, nodes, size)))
    pull = convert(np.zeros((nodes, size)))
    rows = zip(network.tails, network.heads, network.values, network.weights, strict=True)
    for tail, head, value, weight in rows:
        weight = convert(weight)
        for end, other, sign in ((head, tail, 1), (tail, head, -1)):
            laplacian[end, :, end] += weight
            laplacian[end, :, other] -= weight
            pull[end] += sign * weight.dot(convert(value))
    known, free = convert(np.zeros((nodes, size))), np.ones((nodes, size), dtype=bool)
    for node, value in _anchors(network).items():
        known[node], free[node] = convert(value), False
    laplacian, free, known = laplacian.reshape(nodes * size, -1), free.ravel(), known.ravel()
    return laplacian[free][:, free], (pull.ravel() - laplacian.dot(known))[free], known, free


def _eliminate(matrix, columns):
    system = np.column_stack([matrix, columns])
    for pivot in range(len(system)):
        system[pivot] /= system[pivot, pivot]
        for row in range(len(system)):
            if row != pivot and system[row, pivot]:
                system[row] -= system[row, pivot] * system[pivot]
    return system[:, len(system) :]


def exact_offsets(network):
    """The ML offsets as fractions, by elimination with no rounding at all."""
    matrix, pull, answer, free = _normal_equations(network, Fraction)
    answer[free] = _eliminate(matrix, pull)[:, 0]
    return answer.reshape(len(network.node_ids), -1)


def exact_clocks(network):
    """The same for offsets at time 0 and drifts, with their standard deviations."""
    exact, nodes = np.vectorize(Fraction, otypes=[object]), len(network.node_ids)
    ends = exact(np.eye(nodes)[network.heads] - np.eye(nodes)[network.tails])
    times = exact(network.times) + Fraction(network.time_origin)
    design = np.stack([ends, ends * times[:, None]], axis=2).reshape(len(times), -1)
    answer, free = exact(np.zeros((nodes, 2))), np.ones((nodes, 2), dtype=bool)
    for node, value in _anchors(network).items():
        answer[node], free[node] = exact(value), False
    weighted = design[:, free.ravel()].T * exact(network.weights[:, 0, 0])
    pull = weighted.dot(exact(network.values[:, 0]) - design.dot(answer.ravel()))
    columns = np.column_stack([pull, exact(np.eye(len(pull)))])
    solved, sigmas = (
        _eliminate(weighted.dot(design[:, free.ravel()]), columns),
        np.zeros(free.shape),
    )
    answer[free], sigmas[free] = solved[:, 0], np.sqrt(solved[:, 1:].diagonal().astype(float))
    return answer, sigmas


def nearest_critical_phases(network, phases):
    """By Newton's method with the gradient in fractions, and the Hessian's least eigenvalue."""
    ends = (np.eye(len(phases))[network.heads] - np.eye(len(phases))[network.tails])[:, 1:]
    kappas, exact = network.weights[:, 0, 0], np.vectorize(Fraction, otypes=[object])
    answer = exact(phases)

    def sine(angle):
        angle = angle.limit_denominator(10**30)
        return sum((-1) ** k * angle ** (2 * k + 1) / factorial(2 * k + 1) for k in range(35))

    for _ in range(4):
        residuals = exact(network.values[:, 0]) - answer[network.heads] + answer[network.tails]
        gradient = exact(ends.T).dot(exact(kappas) * [sine(angle) for angle in residuals])
        hessian = ends.T * (kappas * np.cos(residuals.astype(float))) @ ends
        answer[1:] += exact(np.linalg.solve(hessian, gradient.astype(float)))
    return answer.astype(float), np.linalg.eigvalsh(hessian)[0]


def least_squares(network):
    """The ML offsets and their standard deviations, from a dense inverse."""
    matrix, pull, answer, free = _normal_equations(network, float)
    covariance, sigmas = np.linalg.inv(matrix), np.zeros(len(free))
    answer[free], sigmas[free] = np.linalg.solve(matrix, pull), np.sqrt(covariance.diagonal())
    nodes = len(network.node_ids)
    return answer.reshape(nodes, -1), sigmas.reshape(nodes, -1)


def phase_cost(network, phases):
    residuals = network.values - phases[network.heads] + phases[network.tails]
    return float((network.weights[:, 0] * (1 - np.cos(residuals))).sum())


def adjacency(network):
    """Row v holds kappa times what each neighbour predicts for v."""
    matrix = np.zeros((len(network.node_ids),) * 2, dtype=complex)
    phasors = network.weights[:, 0, 0] * np.exp(1j * network.values[:, 0])
    np.add.at(matrix, (network.heads, network.tails), phasors)
    return matrix + matrix.conj().T
