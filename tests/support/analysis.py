"""Small networks, and dense or exact answers that share no code with syncmesh.analysis."""

import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
from scipy.linalg import block_diag

from syncmesh.inputs.load import load_network
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.network.model import Network
from syncmesh_agent.spaces.space import Space


def load(source, **options):
    return load_network(source, SourceOptions(**options))


def build(pairs, values=None, weights=1.0, space="real", size=None, times=None, **fields):
    """Nodes are named by their numbers. `weights`: a number, one a row, or a matrix a row."""
    space = Space.parse(space)
    tails, heads = np.array(pairs, dtype=np.intp).T
    weights = np.array(weights, dtype=float)
    if weights.ndim < 2:
        weights = np.broadcast_to(weights, len(pairs))[:, None, None] * np.eye(space.measured)
    values = np.zeros(len(pairs) * space.measured) if values is None else values
    return Network(
        name="test",
        space=space,
        node_ids=tuple(map(str, range(size or np.max(pairs) + 1))),
        tails=tails,
        heads=heads,
        values=np.array(values, dtype=float).reshape(len(pairs), space.measured),
        weights=np.broadcast_to(weights, (len(pairs), space.measured, space.measured)).copy(),
        times=None if times is None else np.array(times, dtype=float),
        **fields,
    )


def random_pairs(rng, size, extra):
    """A connected multigraph, with rows in both directions."""
    pairs = [(rng.integers(node), node) for node in range(1, size)]
    pairs += [rng.choice(size, 2, replace=False) for _ in range(extra)]
    return [tuple(rng.permutation(pair).tolist()) for pair in pairs]


def random_definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.3 * np.eye(size)


def random_network(rng, size, extra, dimension=1, **fields):
    pairs = random_pairs(rng, size, extra)
    weights = [random_definite(rng, dimension) for _ in pairs]
    values = [rng.multivariate_normal(np.zeros(dimension), np.linalg.inv(w)) for w in weights]
    return build(pairs, values, weights, f"R{dimension}", **fields)


def incidence(network):
    """D, with a row for each node and a column for each link."""
    matrix = np.zeros((len(network.node_ids), len(network.tails)))
    links = np.arange(len(network.tails))
    matrix[network.heads, links], matrix[network.tails, links] = 1, -1
    return matrix


def design_matrix(network):
    if not network.space.timed:
        return np.kron(incidence(network).T, np.eye(network.space.dimension))
    times = network.times + network.time_origin
    return np.array(
        [np.kron(row, [1, t]) for row, t in zip(incidence(network).T, times, strict=True)]
    )


def dense_fit(network, covariance=None):
    """Offsets and their covariance for a connected network, by dense normal equations."""
    size, dimension = len(network.node_ids), network.space.dimension
    precision = block_diag(*network.weights) if covariance is None else np.linalg.inv(covariance)
    known = network.fixed or {network.reference or network.node_ids[0]: (0.0,) * dimension}
    offsets = np.array([known.get(node, [0.0] * dimension) for node in network.node_ids]).ravel()
    free = np.repeat([node not in known for node in network.node_ids], dimension)
    matrix = design_matrix(network)
    inverse = np.zeros((size * dimension,) * 2)
    inverse[np.ix_(free, free)] = np.linalg.inv(matrix[:, free].T @ precision @ matrix[:, free])
    offsets = offsets + inverse @ matrix.T @ precision @ (network.values.ravel() - matrix @ offsets)
    if network.zero_mean and not network.fixed:
        centre = np.kron(np.eye(size) - 1 / size, np.eye(dimension))
        offsets, inverse = centre @ offsets, centre @ inverse @ centre
    return offsets.reshape(size, dimension), inverse


def exact_fit(network):
    """The offsets of a scalar or clock network with fixed nodes, in rational arithmetic."""
    dimension = network.space.dimension
    size = len(network.node_ids) * dimension
    system = np.full((size, size + 1), Fraction(0))
    for row, (tail, head) in enumerate(zip(network.tails, network.heads, strict=True)):
        slope = [Fraction(1)]
        if network.space.timed:
            slope.append(Fraction(network.times[row]) + Fraction(network.time_origin))
        line = np.full(size + 1, Fraction(0))
        line[head * dimension : (head + 1) * dimension] = slope
        line[tail * dimension : (tail + 1) * dimension] = [-part for part in slope]
        line[-1] = Fraction(network.values[row, 0])
        system += Fraction(network.weights[row, 0, 0]) * np.outer(line[:-1], line)
    for node, value in network.fixed.items():
        for place, part in enumerate(value, network.index[node] * dimension):
            system[place] = Fraction(0)
            system[place, place], system[place, -1] = Fraction(1), Fraction(part)
    for pivot in range(size):
        system[pivot] /= system[pivot, pivot]
        for other in set(range(size)) - {pivot}:
            system[other] -= system[other, pivot] * system[pivot]
    return system[:, -1].astype(float).reshape(-1, dimension)


def spanning_trees(network):
    """Every spanning tree, as a tuple of rows."""
    pairs = list(zip(network.tails, network.heads, strict=True))
    size = len(network.node_ids)
    graphs = (
        (rows, nx.MultiGraph([pairs[row] for row in rows]))
        for rows in itertools.combinations(range(len(pairs)), size - 1)
    )
    return [rows for rows, graph in graphs if len(graph) == size and nx.is_tree(graph)]


def adjacency(network):
    """The Hermitian A of a phase network, and the diagonal of N."""
    size = len(network.node_ids)
    matrix, strengths = np.zeros((size, size), dtype=complex), np.zeros(size)
    rows = zip(network.tails, network.heads, network.values.flat, network.weights.flat, strict=True)
    for tail, head, value, kappa in rows:
        matrix[head, tail] += kappa * np.exp(1j * value)
        matrix[tail, head] += kappa * np.exp(-1j * value)
        strengths[[tail, head]] += kappa
    return matrix, strengths


def phase_cost(network, phases):
    residuals = network.values[:, 0] - incidence(network).T @ np.ravel(phases)
    return float(network.weights[:, 0, 0] @ (1 - np.cos(residuals)))


def angle_gap(first, second):
    return np.abs(np.angle(np.exp(1j * (np.ravel(first) - np.ravel(second))))).max()
