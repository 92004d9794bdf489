"""A table's columns of sigmas, variances, covariances, kappas and relative weights."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Uncertainty
from syncmesh.inputs.limits import check_limit
from syncmesh.inputs.tables.headers import ANGLE_NAMES
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.inputs.units import conversion, is_angle
from syncmesh.inputs.weights import check_range
from syncmesh.network.model import Floats
from syncmesh.network.wording import quote, refuse_first
from syncmesh_agent.spaces.space import MAX_DIMENSION

_USUAL_UNITS = ("m", "s", "deg", "mGal")


def stated_uncertainty(table: Table, values: list[Column], bare_angles: str | None) -> Uncertainty:
    """In the units of `values`, whose angles are in `bare_angles` unless they name a unit.

    An empty cell is left for an option to fill.
    """
    scales = partial(_unit_scales, table, values, bare_angles)
    sigmas, variances, cov = table.vector("sigma"), table.vector("variance"), table.find("cov")
    kinds = [columns for columns in (cov, sigmas, variances) if columns]
    if len(kinds) > 1:
        table.warnings.append(
            f"{table.origin}: column {quote(kinds[1][0].name)} is ignored, "
            f"because {quote(kinds[0][0].name)} gives the uncertainty"
        )
    sigma = None
    if sigmas and not cov:
        sigma = table.numbers(sigmas, blanks=True) * scales(sigmas)
    elif variances and not cov:
        squares = table.numbers(variances, blanks=True)
        refuse_first(squares <= 0, table.place, lambda _: "variance must be above 0")
        sigma = np.sqrt(squares) * scales(variances)
    kappas, couplings = table.vector("kappa"), table.find("coupling")
    return Uncertainty(
        place=table.place,
        sigma=sigma,
        kappa=table.numbers(kappas, blanks=True) if kappas else None,
        cov=_covariance(table, cov, scales) if cov else None,
        coupling=table.numbers(couplings) if couplings else None,
    )


def relative_weights(table: Table) -> tuple[Floats | None, str]:
    """Each row's weight over its length, and what has the weight 1."""
    found = [(role, columns[0]) for role in ("weight", "length") if (columns := table.find(role))]
    if not found:
        return None, ""
    rivals = [c for role in ("sigma", "variance", "cov", "kappa") for c in table.find(role)]
    if rivals:
        raise InputError(
            f"{table.origin}: both {quote(rivals[0].name)} and {quote(found[0][1].name)} would "
            f"weigh the rows; to use the second, give "
            f"{table.roles.advice(*(('skip', rival.key) for rival in rivals))}"
        )
    relative = np.ones(table.rows)
    for role, column in found:
        numbers = table.numbers([column])
        check_range(role, numbers, table.place)
        relative *= numbers[:, 0] if role == "weight" else 1 / numbers[:, 0]
    return relative, " and ".join(f"{quote(column.name)} is 1" for _, column in found)


def _unit_scales(
    table: Table, values: list[Column], bare_angles: str | None, columns: list[Column]
) -> Floats:
    """What brings each uncertainty to the unit of its value. One column may serve them all."""
    scales = []
    for position, column in enumerate(columns):
        angular = is_angle(column.heading.unit)
        named = (v.heading.unit for v in values if is_angle(v.heading.unit) == angular)
        # A value with no unit of its own has that of the others of its kind.
        usual = next(filter(None, named), bare_angles if angular else None)
        if len(columns) > 1:
            targets = values[position : position + 1]
        else:
            targets = [v for v in values if not is_angle(v.heading.unit)] or values
        targets = [
            replace(v, heading=replace(v.heading, unit=v.heading.unit or usual)) for v in targets
        ]
        scales.append([_scale(table, column, value) for value in targets] or [1.0])
    if len(columns) == 1 and len(set(scales[0])) > 1:
        return np.array(scales[0])
    return np.array([scale[0] for scale in scales])


def _scale(table: Table, column: Column, value: Column) -> float:
    own, target = column.heading.unit, value.heading.unit
    if not own:
        return 1.0
    if not target:
        example = next((unit for unit in _USUAL_UNITS if conversion(own, unit)), own)
        warning = (
            f"{table.origin}: {quote(column.name)} names a unit and {quote(value.name)} does not, "
            f"so both are taken to be in {quote(own)}; if the values are in another unit, name "
            f"it as in {_with_unit(table, value, example)}"
        )
        if not any("names a unit" in earlier for earlier in table.warnings):
            table.warnings.append(warning)
        return 1.0
    if (scale := conversion(own, target)) is not None:
        return scale
    cause = f"cannot convert {quote(column.name)} to the unit of the values, {quote(target)}"
    if column.chosen or value.chosen:
        table.warnings.append(f"{table.origin}: {cause}, so it is taken to be in that unit")
        return 1.0
    raise InputError(
        f"{table.origin}: {cause}; if it is in that unit, give {_with_unit(table, column, target)}"
    )


def _with_unit(table: Table, column: Column, unit: str) -> str:
    """The `--columns` that gives this unit to the column, and keeps the roles of those like it."""
    entries = []
    for other in table.find(column.heading.role):
        heading = (not other.chosen and table.roles.vocabulary.heading(other.name)) or other.heading
        alike = heading.role == column.heading.role or heading.role in "xyz"
        alike &= heading.name not in ANGLE_NAMES or len(table.find(heading.role)) == 1
        if alike and heading.unit in (column.heading.unit, None):
            heading = replace(heading, unit=unit)
        entries.append((heading.spelling(), other.key))
    return table.roles.advice(*entries)


def _covariance(
    table: Table, columns: list[Column], scales: Callable[[list[Column]], Floats]
) -> Floats:
    """From either triangle, or from the whole matrix."""
    base = min(min(column.heading.index) for column in columns)
    entries = {tuple(i - base for i in column.heading.index): column for column in columns}
    size = max(map(max, entries)) + 1
    check_limit(table.origin, size, MAX_DIMENSION, "coordinates")
    for i, j in np.ndindex(size, size):
        if (i, j) not in entries and (j, i) not in entries:
            raise InputError(f"{table.origin}: column cov_{i + base}_{j + base} is missing")
    cov = np.empty((table.rows, size, size))
    for (i, j), column in entries.items():
        cov[:, i, j] = table.numbers([column])[:, 0]
        if (j, i) not in entries:
            cov[:, j, i] = cov[:, i, j]
    factors = scales([entries[i, i] for i in range(size)])[:size]
    return cov * np.outer(factors, factors)
