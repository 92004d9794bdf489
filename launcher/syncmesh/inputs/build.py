"""Check a reader's draft, apply the options, and emulate measurements if it has none."""

from dataclasses import replace

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs import limits
from syncmesh.inputs.datum import resolve, with_fixed, with_gauge
from syncmesh.inputs.draft import Draft, Uncertainty
from syncmesh.inputs.fault_options import fault_options, with_faults
from syncmesh.inputs.ids import id_warnings
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import choose_space
from syncmesh.inputs.units import Units, radians_in, shown_unit
from syncmesh.inputs.weights import build_weights
from syncmesh.network.emulate import draw_truth, redraw, wrap_angles
from syncmesh.network.model import Floats, Network
from syncmesh.network.wording import quote, refuse_first
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Space

_EMULATED_SIGMA = 1.0
_EMULATED_CLOCK_SIGMA = 1e-6
_EMULATED_KAPPA = 10.0
_EMULATED_CLOCK_TIMES = (0.0, 60.0)
# With room for their having been rounded up.
_HALF_TURN, _FULL_TURN = 3.15, 6.3


def assemble(draft: Draft, options: SourceOptions) -> Network:
    draft = _without_self_loops(draft)
    _check_shape(draft)
    space = choose_space(draft, options, _layers(draft, options))
    units = _units(draft, space, options)
    if not space.clock:
        draft = replace(draft, times=None, time_origin=0.0, time_unit=None)
    elif draft.times is None:
        draft = _at_emulated_times(draft)
    rows = len(draft.tails)
    limits.check_limit(draft.origin, rows * space.measured**2, limits.MAX_CELLS, "weight entries")

    layers = _layers(draft, options)
    if draft.values is None:
        layers.append(_emulated_uncertainty(space))
    weights = build_weights(layers, space, rows, radians_in(units.angle))
    scale_known = weights is not None
    if weights is None:
        weights = np.tile(np.eye(space.measured), (rows, 1, 1))
    if draft.relative is not None:
        weights *= draft.relative[:, None, None]
    values = _values(draft, space, units, options)
    network = Network(
        name=draft.name,
        space=space,
        node_ids=tuple(draft.node_ids),
        tails=draft.tails,
        heads=draft.heads,
        values=values,
        weights=weights,
        unit=shown_unit(units.real),
        row_labels=draft.row_labels,
        scale_known=scale_known,
        times=draft.times,
        time_origin=draft.time_origin,
        time_unit=shown_unit(draft.time_unit),
        noise=options.noise or draft.noise or "von-mises",
        seed=(draft.seed or 0) if options.seed is None else options.seed,
        positions=draft.positions,
        specs=draft.specs,
        link_sources=draft.link_sources,
        events=draft.events,
        warnings=(*draft.warnings, *id_warnings(draft.node_ids), *_idle_options(draft, options)),
        notes=tuple(draft.notes),
    )
    network = with_fixed(network, draft.fixed, units)
    if options.reference is None:
        options = replace(options, reference=draft.reference)
    network = with_gauge(network, options, units)
    faults = {**draft.default_faults, **fault_options(options)}
    return _with_truth(with_faults(network, faults, draft.link_faults), draft, units)


def _without_self_loops(draft: Draft) -> Draft:
    loops = np.flatnonzero(draft.tails == draft.heads)
    if not len(loops):
        return draft
    node = quote(draft.node_ids[draft.tails[loops[0]]])
    more = f", and {len(loops) - 1:,} more self-loop(s)" if len(loops) > 1 else ""
    where = draft.place(int(loops[0]))
    draft.warnings.append(f"{where}: dropped a self-loop at node {node}{more}")
    return draft.take(np.flatnonzero(draft.tails != draft.heads))


