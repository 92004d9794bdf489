"""A network as a topology file or a measurement table, which reads back as the same network."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from decimal import Decimal
from typing import Any

import numpy as np

from syncmesh.errors import InputError
from syncmesh.files import spreadsheet_text
from syncmesh.inputs.topology.schema import FORMAT
from syncmesh.inputs.units import is_angle
from syncmesh.network.model import Event, Floats, Network
from syncmesh.network.wording import quote
from syncmesh_agent.transport.link_faults import LinkFaults

# Words that no YAML version reads as anything but text.
_PLAIN = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[a-z][\w.-]*|0|[1-9]\d{0,14}", re.I)
_DURATION = re.compile(r"[\d.e+-]+s")
# Inverting a weight twice leaves noise in the last digit, which would turn 0.1 into 0.09999...
_UNCERTAINTY_DIGITS = 15


def topology_text(network: Network, *, measurements: bool = True) -> str:
    """One line for each node and link. Without `measurements`, values and truths are left out."""
    uncertainty = _uncertainty(network)
    shared = {name: rows for name, rows in uncertainty.items() if (rows == rows[0]).all()}
    shared.pop("weight", None)
    defaults = {name: _unwrap(rows[0].tolist()) for name, rows in shared.items()}
    columns = {name: rows.tolist() for name, rows in uncertainty.items() if name not in shared}
    if measurements:
        columns = {"value": network.values.tolist(), **columns}
    if network.times is not None:
        columns["time"] = _times(network, network.times)

    ids = network.node_ids
    pairs = [(ids[a], ids[b]) for a, b in zip(network.tails, network.heads, strict=True)]
    faults = {network.link_faults.get(way) for pair in pairs for way in (pair, pair[::-1])}
    if len(faults) == 1:
        defaults |= _faults(next(iter(faults)))
    head = {
        "format": FORMAT,
        "name": network.name,
        "space": network.space.name,
        "unit": network.unit,
        "time_unit": network.time_unit,
        "reference": (network.datum or "mean") if network.zero_mean else network.reference,
        "seed": network.seed or None,
        "noise": None if network.noise == "von-mises" else network.noise,
        "defaults": defaults or None,
    }
    lines = [f"{key}: {_flow(value)}" for key, value in head.items() if value is not None]
    lines += ["nodes:", *_node_lines(network, measurements), "links:"]
    sources = dict(network.link_sources)
    for row, pair in enumerate(pairs):
        link: dict[str, Any] = {"from": pair[0], "to": pair[1]}
        link |= {name: _unwrap(column[row]) for name, column in columns.items()}
        if len(faults) > 1:
            link["forward"] = _faults(network.link_faults.get(pair)) or None
            link["backward"] = _faults(network.link_faults.get(pair[::-1])) or None
        link["source"] = sources.pop(pair, None)
        lines.append(f"  - {_flow(link)}")
    if sources:
        first, second = map(quote, next(iter(sources)))
        raise InputError(f"name the link that has a source in its own direction: {first}, {second}")
    if network.events:
        lines += ["events:", *(f"  - {_flow(_event(event))}" for event in network.events)]
    return "\n".join(lines) + "\n"


def table_text(network: Network, *, measurements: bool = True) -> str:
    ids = network.node_ids
    if unsafe := [node for node in ids if spreadsheet_text(node) != node]:
        raise InputError(
            f"a spreadsheet would run or rewrite node id {quote(unsafe[0])}; write YAML instead"
        )
    columns: dict[str, list[Any]] = {
        "from": [ids[tail] for tail in network.tails],
        "to": [ids[head] for head in network.heads],
    }
    # A unit of angle would read back as phases.
    named_reals = network.space.lengths if network.unit and not is_angle(network.unit) else 0
    arrays = {"value": network.values} if measurements else {}
    for name, rows in (arrays | _uncertainty(network)).items():
        for index in np.ndindex(rows.shape[1:]):
            if list(index) == sorted(index):
                alone = rows[0].size == 1 and name != "cov"
                heading = name if alone else "_".join(map(str, (name, *index)))
                if name == "weight":
                    heading = "relative_weight"
                elif name == "value" and network.space.isotropic:
                    heading = network.space.coordinates[index[0]].name
                if name == "value" and index[0] < named_reals:
                    heading += f" ({network.unit})"
                columns[heading] = rows[:, *index].tolist()
    if network.times is not None:
        heading = f"time ({network.time_unit})" if network.time_unit else "time"
        columns[heading] = _times(network, network.times)
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return out.getvalue()


def _uncertainty(network: Network) -> dict[str, Floats]:
    """The weights in the terms that people use."""
    if not network.scale_known:
        relative = network.weights[:, 0, :1]
        return {} if (relative == 1).all() else {"weight": relative}
    reals = network.space.lengths
    found = {}
    if network.space.isotropic:
        found = {"sigma": network.weights[:, 0, :1] ** -0.5} if reals else {}
        found["kappa"] = network.weights[:, -1, -1:] / network.space.kappa_weight
        return _shortened(found)
    if reals:
        cov = np.linalg.inv(network.weights[:, :reals, :reals]).astype(np.float64)
        if (cov * (1 - np.eye(reals))).any():
            found["cov"] = (cov + cov.swapaxes(1, 2)) / 2
        else:
            found["sigma"] = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    if network.space.angles:
        circles = network.weights[:, reals:, reals:]
        found["kappa"] = np.diagonal(circles, axis1=1, axis2=2)
        if network.space.angles == 2 and circles[:, 0, 1].any():
            found["coupling"] = -circles[:, 0, 1:]
    return _shortened(found)


def _shortened(found: dict[str, Floats]) -> dict[str, Floats]:
    shorten = np.vectorize(lambda number: float(f"{number:.{_UNCERTAINTY_DIGITS}g}"))
    return {name: shorten(rows) for name, rows in found.items()}


def _times(network: Network, times: Floats) -> list[Decimal]:
    origin = Decimal(network.time_origin)
    return [origin + Decimal(repr(time)) for time in times.tolist()]


def _node_lines(network: Network, measurements: bool) -> Iterator[str]:
    truth = network.truth if measurements else None
    for number, node in enumerate(network.node_ids):
        spec = asdict(network.specs[node]) if node in network.specs else {}
        settings = {
            **spec,
            "period": spec.get("period") and f"{spec['period']}s",
            "runtime": None if spec.get("runtime") == "python" else spec.get("runtime"),
            "position": network.positions.get(node),
            "fixed": _unwrap(network.fixed.get(node)),
            "fixed_sigma": _unwrap(network.fixed_sigmas.get(node)),
            "truth": None if truth is None else _unwrap(truth[number].tolist()),
        }
        yield f"  {_flow(node)}: {_flow(settings)}"


def _faults(faults: LinkFaults | None) -> dict[str, Any]:
    return {
        name: f"{value}s" if name in ("delay", "jitter", "queueing") else value
        for name, value in asdict(faults or LinkFaults()).items()
        if value
    }


def _event(event: Event) -> dict[str, Any]:
    target = event.node if event.peer is None else [event.node, event.peer]
    times = {"at": f"{event.at}s", "every": event.every and f"{event.every}s"}
    return {**times, event.action: target, "one_way": event.one_way or None}


def _unwrap(value: Any) -> Any:
    single = isinstance(value, list | tuple) and len(value) == 1 and isinstance(value[0], float)
    return value[0] if single else value


def _flow(value: Any) -> str:
    """YAML's flow style, without the keys that are None. A full emitter is too slow."""
    if isinstance(value, Mapping):
        pairs = (f"{_flow(key)}: {_flow(part)}" for key, part in value.items() if part is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    if value.isascii() and (_PLAIN.fullmatch(value) or _DURATION.fullmatch(value)):
        return value
    escaped = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped)
