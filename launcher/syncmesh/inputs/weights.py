"""Turn sigmas, covariances and concentrations into checked weight matrices."""

from collections.abc import Sequence

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Uncertainty
from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.network.model import Floats
from syncmesh.network.wording import Place, refuse_first
from syncmesh_agent.spaces.space import Space

# Inverting a correlation matrix with a smaller eigenvalue leaves too few correct digits.
_LEAST_EIGENVALUE = 1e-12


def build_weights(
    layers: Sequence[Uncertainty], space: Space, rows: int, radians_per_unit: float
) -> Floats | None:
    """Each row's weight, from the first layer that states it. None if no layer states any."""
    reals = space.lengths
    weights = np.zeros((rows, space.measured, space.measured))
    real_block = weights[:, :reals, :reals]
    real_block[:] = np.nan
    kappa = np.full((rows, space.angles), np.nan)
    coupling = np.full((rows, 1), np.nan)
    for layer in layers:
        _check_fit(layer, space)
        if layer.cov is not None:
            _fill(real_block, inverse_covariance(layer.cov, layer.place))
        if layer.kappa is not None and space.angles:
            check_range("kappa", layer.kappa, layer.place, MAX_MAGNITUDE**2)
            _fill(kappa, layer.kappa * space.kappa_weight)
        if layer.sigma is not None:
            check_range("sigma", layer.sigma, layer.place)
            precision = layer.sigma**-2.0
            if reals:
                _fill(real_block, precision[:, :reals, None] * np.eye(reals))
            if not reals or precision.shape[1] == space.measured > reals:
                _fill(kappa, precision[:, reals:] / radians_per_unit**2)
        if layer.coupling is not None:
            _fill(coupling, layer.coupling)

    place = layers[0].place
    if np.isnan(real_block).all() and np.isnan(kappa).all() and np.isnan(coupling).all():
        return None
    refuse_first(
        np.isnan(real_block), place, lambda _: "sigma is missing; state it, or give --sigma"
    )
    name = "sigma" if layers[0].sigma is not None and not reals else "kappa"
    refuse_first(np.isnan(kappa), place, lambda _: f"{name} is missing; state it, or give --{name}")
    circles = np.arange(reals, space.measured)
    weights[:, circles, circles] = kappa
    if not np.isnan(coupling).all():
        strength = np.nan_to_num(coupling[:, 0])
        refuse_first(
            np.abs(strength) >= np.sqrt(kappa.prod(axis=1)) * (1 - _LEAST_EIGENVALUE),
            place,
            lambda row: f"coupling {strength[row]:g} must be smaller than sqrt(kappa_0 * kappa_1)",
        )
        weights[:, -1, -2] = weights[:, -2, -1] = -strength
    return weights


def _fill(target: Floats, source: Floats) -> None:
    np.copyto(target, source, where=np.isnan(target))


def _check_fit(layer: Uncertainty, space: Space) -> None:
    reals = space.lengths
    allowed = {
        "sigma": {1, reals, space.measured},
        "kappa": {1, space.angles} if space.angles else {1} if layer.sigma is not None else {0},
        "cov": {reals},
        "coupling": {1} if space.angles == 2 and space.commutes else {0},
    }
    for name, sizes in allowed.items():
        array = getattr(layer, name)
        if array is not None and array.shape[1] not in sizes:
            row = int(np.isnan(array.reshape(len(array), -1)[:, 0]).argmin())
            size = f" of size {array.shape[1]}" if any(sizes) else ""
            raise InputError(
                f"{layer.place(row)}: a {name}{size} does not fit space {space.name}; "
                "leave it out, or choose the space with --space"
            )


def check_range(name: str, array: Floats, place: Place, limit: float = MAX_MAGNITUDE) -> None:
    refuse_first(
        array <= 0, place, lambda row: f"{name} must be above 0, not {np.nanmin(array[row]):g}"
    )
    refuse_first(
        (array < 1 / limit) | (array > limit),
        place,
        lambda _: f"{name} must lie between {1 / limit:g} and {limit:g}; use another unit",
    )


def inverse_covariance(cov: Floats, place: Place, name: str = "the covariance") -> Floats:
    """Works on the correlations, so that coordinates in very different units are no obstacle."""
    absent = np.isnan(cov[:, :1, :1])
    cov = np.where(absent, np.eye(cov.shape[1]), cov)
    variances = np.diagonal(cov, axis1=1, axis2=2)
    indefinite = f"{name} is not positive definite"
    refuse_first(variances <= 0, place, lambda _: f"{indefinite}: a diagonal entry is not above 0")
    check_range("a diagonal entry", variances, place, MAX_MAGNITUDE**2)
    scale = np.sqrt(variances[:, :, None] * variances[:, None, :])
    refuse_first(np.abs(cov) > 2 * scale, place, lambda _: indefinite)
    correlation = cov / scale
    asymmetry = np.abs(correlation - correlation.swapaxes(1, 2))
    refuse_first(asymmetry > 1e-9, place, lambda _: f"{name} is not symmetric")
    least = np.linalg.eigvalsh(correlation)[:, 0]
    refuse_first(least < _LEAST_EIGENVALUE, place, lambda _: indefinite)
    inverse = np.linalg.inv(correlation) / scale
    return np.where(absent, np.nan, (inverse + inverse.swapaxes(1, 2)) / 2)
