"""An update needs no word on where the agents run: what is not given stays as it was."""

from dataclasses import replace
from typing import cast, get_args

from syncmesh.errors import InputError
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.earlier import Earlier
from syncmesh.options import DeployOptions, TransportName

_OWN_BROKER = "broker/mosquitto.conf"


def with_earlier(options: DeployOptions, target: str, earlier: Earlier) -> DeployOptions:
    for flag, given, old in (
        ("--target", target, earlier.manifest.backend),
        ("--name", options.name, earlier.name),
    ):
        if given not in (None, old):
            raise InputError(
                f"{earlier.folder} has {flag} {quote(old)}, which an update cannot change: "
                "deploy into a new folder"
            )
    node = next(iter(earlier.nodes.values()))
    transport = options.transport or ("mqtt" if options.broker else earlier.manifest.transport)
    if transport not in get_args(TransportName):
        raise InputError(
            f"{earlier.folder} uses the transport {quote(transport)}: upgrade syncmesh"
        )
    brokered = transport == "mqtt" and "mqtt" in node.document and _OWN_BROKER not in earlier.files
    size = node.document.get("max_datagram") if transport == "udp" else None
    # On a host the link's port comes before the control port.
    ports = filter(None, map(earlier.control_port, earlier.manifest.contacts))
    base_port = max(1024, min(ports) - (target != "compose"))
    return replace(
        options,
        name=earlier.name,
        transport=cast(TransportName, transport),
        broker=options.broker or (node.brokers[0].url if brokered else None),
        max_datagram=size if options.max_datagram is None else options.max_datagram,
        agent_path=options.agent_path or earlier.find(r"^agent='(.*)'$", "install.sh"),
        image=options.image
        or earlier.find(r"^  node-.*:\n    image: ['\"]?([^'\"\s]+)", "compose.yaml"),
        base_port=base_port if options.base_port is None else options.base_port,
    )
