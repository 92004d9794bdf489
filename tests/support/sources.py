"""Loading a few lines of text as a file."""

from pathlib import Path

import pytest

from syncmesh.errors import InputError
from syncmesh.inputs.load import load_network
from syncmesh.inputs.source_options import SourceOptions

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = sorted(p for p in (ROOT / "topologies").iterdir() if p.suffix in (".csv", ".yaml"))


def load(source, **options):
    return load_network(source, SourceOptions(**options))


def saved(folder, content, name="net.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, name="net.csv", **options):
    return load(saved(folder, content, name), **options)


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        load(source, **options)
    return str(caught.value)


def links(network):
    ids = network.node_ids
    return [(ids[a], ids[b]) for a, b in zip(network.tails, network.heads, strict=True)]


def warned(network):
    return "\n".join(network.warnings)
