"""A node's fixed or true offset: checked, and brought to the units of the measurements."""

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Known
from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.inputs.units import Units, conversion, is_angle, radians_in, shown_unit
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.space import Space, wrap


def in_units(entry: Known, space: Space, units: Units) -> Known:
    if len(entry.value) != space.dimension:
        parts = " (offset and drift)" if space.clock else ""
        raise InputError(
            f"{entry.where}: node {quote(entry.node)} needs {space.dimension} value(s) in space "
            f"{space.name}{parts}, not {len(entry.value)}"
        )
    if not all(abs(part) <= MAX_MAGNITUDE for part in entry.value):
        raise InputError(f"{entry.where}: a value must be finite and within {MAX_MAGNITUDE:g}")
    if space.clock and (ratio := {"ppm", "ppb"} & {*entry.units, *entry.sigma_units}):
        raise InputError(
            f"{entry.where}: give a drift in the offset's unit per unit of time, "
            f"not in {ratio.pop()}"
        )
    own = _spread_over(entry.units, space)
    scales = _scales(own, space, units, entry.where)
    value = [part * scale for part, scale in zip(entry.value, scales, strict=True)]
    value[space.reals :] = map(wrap, value[space.reals :])
    return Known(entry.node, tuple(value), entry.where, sigma=_sigma(entry, own, space, units))


def _sigma(entry: Known, own: list[str | None], space: Space, units: Units) -> tuple[float, ...]:
    """A sigma of 0 means exact, as a result says of its own fixed nodes."""
    sigma, where = entry.sigma, entry.where
    if not any(sigma):
        return ()
    alike = not space.clock and not (space.reals and space.circles)
    if len(sigma) == 1 and alike:
        sigma *= space.dimension
    if len(sigma) != space.dimension:
        raise InputError(
            f"{where}: node {quote(entry.node)} needs {space.dimension} sigma(s) in space "
            f"{space.name}, one for each value (sigma_0, sigma_1, ...), not {len(sigma)}"
        )
    if not all(1 / MAX_MAGNITUDE <= part <= MAX_MAGNITUDE for part in sigma):
        raise InputError(
            f"{where}: every sigma of a node must lie between {1 / MAX_MAGNITUDE:g} and "
            f"{MAX_MAGNITUDE:g}, unless all are 0 for an exact value"
        )
    named = _spread_over(entry.sigma_units, space)
    units = Units(units.real or own[0], units.angle)
    scales = _scales([a or b for a, b in zip(named, own, strict=True)], space, units, where)
    return tuple(part * scale for part, scale in zip(sigma, scales, strict=True))


def _spread_over(named: tuple[str | None, ...], space: Space) -> list[str | None]:
    """Each coordinate's unit. One that names none has that of the first of its kind."""
    units = [*named, *[None] * space.dimension][: space.dimension]
    kinds = (units[: space.reals], units[space.reals :])
    return [unit or next(filter(None, kind), None) for kind in kinds for unit in kind]


def _scales(own: list[str | None], space: Space, units: Units, where: str) -> list[float]:
    scales = []
    for unit in own[: space.reals]:
        target = units.real or own[0]
        scale = conversion(unit, target) if unit and target else 1.0
        if scale is None and shown_unit(unit) and shown_unit(target):
            raise InputError(f"{where}: values in {unit} do not fit measurements in {target}")
        scales.append(scale or 1.0)
    phases = (unit if is_angle(unit) else units.angle for unit in own[space.reals :])
    return scales + list(map(radians_in, phases))
