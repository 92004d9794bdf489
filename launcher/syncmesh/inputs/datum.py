"""Fixed nodes and the reference: what ties the differences to absolute values."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Known
from syncmesh.inputs.ids import known_id, tidy_id
from syncmesh.inputs.known import in_units
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.tables.cells import parse_number
from syncmesh.inputs.tables.nodes import read_fixed
from syncmesh.inputs.units import Units
from syncmesh.network.model import Network
from syncmesh.network.wording import quote


def with_gauge(network: Network, options: SourceOptions, units: Units) -> Network:
    """Apply `--fix-file`, then `--fix`, then `--reference`. `units` are the measurements'."""
    warnings: list[str] = []
    if options.fix_file is not None:
        network = with_fixed(
            network, read_fixed(Path(options.fix_file), network.space, options, warnings), units
        )
    network = with_fixed(network, _fix_option(options, network), units)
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
    return replace(network, warnings=(*network.warnings, *warnings))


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


def with_fixed(network: Network, entries: Iterable[Known], units: Units) -> Network:
    """An entry replaces what was known of its node, sigma and all."""
    found = resolve(entries, network, units)
    if not found:
        return network
    warnings = network.warnings
    if not network.scale_known and (weighed := next((k for k in found.values() if k.sigma), None)):
        found = {node: replace(known, sigma=()) for node, known in found.items()}
        warnings += (
            f"{weighed.where}: the fixed values are held exactly, because the links have no sigma "
            "to weigh theirs against; give --sigma",
        )
    sigmas = {**network.fixed_sigmas, **{node: known.sigma for node, known in found.items()}}
    return replace(
        network,
        fixed={**network.fixed, **{node: known.value for node, known in found.items()}},
        fixed_sigmas={node: sigma for node, sigma in sigmas.items() if sigma},
        warnings=warnings,
    )


def resolve(entries: Iterable[Known], network: Network, units: Units) -> dict[str, Known]:
    """Check known offsets against the network, and bring them to its units."""
    found: dict[str, Known] = {}
    for entry in entries:
        node = known_id(entry.node, network.index, entry.where, "fixed node")
        known = in_units(replace(entry, node=node), network.space, units)
        earlier = found.setdefault(node, known)
        if (earlier.value, earlier.sigma) != (known.value, known.sigma):
            things = "values" if earlier.value != known.value else "sigmas"
            raise InputError(
                f"{entry.where}: node {quote(node)} is fixed at two different {things}"
            )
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
