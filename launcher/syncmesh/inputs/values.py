"""A draft's values as points of its space, with a word about whatever that changes."""

import numpy as np

from syncmesh.inputs.draft import Draft
from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.inputs.poses import as_poses
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.units import Units, radians_in
from syncmesh.network.emulate import wrap_angles
from syncmesh.network.model import Floats
from syncmesh.network.wording import refuse_first
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.space import Space

# With room for their having been rounded up.
_HALF_TURN, _FULL_TURN = 3.15, 6.3
_DEGREES = "if the angles are in degrees, add --degrees"


def checked_values(draft: Draft, space: Space, units: Units, options: SourceOptions) -> Floats:
    if draft.values is None:
        return np.zeros((len(draft.tails), space.value_size))
    values = draft.values.copy()
    refuse_first(
        np.abs(values) > MAX_MAGNITUDE,
        draft.place,
        lambda _: f"the value is beyond {MAX_MAGNITUDE:g}; use another unit",
    )
    angles, radians = values[:, space.lengths :], radians_in(units.angle)
    if isinstance(space, RigidMotions):
        sizes = np.abs(angles).max(axis=1)
        if angles.shape[1] == space.angles and not units.angle and sizes.max() > _FULL_TURN:
            where = draft.place(int(sizes.argmax()))
            draft.warnings.append(f"{where}: {sizes.max():g} rad is over a full turn; {_DEGREES}")
        return as_poses(values, space, draft.rotation_form, radians, draft.place, draft.notes)
    if space.angles:
        angles *= radians
        _tell_of_wrapping(draft, np.abs(angles).max(axis=1), space, units, options)
        angles[:] = wrap_angles(angles)
    return values


def _tell_of_wrapping(
    draft: Draft, sizes: Floats, space: Space, units: Units, options: SourceOptions
) -> None:
    """Wrapping throws whole turns away, which is right only if the source did not mean them."""
    count = int((sizes > _HALF_TURN).sum())
    if not count:
        return
    largest = sizes.max() / radians_in(units.angle)
    advice = []
    stated = options.space or (draft.space and not draft.space_reason) or options.degrees
    if not (stated or options.kappa or draft.stated.kappa is not None):
        unwrapped = Product(space.dimension).name
        advice.append(
            f"if whole turns count, as in unwrapped phases, give --space {unwrapped}, "
            f"and otherwise --space {space.name}"
        )
    if not units.angle and largest > _FULL_TURN:
        advice.append(_DEGREES)
    fact = (
        f"{draft.place(int(sizes.argmax()))}: a phase of {largest:g} {units.angle or 'rad'} is "
        f"beyond half a turn, so it is wrapped ({count:,} row(s) in all)"
    )
    # Bearings run from 0 to 360 as a matter of course.
    usual = units.angle in ("deg", "gon") and sizes.max() <= _FULL_TURN
    (draft.warnings if advice and not usual else draft.notes).append("; ".join([fact, *advice]))
