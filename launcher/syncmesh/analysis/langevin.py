"""Langevin noise on a rotation, whose density is `exp(w cos angle)`.

With `c` the mean cosine of the angle, the Fisher information about each axis is `w c` in the plane,
and `w (1 + 2 c) / 3` in space. The chord `2 sin(angle / 2)` has the mean square `2 (1 - c)`.
"""

import numpy as np
from scipy.special import ive

from syncmesh.network.model import Floats, Mask, Network

# Above this weight the noise is normal, and the Bessel functions' differences lose their digits.
_NARROW = 1e4


def _wide_rows(network: Network) -> tuple[Mask, Floats, Floats]:
    """The rows whose noise is not normal, with their mean cosines and their information."""
    weights = network.weights[:, -1, -1]
    wide = weights < _NARROW
    weights = weights[wide]
    i0, i1, i2 = ive(np.arange(3)[:, None], weights)
    if network.space.angles == 1:
        return wide, i1 / i0, weights * i1 / i0
    gain = (i1 - i2) / (i0 - i1)
    return wide, (gain - 1) / 2, weights * gain / 3


def information(network: Network) -> Floats:
    wide, _, about_axis = _wide_rows(network)
    result = network.weights.copy()
    for axis in range(network.space.lengths, network.space.measured):
        result[wide, axis, axis] = about_axis
    return result


def as_gaussian(network: Network, residuals: Floats) -> Floats:
    """Turns become chords, scaled so that their variance is the inverse of the information."""
    wide, cosines, about_axis = _wide_rows(network)
    result, space = residuals.copy(), network.space
    turns = result[wide, space.lengths :]
    to_chord = np.sinc(np.linalg.norm(turns, axis=1) / (2 * np.pi))
    variance = np.maximum(2 * (1 - cosines) / space.angles * about_axis, np.finfo(float).tiny)
    result[wide, space.lengths :] = turns * (to_chord / np.sqrt(variance))[:, None]
    return result
