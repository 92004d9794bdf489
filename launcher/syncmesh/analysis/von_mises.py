"""The von Mises likelihood of a row on a torus, and the information that it carries.

With weights `W` and residuals `r`, a row's negative log-likelihood is, up to a constant,
`sum_i W_ii (1 - cos r_i) + sum_{i<j} W_ij sin r_i sin r_j`.
"""

import numpy as np
from scipy.special import i0e, i1e

from syncmesh.analysis import langevin
from syncmesh.errors import InputError
from syncmesh.network.model import Floats, Network

_NARROW_KAPPA = 100.0
# A wrapped normal this wide is uniform to float64, and a wider one's information would underflow.
_FLAT_KAPPA = 0.01
_QUADRATURE_POINTS = 400
_QUADRATURE_BATCH = 2000


def mean_cosine(kappa: Floats) -> Floats:
    """I1(kappa) / I0(kappa), without overflow."""
    return np.asarray(i1e(kappa) / i0e(kappa))


def _split(weights: Floats) -> tuple[Floats, Floats]:
    return np.diagonal(weights, axis1=1, axis2=2), weights * (1 - np.eye(weights.shape[1]))


def row_costs(weights: Floats, residuals: Floats) -> Floats:
    kappas, couplings = _split(weights)
    sines = np.sin(residuals)
    own = 2 * (kappas * np.sin(residuals / 2) ** 2).sum(axis=1)
    return np.asarray(own + np.einsum("ei,eij,ej->e", sines, couplings, sines) / 2)


def cost_derivatives(weights: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian of each row's cost by its residual."""
    kappas, couplings = _split(weights)
    sines, cosines = np.sin(residuals), np.cos(residuals)
    pull = np.einsum("eij,ej->ei", couplings, sines)
    hessians = couplings * cosines[:, :, None] * cosines[:, None, :]
    hessians += (kappas * cosines - sines * pull)[:, :, None] * np.eye(weights.shape[1])
    return kappas * sines + cosines * pull, hessians


def edge_information(network: Network) -> Floats:
    """Each row's Fisher information. Weights that are only relative are left as they are."""
    if not (network.space.angles and network.scale_known):
        return network.weights
    if not network.space.commutes:
        return langevin.information(network)
    information = network.weights.copy()
    torus = information[:, network.space.lengths :, network.space.lengths :]
    kappas, couplings = (part.copy() for part in _split(torus))
    circles = np.arange(network.space.angles)
    if network.noise == "wrapped-normal":
        # Coupled circles keep the information of the unwrapped normal, which is a little more.
        alone = ~couplings.any(axis=2)
        torus[:, circles, circles] = np.where(alone, _wrapped_normal_information(kappas), kappas)
        return information
    if np.any(np.count_nonzero(couplings, axis=2) > 1):
        raise InputError("the bivariate von Mises model couples a circle with one other at most")
    torus[:, circles, circles] *= mean_cosine(kappas)
    row, first, second = np.nonzero(np.triu(couplings))
    if len(row):
        models = np.stack((kappas[row, first], kappas[row, second], -couplings[row, first, second]))
        distinct, which = np.unique(models, axis=1, return_inverse=True)
        batches = np.array_split(distinct, 1 + distinct.shape[1] // _QUADRATURE_BATCH, axis=1)
        entries = np.hstack([_bivariate_information(*batch) for batch in batches])[:, which.ravel()]
        torus[row, first, first], torus[row, second, second] = entries[:2]
        torus[row, first, second] = torus[row, second, first] = entries[2]
    return information


def _wrapped_normal_information(kappas: Floats) -> Floats:
    """Of a normal with variance `1 / kappa`, wrapped. Wrapping costs nothing at a large kappa."""
    information = kappas.copy()
    wide = kappas < 5
    distinct, which = np.unique(np.maximum(kappas[wide], _FLAT_KAPPA), return_inverse=True)
    angle = (np.arange(64) + 0.5) / 64 * np.pi
    orders = np.arange(1, 25)[:, None]
    moments = np.exp(-(orders.T**2) / (2 * distinct[:, None]))
    density = 1 + 2 * moments @ np.cos(orders * angle)
    slope = 2 * moments @ (orders * np.sin(orders * angle))
    information[wide] = (slope**2 / density).mean(axis=1)[which]
    return information


def _bivariate_information(kappa_1: Floats, kappa_2: Floats, coupling: Floats) -> Floats:
    """F11, F22 and F12 of `exp(k1 cos a + k2 cos b + coupling sin a sin b)`.

    Given `a`, `b` is von Mises, so one integral is left. The midpoint rule converges geometrically
    on it, over the part of the circle that holds the density.
    """
    curvature = np.maximum(kappa_1 - coupling**2 / kappa_2, 1.0)
    reach = np.minimum(np.pi, 14 / np.sqrt(curvature))
    angle = (np.arange(_QUADRATURE_POINTS)[:, None] + 0.5) / _QUADRATURE_POINTS * reach
    pull = coupling * np.sin(angle)
    kappa = np.hypot(kappa_2, pull)
    exponent = pull**2 / (kappa + kappa_2) - 2 * kappa_1 * np.sin(angle / 2) ** 2
    density = np.exp(exponent - exponent.max(axis=0)) * i0e(kappa)
    shrink = mean_cosine(kappa) / kappa
    cos_a, cos_b, cross = np.cos(angle), shrink * kappa_2, shrink * pull**2
    terms = np.stack((kappa_1 * cos_a + cross, kappa_2 * cos_b + cross, -coupling * cos_a * cos_b))
    return np.asarray((terms * density).sum(axis=1) / density.sum(axis=0))


def as_gaussian(network: Network, information: Floats, residuals: Floats) -> Floats:
    """Residuals whose variance is the inverse of the `edge_information`, with near-normal tails.

    Where the noise is wide, an angle becomes its chord, over the chord's true mean square
    `2 (1 - mean cosine)`. Narrow noise is normal already.
    """
    if not (network.scale_known and network.space.angles):
        return residuals
    if not network.space.commutes:
        return langevin.as_gaussian(network, residuals)
    reals = network.space.lengths
    kappas = _split(network.weights)[0][:, reals:]
    wide = kappas < _NARROW_KAPPA
    kappas = kappas[wide]
    cosine = np.exp(-0.5 / kappas) if network.noise == "wrapped-normal" else mean_cosine(kappas)
    scale = 2 * (1 - cosine) * _split(information)[0][:, reals:][wide]
    result = residuals.copy()
    angles = result[:, reals:]
    angles[wide] = 2 * np.sin(angles[wide] / 2) / np.sqrt(np.maximum(scale, np.finfo(float).tiny))
    return result
