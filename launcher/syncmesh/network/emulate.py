"""Hidden offsets, and noisy measurements of them that follow each row's weight."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from syncmesh.network.model import Floats, Network
from syncmesh_agent.spaces.lie_group import LieGroup

# Of hidden offsets, by a coordinate's unit.
_SPREADS = {None: 100.0, "rad": np.pi, "s": 1.0, "s/s": 50e-6}


def redraw(
    network: Network,
    rng: np.random.Generator,
    *,
    sigma: float | None = None,
    kappa: float | None = None,
) -> Network:
    """The same links with new measurements of the network's truth, which is drawn if absent.

    `sigma` replaces the weights of all real coordinates and `kappa` those of all circles.
    """
    space = network.space
    lengths = space.lengths
    weights = network.weights.copy()
    if sigma is not None:
        weights[:, :lengths, :lengths] = np.eye(lengths) / sigma**2
    if kappa is not None:
        weights[:, lengths:, lengths:] = np.eye(space.angles) * kappa * space.kappa_weight
    truth = draw_truth(network, rng, network.fixed) if network.truth is None else network.truth
    tails, heads = truth[network.tails], truth[network.heads]
    if isinstance(space, LieGroup):
        values = space.draw_noisy(space.multiply(space.invert(tails), heads), weights, rng)
    else:
        values = _noisy_differences(network, heads - tails, weights, rng)
    return replace(network, values=values, weights=weights, truth=truth, scale_known=True)


def draw_truth(
    network: Network, rng: np.random.Generator, known: Mapping[str, tuple[float, ...]]
) -> Floats:
    """Uniformly random offsets, except for the `known` ones."""
    space, count = network.space, len(network.node_ids)
    if isinstance(space, LieGroup):
        truth = space.draw_points(count, rng)
    else:
        truth = rng.uniform(-1, 1, (count, space.size))
        truth *= [_SPREADS[coordinate.unit] for coordinate in space.coordinates]
    for node, value in known.items():
        truth[network.index[node]] = value
    return truth


def _noisy_differences(
    network: Network, values: Floats, weights: Floats, rng: np.random.Generator
) -> Floats:
    lengths = network.space.lengths
    if network.times is not None:
        values = values[:, :1] + values[:, 1:] * (network.times + network.time_origin)[:, None]
    if lengths:
        values[:, :lengths] += _normal(weights[:, :lengths, :lengths], rng)
    if network.space.angles:
        draw = _normal if network.noise == "wrapped-normal" else _von_mises
        noise = draw(weights[:, lengths:, lengths:], rng)
        values[:, lengths:] = wrap_angles(values[:, lengths:] + noise)
    return values


def wrap_angles(angles: Floats) -> Floats:
    """The same angles in [-pi, pi]. Those already there keep every digit."""
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))


def _normal(weights: Floats, rng: np.random.Generator) -> Floats:
    white = rng.standard_normal(weights.shape[:2])
    if weights.shape[1] == 1:
        return white / np.sqrt(weights[:, 0])
    factors = np.linalg.cholesky(weights).swapaxes(1, 2)
    return np.linalg.solve(factors, white[:, :, None])[:, :, 0].astype(np.float64)


def _von_mises(weights: Floats, rng: np.random.Generator) -> Floats:
    kappa = np.diagonal(weights, axis1=1, axis2=2)
    if weights.shape[1] == 2 and weights[:, 0, 1].any():
        return _bivariate_von_mises(kappa[:, 0], kappa[:, 1], -weights[:, 0, 1], rng)
    return rng.vonmises(0.0, kappa)


def _bivariate_von_mises(k1: Floats, k2: Floats, c: Floats, rng: np.random.Generator) -> Floats:
    """Exact draws from the density exp(k1 cos a + k2 cos b + c sin a sin b).

    The marginal of `a` is exp(k1 cos a) I0(hypot(k2, c sin a)). As log I0(sqrt(x)) is concave and
    sin(a)^2 <= 2 (1 - cos a), a wider von Mises density lies above it, so rejection applies.
    Given `a`, `b` is von Mises.
    """
    from scipy.special import i0e, i1e

    widening = c**2 / k2 * i1e(k2) / i0e(k2)
    a = np.empty(len(k1))
    todo = np.arange(len(k1))
    while len(todo):
        a[todo] = rng.vonmises(0.0, k1[todo] - widening[todo])
        pull, base = c[todo] * np.sin(a[todo]), k2[todo]
        length = np.hypot(base, pull)
        gain = np.log(i0e(length) / i0e(base)) + pull**2 / (length + base)
        ceiling = widening[todo] * 2 * np.sin(a[todo] / 2) ** 2
        todo = todo[rng.random(len(todo)) > np.exp(gain - ceiling)]
    pull = c * np.sin(a)
    return np.column_stack([a, rng.vonmises(np.arctan2(pull, k2), np.hypot(k2, pull))])
