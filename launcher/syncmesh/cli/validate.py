"""`syncmesh validate`."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from syncmesh.cli.groups import SOURCE
from syncmesh.cli.study import load_and_warn
from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import say, warn

if TYPE_CHECKING:
    from syncmesh.network.model import Network

_MOST_NAMED = 8


def validate(
    source: str | None = None,
    /,
    *,
    schema: Annotated[bool, Parameter(negative=())] = False,
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Check a source and say what it holds. Nothing is started.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    schema
        Print the JSON Schema of topology files instead, for an editor.
    """
    if schema == (source is not None):
        raise InputError("give either a source to check, or --schema")
    if source is None:
        from syncmesh.inputs.topology.schema import json_schema

        print(json.dumps(json_schema(), indent=2))
        return 0

    network = load_and_warn(source, reading)
    sources = [spec.source for spec in network.specs.values() if spec.source]
    for live in (*sources, *network.link_sources.values()):
        if "command" in live:
            warn(f"a live source runs {live['command']}; `run` asks for --trust-sources")
    say(f"{source} is valid")
    for label, fact in _facts(network):
        say(f"  {label:<14}{fact}")
    for fact in network.notes:
        say(f"  {'note':<14}{fact}")
    return 0


def _facts(network: "Network") -> Iterator[tuple[str, str]]:
    import numpy as np

    ids = network.node_ids
    ends = np.sort([network.tails, network.heads], axis=0)
    sizes = np.bincount(network.component_labels)
    isolated = [ids[node] for node in np.flatnonzero(sizes[network.component_labels] == 1)]
    kind = "" if network.scale_known else ", with no uncertainties"
    kind = kind if network.truth is None else ", emulated"
    yield "space", network.space.name
    if network.unit:
        yield "unit", network.unit
    yield "nodes", f"{len(ids):,}"
    yield "links", f"{len(np.unique(ends[0] * len(ids) + ends[1])):,}"
    yield "measurements", f"{len(network.tails):,}{kind}"
    yield "components", f"{len(sizes):,}" + (", each solved on its own" if len(sizes) > 1 else "")

    live = sum(bool(spec.source) for spec in network.specs.values()) + len(network.link_sources)
    mean = f"the mean of {_some(network.datum)}" if network.datum else "zero mean"
    reference = mean if network.zero_mean else network.reference
    present = {
        "isolated": _some(isolated),
        "fixed": _some(node for node in network.fixed if node not in network.fixed_sigmas),
        "with a sigma": _some(network.fixed_sigmas),
        "reference": reference or (None if network.fixed else ids[0]),
        "hosts": _some(spec.host for spec in network.specs.values() if spec.host),
        "live sources": live,
        "faulty links": len(set(map(frozenset, network.link_faults))),
        "events": len(network.events),
    }
    yield from ((label, str(fact)) for label, fact in present.items() if fact)


def _some(names: Iterable[str]) -> str:
    distinct = dict.fromkeys(names)
    rest = len(distinct) - _MOST_NAMED
    return ", ".join(islice(distinct, _MOST_NAMED)) + (f" and {rest:,} more" if rest > 0 else "")
