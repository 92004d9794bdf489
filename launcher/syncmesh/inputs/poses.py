"""Poses and rotations, from the ways that sources write them to the spaces' own.

A pose's noise is the same in every direction, so a covariance is reduced to its mean variances:

    tau = 1 / (mean variance of the lengths)      kappa = 1 / (2 * mean variance of the angles)
"""

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import RotationForm, Uncertainty
from syncmesh.inputs.weights import check_range, inverse_covariance
from syncmesh.network.model import Floats, Mask
from syncmesh.network.wording import Place, refuse_first
from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.so3 import Quaternions

# Files round their numbers, which is no news.
_ROUNDING = 1e-3


def as_poses(
    numbers: Floats,
    space: RigidMotions,
    form: RotationForm | None,
    radians_per_unit: float,
    place: Place,
    notes: list[str],
) -> Floats:
    """Rows of a translation and a rotation, as points of the space."""
    translation, rotation = space.split(numbers)
    if form or rotation.shape[1] == 1:
        rotation = rotation * radians_per_unit
        rotation = _quaternions(rotation, form) if form else rotation
    else:
        length = np.hypot.reduce(rotation, axis=1)
        refuse_first(length == 0, place, lambda _: "the quaternion is zero, so it is no rotation")
        if (odd := np.abs(length - 1) > _ROUNDING).any():
            notes.append(
                f"{place(int(odd.argmax()))}: a quaternion of length {length[odd][0]:g} is "
                f"normalised ({odd.sum():,} row(s) in all)"
            )
    return space.tidy(np.hstack([translation, rotation]))


def _quaternions(angles: Floats, form: RotationForm) -> Floats:
    rotations = Quaternions()
    if form == "rotation vector":
        return rotations.exp(angles)
    roll, pitch, yaw = (rotations.exp(angles * axis) for axis in np.eye(3))
    return rotations.multiply(yaw, rotations.multiply(pitch, roll))


def isotropic(
    layer: Uncertainty, space: RigidMotions, radians_per_unit: float, notes: list[str]
) -> Uncertainty:
    """The layer with at most one sigma, for the lengths, and one kappa."""
    variances, correlated = None, np.zeros(1, dtype=bool)
    if layer.cov is not None and layer.sigma is None:
        inverse_covariance(layer.cov, layer.place)
        variances = np.diagonal(layer.cov, axis1=1, axis2=2)
        correlated = is_correlated(layer.cov)
    elif layer.sigma is not None:
        check_range("sigma", layer.sigma, layer.place)
        variances = layer.sigma**2
        if layer.cov is not None:
            raise InputError(f"{layer.place(0)}: for poses, give all links a sigma, or all a cov")
    kappa = layer.kappa
    if kappa is not None and kappa.shape[1] > 1:
        raise InputError(f"{layer.place(0)}: space {space.name} takes one kappa, for all angles")
    if variances is None:
        return layer
    if variances.shape[1] not in (1, space.lengths, space.dimension):
        sizes = " or ".join(map(str, sorted({1, space.lengths, space.dimension} - {0})))
        raise InputError(
            f"{layer.place(0)}: space {space.name} takes {sizes} sigma(s), in the order "
            f"{', '.join(axis.name for axis in space.tangent)}, not {variances.shape[1]}"
        )
    lengths, angles = space.split(variances)
    note_reduction(
        correlated | is_uneven(lengths) | is_uneven(angles), "uncertainty", layer.place, notes
    )
    if angles.size:
        turns = 1 / (space.kappa_weight * radians_per_unit**2 * angles.mean(axis=1, keepdims=True))
        kappa = turns if kappa is None else np.where(np.isnan(kappa), turns, kappa)
    sigma = np.sqrt(lengths.mean(axis=1, keepdims=True)) if lengths.size else None
    return Uncertainty(place=layer.place, sigma=sigma, kappa=kappa, coupling=layer.coupling)


def is_uneven(parts: Floats) -> Mask:
    return np.asarray((np.abs(parts - parts[:, :1]) > _ROUNDING * parts[:, :1]).any(axis=1))


def is_correlated(matrices: Floats) -> Mask:
    root = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    beside = np.abs(matrices) * (1 - np.eye(matrices.shape[1]))
    return np.asarray((beside > _ROUNDING * root[:, :, None] * root[:, None]).any(axis=(1, 2)))


def note_reduction(rows: Mask, what: str, place: Place, notes: list[str]) -> None:
    if rows.any():
        notes.append(
            f"{place(int(rows.argmax()))}: the {what} is anisotropic, and is reduced to one weight "
            f"for lengths and one for angles ({rows.sum():,} row(s) in all)"
        )
