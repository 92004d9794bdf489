"""Fixed nodes and the reference: what ties the differences to absolute values."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Known
from syncmesh.inputs.ids import known_id, tidy_id
from syncmesh.inputs.limits import MAX_MAGNITUDE
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.cells import parse_number
from syncmesh.inputs.tables.nodes import read_fixed
from syncmesh.inputs.units import conversion, is_angle, radians_in
from syncmesh.network.model import Network
from syncmesh.network.wording import quote
from syncmesh_agent.spaces.space import wrap


def with_gauge(network: Network, options: SourceOptions, unit: str | None) -> Network:
    """Apply `--fix-file`, then `--fix`, then `--reference`. `unit` is that of the measurements."""
    warnings = list(network.warnings)
    if options.fix_file is not None:
        network = with_fixed(network, read_fixed(Path(options.fix_file), options, warnings), unit)
    network = with_fixed(network, _fix_option(options, network), unit)
    if options.reference is not None:
        nodes = reference_nodes(options.reference, network.index, "--reference")
        if not nodes and "mean" in network.index:
            warnings.append("reference 'mean' is taken as zero mean, not as the node of that name")
        network = replace(
            network,
            reference=nodes[0] if len(nodes) == 1 else None,
            zero_mean=len(nodes) != 1,
            datum=nodes if len(nodes) > 1 else (),
        )
        if network.fixed:
            labels = network.component_labels
            free = ~np.isin(labels, labels[[network.index[node] for node in network.fixed]])
            if not (free[[network.index[node] for node in nodes]] if nodes else free).any():
                warnings.append("the reference has no effect, because fixed nodes set the zero")
    return replace(network, warnings=tuple(warnings))


def reference_nodes(given: object, known: Collection[str], where: str) -> tuple[str, ...]:
    """The nodes whose mean is zero; none for the mean of all. An exact node id wins over A,B."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        names = list(map(str, given))
    elif given == "mean":
        return ()
    else:
        text = str(given)
        names = [text] if tidy_id(text) in known else text.split(",")
    if not names:
        raise InputError(f"{where}: name at least one node")
    return tuple(dict.fromkeys(known_id(name, known, where) for name in names))


def with_fixed(network: Network, entries: Iterable[Known], unit: str | None) -> Network:
    """An entry replaces what was known of its node, sigma and all."""
    found = resolve(entries, network, unit)
    if not found:
        return network
    sigmas = {**network.fixed_sigmas, **{node: known.sigma for node, known in found.items()}}
    return replace(
        network,
        fixed={**network.fixed, **{node: known.value for node, known in found.items()}},
        fixed_sigmas={node: sigma for node, sigma in sigmas.items() if sigma},
    )


def resolve(entries: Iterable[Known], network: Network, unit: str | None) -> dict[str, Known]:
    """Check known offsets against the network, and bring them to its units."""
    space = network.space
    found: dict[str, Known] = {}
    for entry in entries:
        node = known_id(entry.node, network.index, entry.where, "fixed node")
        value = entry.value
        if len(value) != space.dimension:
            parts = " (offset and drift)" if space.clock else ""
            raise InputError(
                f"{entry.where}: node {quote(node)} needs {space.dimension} value(s) in space "
                f"{space.name}{parts}, not {len(value)}"
            )
        if not all(abs(part) <= MAX_MAGNITUDE for part in value):
            raise InputError(f"{entry.where}: a value must be finite and within {MAX_MAGNITUDE:g}")
        own = entry.unit or unit
        to_radians = radians_in(own if is_angle(own) else unit)
        to_unit = conversion(own, unit) if own and unit else 1.0
        if space.circles and (is_angle(own) or is_angle(unit)):
            to_unit = 1.0
        if to_unit is None:
            raise InputError(f"{entry.where}: values in {own} do not fit measurements in {unit}")
        value = (
            *(part * to_unit for part in value[: space.reals]),
            *(wrap(part * to_radians) for part in value[space.reals :]),
        )
        scales = [to_unit] * space.reals + [to_radians] * space.circles
        sigma = entry.sigma * len(scales) if len(entry.sigma) == 1 else entry.sigma
        sigma = tuple(part * scale for part, scale in zip(sigma, scales, strict=False))
        if found.setdefault(node, Known(node, value, entry.where, sigma=sigma)).value != value:
            raise InputError(f"{entry.where}: node {quote(node)} is fixed at two different values")
    return found


def _fix_option(options: SourceOptions, network: Network) -> list[Known]:
    fix = options.fix or ()
    if isinstance(fix, Mapping):
        texts = [f"{node}={','.join(map(str, np.ravel(value)))}" for node, value in fix.items()]
    else:
        texts = [fix] if isinstance(fix, str) else list(map(str, fix))
    entries = []
    for text in texts:
        node, equals, numbers = text.rpartition("=")
        where = f"--fix {quote(text)}"
        if not equals:
            raise InputError(f"{where}: write NODE=V, or NODE=V,V,... for a vector")
        if re.search(r"=[-+.\d][^=]*[,; ]", node) and tidy_id(node) not in network.index:
            raise InputError(f"{where}: repeat the option for each node, as in --fix A=1 --fix B=2")
        try:
            entries.append(Known(node, tuple(map(parse_number, numbers.split(","))), where))
        except ValueError as error:
            raise InputError(f"{where}: the value {error}") from None
    return entries
