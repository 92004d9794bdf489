"""From any source to a checked network."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, get_args

from syncmesh.errors import InputError
from syncmesh.inputs.build import assemble
from syncmesh.inputs.datum import with_gauge
from syncmesh.inputs.fault_options import fault_options, with_faults
from syncmesh.inputs.formats import read_any_table, read_file, table_roles
from syncmesh.inputs.generators import generate, is_generator
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import space_option
from syncmesh.inputs.tables.arrays import grid_in_memory
from syncmesh.inputs.units import Units
from syncmesh.network import Noise
from syncmesh.network.model import Network

if TYPE_CHECKING:
    import networkx

Source: TypeAlias = (
    "str | os.PathLike[str] | Network | networkx.Graph | Mapping[str, object] | Iterable[object]"
)
"""A file, a generator, a graph, or a table in memory: a DataFrame, arrays or a list of rows."""

_Rule = tuple[str, Callable[[object], bool]]
_FINITE: _Rule = ("a finite number", lambda x: isinstance(x, Real) and math.isfinite(x))
_POSITIVE: _Rule = ("a number above 0", lambda x: isinstance(x, Real) and 0 < float(x) < math.inf)
_CHANCE: _Rule = ("a probability from 0 to 1", lambda x: isinstance(x, Real) and 0 <= float(x) <= 1)
_TEXT: _Rule = ("text", lambda x: isinstance(x, str))
_RULES: dict[str, _Rule] = {
    **dict.fromkeys(("sigma", "kappa", "radius"), _POSITIVE),
    **dict.fromkeys(("loss", "repeat", "reorder"), _CHANCE),
    **dict.fromkeys(("space", "encoding", "delimiter", "columns"), _TEXT),
    "coupling": _FINITE,
    "seed": ("a whole number from 0 up", lambda x: isinstance(x, Integral) and int(x) >= 0),
    "nearest": ("a whole number from 1 up", lambda x: isinstance(x, Integral) and int(x) >= 1),
    "noise": (" or ".join(get_args(Noise)), lambda x: x in get_args(Noise)),
    "decimal": ("point or comma", lambda x: x in ("point", "comma")),
}
_FOR_LOADED_NETWORKS = {"space", "seed", "fix", "fix_file", "fix_sheet", "reference"}
_FOR_LOADED_NETWORKS |= {"loss", "delay", "jitter", "repeat", "reorder"}


def load_network(source: Source, options: SourceOptions | None = None) -> Network:
    """Raises `InputError`."""
    options = options or SourceOptions()
    _check_options(options)
    if isinstance(source, Network):
        return _adjust(source, options)
    if isinstance(source, str) and is_generator(source) and not os.path.exists(source):
        return assemble(generate(source, options), options)
    if isinstance(source, str | os.PathLike):
        return assemble(read_file(Path(source), options), options)
    # Whoever has a graph has imported NetworkX.
    if (nx := sys.modules.get("networkx")) and isinstance(source, nx.Graph):
        from syncmesh.inputs.graphs.nx import read_networkx

        return assemble(read_networkx(source, options), options)
    grid = grid_in_memory(source, table_roles(options))
    return assemble(read_any_table(grid, "table", options, []), options)


def _check_options(options: SourceOptions) -> None:
    for name, (wanted, holds) in _RULES.items():
        given = getattr(options, name)
        if given is not None and not holds(given):
            raise InputError(f"--{name} must be {wanted}, not {given!r}")
    space_option(options)
    fault_options(options)


def _adjust(network: Network, options: SourceOptions) -> Network:
    """A loaded network keeps its measurements, but may get another gauge and other faults."""
    for option in fields(options):
        if option.name not in _FOR_LOADED_NETWORKS and getattr(options, option.name):
            raise InputError(f"{option.name} cannot be applied to a network that is already loaded")
    if space_option(options) not in (None, network.space):
        raise InputError(f"the network is in space {network.space.name}, not {options.space}")
    if options.seed is not None:
        network = replace(network, seed=options.seed)
    return with_faults(
        with_gauge(network, options, Units(network.unit)), fault_options(options), {}
    )
