"""Decide which space a source is in."""

from collections.abc import Sequence

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft, Uncertainty
from syncmesh.inputs.limits import check_limit
from syncmesh.inputs.source_options import SourceOptions
from syncmesh_agent.spaces.space import MAX_DIMENSION, Space


def space_option(options: SourceOptions) -> Space | None:
    try:
        return None if options.space is None else Space.parse(options.space)
    except ValueError as error:
        raise InputError(f"--space: {error}") from None


def choose_space(draft: Draft, options: SourceOptions, layers: Sequence[Uncertainty]) -> Space:
    space = space_option(options) or draft.space or _infer(draft, options, layers)
    if draft.values is not None and draft.values.shape[1] != space.measured:
        raise InputError(
            f"{draft.place(0)}: a measurement in space {space.name} has {space.measured} "
            f"value(s), not {draft.values.shape[1]}"
        )
    if space.clock and draft.values is not None and draft.times is None:
        raise InputError(f"{draft.origin}: space clock needs the time of each measurement")
    if options.degrees and not space.circles:
        raise InputError(f"--degrees applies to phases, and space {space.name} has none")
    return space


def _infer(draft: Draft, options: SourceOptions, layers: Sequence[Uncertainty]) -> Space:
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
            return Space(size - circles, circles)
        raise InputError(
            f"{draft.origin}: both sigma and kappa are given; say which coordinates are phases "
            "with --space, such as real, phase or R2xT1"
        )
    phase_noise = draft.values is None and (options.noise or draft.noise)
    if kappas or coupled or draft.angular or options.degrees or phase_noise:
        return Space(0, size)
    if draft.times is not None and size == 1:
        return Space.parse("clock")
    return Space(size)
