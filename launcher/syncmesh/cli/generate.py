"""`syncmesh generate`."""

from pathlib import Path
from typing import Annotated

from syncmesh.cli.groups import SOURCE
from syncmesh.cli.study import load_and_warn
from syncmesh.errors import InputError
from syncmesh.files import check_writable, write_atomically
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import note, warn


def generate(
    spec: str,
    /,
    *,
    out: Path | None = None,
    measurements: bool = True,
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Write a topology file from a generator, or from any other source.

    The file holds the emulated measurements and their hidden truth, so it gives the same answer as
    the generator does.

    Parameters
    ----------
    spec
        ring:16, path:8, star:8, complete:5, tree:31, grid:10x10, geometric:100, regular:100, or a
        file to convert.
    out
        A .yaml file for the whole topology, or a .csv file for the measurements alone. Default:
        YAML on standard output.
    measurements
        Write the measured values. Without them, each run emulates its own.
    """
    from syncmesh.inputs.limits import MAX_TOPOLOGY_BYTES
    from syncmesh.inputs.writers import table_text, topology_text

    suffix = out.suffix.lower() if out else ""
    if suffix not in ("", ".yaml", ".yml", ".csv"):
        raise InputError(f"--out {out}: the name must end in .yaml or .csv")
    if out:
        check_writable(out, "--out", inputs=[spec, reading.fix_file])
    network = load_and_warn(spec, reading)

    if suffix == ".csv":
        text = table_text(network, measurements=measurements)
        if network.fixed or network.link_faults or network.events or network.specs:
            warn("a table holds no fixed nodes, hosts, faults or events; YAML keeps them")
    else:
        text = topology_text(network, measurements=measurements)
        if len(text.encode()) > MAX_TOPOLOGY_BYTES:
            raise InputError(
                f"{spec} needs more than the {MAX_TOPOLOGY_BYTES >> 20} MiB that a topology file "
                "may have; write a table with --out FILE.csv, and name it as a topology's base"
            )
    if out is None:
        print(text, end="")
        return 0
    write_atomically(out, text)
    emulated = ", with emulated measurements" if measurements and network.truth is not None else ""
    note(f"wrote {out}: {len(network.node_ids):,} nodes, {len(network.tails):,} links{emulated}")
    return 0