def _check_shape(draft: Draft) -> None:
    size = len(draft.node_ids)
    limits.check_size(draft.origin, size, len(draft.tails))
    if not len(draft.tails):
        hint = "; try a larger --radius" if draft.linked_by_distance else ""
        raise InputError(f"{draft.origin}: there is no link between two nodes{hint}")
    ends = np.concatenate([draft.tails, draft.heads])
    if np.bincount(ends).max() > limits.MAX_DEGREE:
        # Repeated rows add no neighbour, but finding them costs a sort, so count them out late.
        pairs = np.unique(ends * size + np.concatenate([draft.heads, draft.tails]))
        degrees = np.bincount(pairs // size)
        where = f"{draft.origin}, node {quote(draft.node_ids[degrees.argmax()])}"
        limits.check_limit(where, int(degrees.max()), limits.MAX_DEGREE, "neighbours")


def _layers(draft: Draft, options: SourceOptions) -> list[Uncertainty]:
    layers = [draft.stated]
    # Kappa goes first, since on a circle either can set the weight.
    for name in ("kappa", "sigma", "coupling"):
        if (number := getattr(options, name)) is not None:
            layers.append(_constant(name, number))
    return layers if draft.default is None else [*layers, draft.default]


def _constant(name: str, number: float) -> Uncertainty:
    return Uncertainty(place=lambda _: f"--{name}", **{name: np.full((1, 1), float(number))})


def _emulated_uncertainty(space: Space) -> Uncertainty:
    sigma = _constant("sigma", _EMULATED_CLOCK_SIGMA if space.clock else _EMULATED_SIGMA)
    return replace(sigma, kappa=np.full((1, 1), _EMULATED_KAPPA))


def _idle_options(draft: Draft, options: SourceOptions) -> list[str]:
    stated = {"sigma": (draft.stated.sigma, draft.stated.cov), "kappa": (draft.stated.kappa,)}
    warnings = [
        f"--{name} has no effect, because every link states its own"
        for name, arrays in stated.items()
        if getattr(options, name) is not None
        and any(array is not None and not np.isnan(array).any() for array in arrays)
    ]
    if options.noise and draft.values is not None:
        warnings.append("--noise has no effect, because the source has its own measurements")
    if (options.radius or options.nearest) and not draft.linked_by_distance:
        warnings.append("--radius and --nearest add no links to a source that has its own")
    if options.fix_sheet is not None and options.fix_file is None:
        warnings.append("--fix-sheet has no effect without --fix-file")
    return warnings


def _units(draft: Draft, space: Space, options: SourceOptions) -> Units:
    real, angle = draft.units.real, draft.units.angle
    if options.degrees and angle not in (None, "deg"):
        raise InputError(f"{draft.origin}: its phases are in {angle}; leave out --degrees")
    if space.clock and draft.values is None:
        return Units(real or "s")
    if not space.circles:
        return Units(real or angle)
    return Units(real if space.reals else None, "deg" if options.degrees else angle)


def _at_emulated_times(draft: Draft) -> Draft:
    """Every link once at each time, because one time alone says nothing of the drift."""
    rows = len(draft.tails)
    limits.check_size(draft.origin, 0, rows * len(_EMULATED_CLOCK_TIMES))
    origin = float(np.mean(_EMULATED_CLOCK_TIMES))
    repeated = draft.take(np.repeat(np.arange(rows), len(_EMULATED_CLOCK_TIMES)))
    times = np.tile(_EMULATED_CLOCK_TIMES, rows) - origin
    return replace(repeated, times=times, time_origin=origin, time_unit="s")


def _values(draft: Draft, space: Space, units: Units, options: SourceOptions) -> Floats:
    if draft.values is None:
        return np.zeros((len(draft.tails), space.measured))
    values = draft.values.copy()
    refuse_first(
        np.abs(values) > limits.MAX_MAGNITUDE,
        draft.place,
        lambda _: f"the value is beyond {limits.MAX_MAGNITUDE:g}; use another unit",
    )
    if space.circles:
        phases = values[:, space.reals :]
        phases *= radians_in(units.angle)
        _tell_of_wrapping(draft, np.abs(phases).max(axis=1), space, units, options)
        phases[:] = wrap_angles(phases)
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
        advice.append("if the phases are in degrees, add --degrees")
    fact = (
        f"{draft.place(int(sizes.argmax()))}: a phase of {largest:g} {units.angle or 'rad'} is "
        f"beyond half a turn, so it is wrapped ({count:,} row(s) in all)"
    )
    # Bearings run from 0 to 360 as a matter of course.
    usual = units.angle in ("deg", "gon") and sizes.max() <= _FULL_TURN
    (draft.warnings if advice and not usual else draft.notes).append("; ".join([fact, *advice]))


def _with_truth(network: Network, draft: Draft, units: Units) -> Network:
    truth = {node: known.value for node, known in resolve(draft.truth, network, units).items()}
    if draft.values is None:
        # The second word keeps this stream apart from the one that drew a random graph.
        rng = np.random.default_rng([network.seed, 1])
        hidden = draw_truth(network, rng, {**truth, **network.fixed})
        return redraw(replace(network, truth=hidden, drawn=True), rng)
    if not truth:
        return network
    if missing := [node for node in network.node_ids if node not in truth]:
        raise InputError(
            f"{draft.origin}: node {quote(missing[0])} has no truth; "
            "beside measured values, give it for every node or for none"
        )
    return replace(network, truth=np.array([truth[node] for node in network.node_ids]))
