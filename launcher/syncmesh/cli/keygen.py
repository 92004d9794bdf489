"""`syncmesh keygen`."""

from pathlib import Path
from typing import Annotated

from syncmesh.cli.groups import SOURCE
from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.options import TransportName
from syncmesh.results.terminal import say


def keygen(
    source: str | None = None,
    /,
    *,
    out: Path | None = None,
    show: Path | None = None,
    transport: TransportName = "zmq",
    network: str = "syncmesh",
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Make one key, or keys or Mosquitto accounts for a whole network.

    Files are private to you (mode 0600), and none is ever overwritten.

    Parameters
    ----------
    source
        A table, a topology or a generator: make a secret for each of its nodes.
    out
        The key file to write, whose public key is printed. With a source, a new folder.
    show
        Print the public key of this key file.
    transport
        zmq makes a CURVE key per node, and udp a shared key per link. mqtt makes passwords, and
        Mosquitto's password and ACL files.
    network
        For mqtt: the network name in the nodes' configurations.
    """
    from syncmesh_agent.transport.base import TransportConfigError
    from syncmesh_agent.transport.keys import (
        generate_keys,
        generate_link_key,
        read_keys,
        write_keys,
        write_link_key,
    )

    if (out is None) == (show is None) or (show and source):
        raise InputError("give --out FILE, SOURCE --out FOLDER, or --show FILE")
    if transport == "mqtt" and source is None:
        raise InputError("--transport mqtt needs a SOURCE, since access follows its links")
    try:
        if show:
            say(read_keys(show).public)
        elif out and source is None and transport == "udp":
            write_link_key(out, generate_link_key())
            say(f"Wrote the key of one link to {out}. Give both its ends the same file.")
        elif out and source is None:
            keys = generate_keys()
            write_keys(out, keys)
            say(keys.public)
        elif out and source is not None:
            from syncmesh.inputs.load import load_network
            from syncmesh.operations.credentials import write_credentials

            loaded = load_network(source, reading)
            write_credentials(loaded, out, transport, network)
            say(f"Wrote secrets for {len(loaded.node_ids)} nodes; {out}/nodes.json lists them.")
    except TransportConfigError as error:
        raise InputError(str(error)) from None
    except FileExistsError:
        raise InputError(f"--out {out} exists, and secrets are never overwritten") from None
    except OSError as error:
        raise InputError(f"--out {out} cannot be written: {error.strerror}") from None
    return 0
