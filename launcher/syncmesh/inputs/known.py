"""A node's fixed or true offset: checked, and brought to the units of the measurements."""

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Known
from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.inputs.poses import as_poses
from syncmesh.inputs.space_choice import layout
from syncmesh.inputs.units import Units, conversion, is_angle, radians_in, shown_unit
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.space import Space


def in_units(entry: Known, space: Space, units: Units) -> Known:
    where, form = entry.where, entry.rotation_form
    if len(entry.value) != space.size - bool(form):
        raise InputError(
            f"{where}: node {quote(entry.node)} needs {space.size} value(s) in space "
            f"{space.name}{layout(space)}, not {len(entry.value)}"
        )
    if not all(abs(part) <= MAX_MAGNITUDE for part in entry.value):
        raise InputError(f"{where}: a value must be finite and within {MAX_MAGNITUDE:g}")
    if space.timed and (ratio := {"ppm", "ppb"} & {*entry.units, *entry.sigma_units}):
        raise InputError(
            f"{where}: give a drift in the offset's unit per unit of time, not in {ratio.pop()}"
        )
    own = _spread_over(entry.units, space)
    scales = _scales(own, space, units, where)
    if isinstance(space, RigidMotions):
        numbers = np.array([entry.value])
        numbers[0, : space.lengths] *= scales[: space.lengths]
        value = as_poses(numbers, space, form, scales[-1], lambda _: where, [])[0].tolist()
    else:
        value = space.normalise([a * b for a, b in zip(entry.value, scales, strict=True)])
    return Known(entry.node, tuple(value), where, sigma=_sigma(entry, own, space, units))


def _sigma(entry: Known, own: list[str | None], space: Space, units: Units) -> tuple[float, ...]:
    """A sigma of 0 means exact, as a result says of its own fixed nodes."""
    sigma, where = entry.sigma, entry.where
    if not any(sigma):
        return ()
    if len(sigma) == 1 and len({axis.unit for axis in space.tangent}) == 1:
        sigma *= space.dimension
    if len(sigma) != space.dimension:
        raise InputError(
            f"{where}: node {quote(entry.node)} needs {space.dimension} sigma(s) in space "
            f"{space.name}, one for each coordinate (sigma_0, sigma_1, ...), not {len(sigma)}"
        )
    if not all(1 / MAX_MAGNITUDE <= part <= MAX_MAGNITUDE for part in sigma):
        raise InputError(
            f"{where}: every sigma of a node must lie between {1 / MAX_MAGNITUDE:g} and "
            f"{MAX_MAGNITUDE:g}, unless all are 0 for an exact value"
        )
    named = [a or b for a, b in zip(_spread_over(entry.sigma_units, space), own, strict=True)]
    scaled = np.array(sigma) * _scales(
        named, space, Units(units.real or own[0], units.angle), where
    )
    if space.isotropic:
        for kind in np.split(scaled, [space.lengths]):
            kind[:] = np.sqrt((kind**2).sum() / max(len(kind), 1))
    return tuple(scaled.tolist())


def _spread_over(named: tuple[str | None, ...], space: Space) -> list[str | None]:
    """Each degree of freedom's unit. One that names none has that of the first of its kind."""
    units, reals = [*named, *[None] * space.dimension], space.dimension - space.angles
    kinds = (units[:reals], units[reals : space.dimension])
    return [unit or next(filter(None, kind), None) for kind in kinds for unit in kind]


def _scales(own: list[str | None], space: Space, units: Units, where: str) -> list[float]:
    scales = []
    for unit, axis in zip(own, space.tangent, strict=True):
        target = units.real or own[0]
        scale = conversion(unit, target) if unit and target else 1.0
        if axis.angular:
            scale = radians_in(unit if is_angle(unit) else units.angle)
        elif scale is None and shown_unit(unit) and shown_unit(target):
            raise InputError(f"{where}: values in {unit} do not fit measurements in {target}")
        scales.append(scale or 1.0)
    return scales
