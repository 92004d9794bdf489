"""From a topology file to a draft: its measurements here, and how it runs in `operation`."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.datum import reference_nodes
from syncmesh.inputs.draft import Draft, Known, Uncertainty
from syncmesh.inputs.generators import generate, is_generator
from syncmesh.inputs.ids import known_id, number_nodes, tidy_id
from syncmesh.inputs.limits import MAX_CELLS, check_limit
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import space_option
from syncmesh.inputs.times import is_date, read_times
from syncmesh.inputs.topology.document import Document, parse_document
from syncmesh.inputs.topology.operation import add_operation
from syncmesh.inputs.topology.schema import LinkEntry, LinkSettings, Topology
from syncmesh.inputs.topology.validation import validate_document
from syncmesh.inputs.units import Units
from syncmesh.network.model import Floats, RowLabels
from syncmesh.network.wording import Place, quote, suggestion
from syncmesh_agent.spaces.space import Space

FileReader = Callable[[Path, SourceOptions], Draft]

_MEASUREMENT_KEYS = ("value", "time", "sigma", "kappa", "cov", "coupling")


def read_topology(text: str, path: Path, options: SourceOptions, read_base: FileReader) -> Draft:
    document = parse_document(text, str(path))
    topology = validate_document(document)
    if topology.base is None:
        draft = _own_links(topology, document)
        if options.columns:
            draft.warnings.append(f"--columns has no effect, because {path} is not a table")
    else:
        draft = _base(topology, document, path.parent, options, read_base)
    draft.name = topology.name or path.stem
    if topology.space:
        draft.space, draft.space_reason = Space.parse(topology.space), None
    chosen = space_option(options)
    if chosen and topology.space and draft.space not in (None, chosen) and draft.values is not None:
        raise InputError(
            f"{document.where('space')}: the measurements are in space {topology.space}, "
            f"but --space says {chosen.name}"
        )
    angle = draft.units.angle or (topology.angles and topology.angles[:3])
    draft.units = Units(draft.units.real or topology.unit, angle)
    draft.time_unit = draft.time_unit or topology.time_unit
    if topology.angles:
        draft.angular = "the file has the key 'angles'"
    draft.seed, draft.noise = topology.seed, topology.noise
    draft.default = _uncertainty([topology.defaults], lambda _: document.where("defaults"))

    known = set(draft.node_ids)
    if topology.reference is not None:
        reference_nodes(topology.reference, known, document.where("reference"))
    draft.reference = topology.reference
    positions = dict(draft.positions)
    for key, settings in topology.nodes.items():
        node = known_id(key, known, document.where("nodes", key))
        if settings.fixed:
            where, sigma = document.where("nodes", key, "fixed"), tuple(settings.fixed_sigma or ())
            draft.fixed.append(Known(node, tuple(settings.fixed), where, sigma=sigma))
        elif settings.fixed_sigma:
            raise InputError(f"{document.where('nodes', key)}: fixed_sigma needs a fixed value")
        if settings.truth:
            where = document.where("nodes", key, "truth")
            draft.truth.append(Known(node, tuple(settings.truth), where))
        if settings.position:
            positions[node] = tuple(settings.position)
    draft.positions = positions
    add_operation(draft, topology, document)
    return draft


def _base(
    topology: Topology, document: Document, folder: Path, options: SourceOptions, read: FileReader
) -> Draft:
    for number, link in enumerate(topology.links):
        for key in (*_MEASUREMENT_KEYS, "weight"):
            if getattr(link, key) is not None:
                raise InputError(
                    f"{document.where('links', number, key)}: the measurements come from 'base', "
                    "so a link can only set its faults and its source"
                )
    base = str(topology.base)
    seed = topology.seed if options.seed is None else options.seed
    options = replace(options, space=options.space or topology.space, seed=seed)
    try:
        draft = generate(base, options) if is_generator(base) else read(folder / base, options)
    except InputError as error:
        raise InputError(f"{document.where('base')}: {error}") from None
    if labels := draft.row_labels:
        draft.row_labels = replace(labels, prefix=f"{base}, {labels.prefix}")
    return draft


def _own_links(topology: Topology, document: Document) -> Draft:
    links, listed = topology.links, list(topology.nodes)
    if not links:
        raise InputError(f"{document.origin}: a topology needs 'links', or a 'base' that has them")

    def place(row: int) -> str:
        return document.where("links", row)

    def place_of_mention(mention: int) -> str:
        if mention < len(listed):
            return document.where("nodes", listed[mention])
        return place((mention - len(listed)) // 2)

    ends = [end for link in links for end in (link.tail, link.head)]
    node_ids, numbers = number_nodes(listed + ends, document.origin, place_of_mention)
    draft = Draft(
        origin=document.origin,
        name=document.origin,
        node_ids=node_ids,
        tails=numbers[len(listed) :: 2].copy(),
        heads=numbers[len(listed) + 1 :: 2].copy(),
        values=_values(topology, place),
        stated=_uncertainty(_weighed(links), place),
        row_labels=RowLabels("line", np.array(document.root["links"].lines)),
    )
    if any(link.time is not None for link in links):
        draft.times, draft.time_origin = read_times([link.time or "" for link in links], place)
        draft.time_unit = "s" if is_date(links[0].time or "") else None
    if any(link.weight for link in links):
        draft.relative = np.array([link.weight or 1.0 for link in links])
    _check_unlinked(draft, topology, document, dict.fromkeys(ends))
    return draft


def _check_unlinked(
    draft: Draft, topology: Topology, document: Document, linked: Collection[str]
) -> None:
    """A node with no link is isolated or misspelt, and a misspelt datum would move every node."""
    lonely = [key for key in topology.nodes if tidy_id(key) not in linked]
    if not lonely:
        return
    datum = next((key for key in lonely if topology.nodes[key].fixed), None)
    if datum is not None and len(topology.nodes) < len(draft.node_ids):
        known_id(datum, linked, document.where("nodes", datum), "fixed node")
    draft.warnings.append(
        f"{document.where('nodes', lonely[0])}: no link names node {quote(lonely[0])}"
        f"{suggestion(lonely[0], linked)}"
    )


def _values(topology: Topology, place: Place) -> Floats | None:
    """A link that is measured live needs no stored value, and gets a zero that is never used."""
    size = next((len(link.value) for link in topology.links if link.value), None)
    if size is None:
        return None
    sensing = {tidy_id(key) for key, node in topology.nodes.items() if node.source is not None}
    values = np.zeros((len(topology.links), size))
    for row, link in enumerate(topology.links):
        if link.value is None:
            if link.source is None and not sensing & {link.tail, link.head}:
                raise InputError(f"{place(row)}: value is missing, and other links have one")
        elif len(link.value) != size:
            raise InputError(
                f"{place(row)}: {len(link.value)} value(s), but other links have {size}"
            )
        else:
            values[row] = link.value
    return values


def _weighed(links: Sequence[LinkEntry]) -> list[LinkEntry]:
    """A link that is only measured live borrows an uncertainty, which is never used either."""
    stored = next((link for link in links if link.value), None)
    return [
        link if any(getattr(link, key) is not None for key in _MEASUREMENT_KEYS) else stored or link
        for link in links
    ]


def _uncertainty(links: Sequence[LinkSettings], place: Place) -> Uncertainty:
    def stack(name: str) -> Floats | None:
        given = {
            row: np.atleast_1d(entry)
            for row, link in enumerate(links)
            if (entry := getattr(link, name)) is not None
        }
        if not given:
            return None
        widest = max(given.values(), key=len)
        check_limit(place(0), len(links) * widest.size, MAX_CELLS, "weight entries")
        array = np.full((len(links), *widest.shape), np.nan)
        for row, entry in given.items():
            if entry.shape not in (widest.shape, (1,)):
                raise InputError(
                    f"{place(row)}: {name} has size {len(entry)}, but elsewhere {len(widest)}"
                )
            array[row] = entry
        return array

    return Uncertainty(place=place, **{name: stack(name) for name in _MEASUREMENT_KEYS[2:]})
