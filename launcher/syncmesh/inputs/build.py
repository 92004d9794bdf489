"""Check a reader's draft, apply the options, and emulate measurements if it has none."""

from dataclasses import replace

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs import limits
from syncmesh.inputs.datum import resolve, with_fixed, with_gauge
from syncmesh.inputs.draft import Draft, Uncertainty
from syncmesh.inputs.fault_options import fault_options, with_faults
from syncmesh.inputs.ids import id_warnings
from syncmesh.inputs.poses import isotropic
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import choose_space
from syncmesh.inputs.units import Units, radians_in, shown_unit
from syncmesh.inputs.values import checked_values
from syncmesh.inputs.weights import build_weights
from syncmesh.network.emulate import draw_truth, redraw
from syncmesh.network.model import Floats, Network
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.space import Space

# Sigma and kappa. Along a chain of poses an error of angle grows into one of position.
_EMULATED, _EMULATED_CLOCK, _EMULATED_POSE = (1.0, 10.0), (1e-6, 10.0), (0.05, 5000.0)
_EMULATED_CLOCK_TIMES = (0.0, 60.0)


def assemble(draft: Draft, options: SourceOptions) -> Network:
    draft = _without_self_loops(draft)
    _check_shape(draft)
    space = choose_space(draft, options, _layers(draft, options))
    units = _units(draft, space, options)
    if not space.timed:
        draft = replace(draft, times=None, time_origin=0.0, time_unit=None)
    elif draft.times is None:
        draft = _at_emulated_times(draft)
    rows = len(draft.tails)
    limits.check_limit(draft.origin, rows * space.measured**2, limits.MAX_CELLS, "weight entries")

    values = checked_values(draft, space, units, options)
    weights, scale_known = _weights(draft, space, units, options)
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


def _weights(
    draft: Draft, space: Space, units: Units, options: SourceOptions
) -> tuple[Floats, bool]:
    """The weights, and whether their scale is known."""
    layers, rows, radians = _layers(draft, options), len(draft.tails), radians_in(units.angle)
    if isinstance(space, RigidMotions):
        layers = [isotropic(layer, space, radians, draft.notes) for layer in layers]
    if draft.values is None:
        layers.append(_emulated_uncertainty(space))
    stated = build_weights(layers, space, rows, radians)
    weights = np.tile(np.eye(space.measured), (rows, 1, 1)) if stated is None else stated
    if stated is None and space.isotropic and space.lengths:
        draft.warnings.append(
            f"{draft.origin}: with no uncertainties, an error of 1 {units.real or 'in length'} "
            "weighs as much as one of 1 rad; give --sigma and --kappa"
        )
    if draft.relative is not None:
        weights *= draft.relative[:, None, None]
    return weights, stated is not None


def _emulated_uncertainty(space: Space) -> Uncertainty:
    sigma, kappa = (
        _EMULATED_POSE if space.isotropic else _EMULATED_CLOCK if space.timed else _EMULATED
    )
    return replace(_constant("sigma", sigma), kappa=np.full((1, 1), kappa))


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
        raise InputError(f"{draft.origin}: its angles are in {angle}; leave out --degrees")
    if space.timed and draft.values is None:
        return Units(real or "s")
    if not space.angles:
        return Units(real or angle)
    return Units(real if space.lengths else None, "deg" if options.degrees else angle)


def _at_emulated_times(draft: Draft) -> Draft:
    """Every link once at each time, because one time alone says nothing of the drift."""
    rows = len(draft.tails)
    limits.check_size(draft.origin, 0, rows * len(_EMULATED_CLOCK_TIMES))
    origin = float(np.mean(_EMULATED_CLOCK_TIMES))
    repeated = draft.take(np.repeat(np.arange(rows), len(_EMULATED_CLOCK_TIMES)))
    times = np.tile(_EMULATED_CLOCK_TIMES, rows) - origin
    return replace(repeated, times=times, time_origin=origin, time_unit="s")


def _with_truth(network: Network, draft: Draft, units: Units) -> Network:
    truth = {node: known.value for node, known in resolve(draft.truth, network, units).items()}
    if draft.values is None:
        # The second word keeps this stream apart from the one that drew a random graph.
        rng = np.random.default_rng([network.seed, 1])
        known = {**truth, **network.fixed}
        hidden = draw_truth(network, rng, known)
        if network.space.isotropic:
            # A pose is where its node stands.
            for node in network.positions.keys() - known.keys():
                place = (*network.positions[node], 0.0)[: network.space.lengths]
                hidden[network.index[node], : len(place)] = place
        return redraw(replace(network, truth=hidden, drawn=True), rng)
    if not truth:
        return network
    if missing := [node for node in network.node_ids if node not in truth]:
        raise InputError(
            f"{draft.origin}: node {quote(missing[0])} has no truth; "
            "beside measured values, give it for every node or for none"
        )
    return replace(network, truth=np.array([truth[node] for node in network.node_ids]))
