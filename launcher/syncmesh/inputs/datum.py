"""Fixed nodes and the reference: what ties the differences to absolute values."""

import re
from collections.abc import Iterable, Mapping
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
    fixed, warnings = dict(network.fixed), list(network.warnings)
    if options.fix_file is not None:
        fixed |= resolve(read_fixed(Path(options.fix_file), options, warnings), network, unit)
    fixed |= resolve(_fix_option(options, network), network, unit)
    reference, zero_mean = network.reference, network.zero_mean
    if options.reference == "mean":
        reference, zero_mean = None, True
        if "mean" in network.node_ids:
            warnings.append("reference 'mean' is taken as zero mean, not as the node of that name")
    elif options.reference is not None:
        reference, zero_mean = known_id(str(options.reference), network.index, "--reference"), False

    if fixed and options.reference is not None:
        labels = network.component_labels
        free = ~np.isin(labels, labels[[network.index[node] for node in fixed]])
        if not (free.any() if reference is None else free[network.index[reference]]):
            warnings.append("the reference has no effect, because fixed nodes set the zero")
    return replace(
        network, fixed=fixed, reference=reference, zero_mean=zero_mean, warnings=tuple(warnings)
    )


def resolve(
    entries: Iterable[Known], network: Network, unit: str | None
) -> dict[str, tuple[float, ...]]:
    """Check known offsets against the network, and bring them to its units."""
    space = network.space
    found: dict[str, tuple[float, ...]] = {}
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
        if found.setdefault(node, value) != value:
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
