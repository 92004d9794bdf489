"""Decide which space a source is in."""

from collections.abc import Sequence

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft, Uncertainty
from syncmesh.inputs.limits import check_limit
from syncmesh.inputs.source_options import SourceOptions
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import MAX_DIMENSION, Space


def space_option(options: SourceOptions) -> Space | None:
    try:
        return None if options.space is None else Space.parse(options.space)
    except ValueError as error:
        raise InputError(f"--space: {error}") from None


def choose_space(draft: Draft, options: SourceOptions, layers: Sequence[Uncertainty]) -> Space:
    """A space that neither the option nor the source states is explained in a note."""
    space, reason = space_option(options), None
    if space is None and draft.space:
        space, reason = draft.space, draft.space_reason
    elif space is None:
        space, reason = _infer(draft, options, layers)
    if reason:
        draft.notes.insert(0, f"space {space.name}, because {reason}; --space chooses another")
    size = space.value_size - bool(draft.rotation_form)
    if draft.values is not None and draft.values.shape[1] != size:
        raise InputError(
            f"{draft.place(0)}: a measurement in space {space.name} has {space.value_size} "
            f"value(s){layout(space) if space.isotropic else ''}, not {draft.values.shape[1]}"
        )
    if space.timed and draft.values is not None and draft.times is None:
        raise InputError(f"{draft.origin}: space clock needs the time of each measurement")
    if options.degrees and not space.angles:
        raise InputError(f"--degrees applies to phases, and space {space.name} has none")
    return space


def layout(space: Space) -> str:
    """The coordinates in brackets, where their names say anything."""
    names = ", ".join(coordinate.name for coordinate in space.coordinates)
    return "" if names.startswith("offset_") or space.size == 1 else f" ({names})"


def _infer(
    draft: Draft, options: SourceOptions, layers: Sequence[Uncertainty]
) -> tuple[Space, str]:
    def width(*names: str) -> int:
        arrays = (getattr(layer, name) for layer in layers for name in names)
        return max((array.shape[1] for array in arrays if array is not None), default=0)

    sigmas, kappas, coupled = width("sigma", "cov"), width("kappa"), width("coupling")
    if draft.values is not None:
        size = draft.values.shape[1]
    else:
        size = max(sigmas + max(kappas, 2 * coupled), 1)
    check_limit(draft.place(0), size, MAX_DIMENSION, "coordinates")

    if sigmas and kappas:
        if 1 < max(sigmas, kappas) < size:
            circles = kappas if kappas > 1 else size - sigmas
            reason = f"{size - circles} coordinate(s) have a sigma and {circles} a kappa"
            return Product(size - circles, circles), reason
        example = f"--space R{size - 1}xT1" if size > 1 else "--space real or --space phase"
        raise InputError(
            f"{draft.origin}: both sigma and kappa are given; say which coordinates are phases, "
            f"as in {example}"
        )
    signs_of_phases = {
        draft.angular: draft.angular,
        "a kappa is given": kappas,
        "a coupling is given": coupled,
        "--degrees is given": options.degrees,
        "a law of phase noise is given": draft.values is None and (options.noise or draft.noise),
    }
    if sign := next((sign for sign, seen in signs_of_phases.items() if seen), None):
        return Product(0, size), sign
    if draft.times is not None and size == 1:
        return Space.parse("clock"), "each row has one value and a time"
    if draft.values is None:
        return Product(size), "the measurements are emulated, and nothing asks for phases or clocks"
    values = "one value" if size == 1 else f"{size} values"
    return Product(size), draft.space_reason or f"each row has {values}, and no sign of an angle"
