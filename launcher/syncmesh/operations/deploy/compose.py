"""A Compose project for one engine: a container per node, and Mosquitto if it needs a broker."""

import hashlib
import io
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ruamel.yaml import YAML

from syncmesh.backends.launch.remote import check_shared_broker
from syncmesh.backends.live.sensing_plan import is_live
from syncmesh.backends.plan import Plan
from syncmesh.errors import InputError
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.bundle import Bundle, free_ports
from syncmesh.operations.deploy.earlier import Earlier
from syncmesh.options import DeployOptions
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import MAX_PAYLOAD_BYTES

_IMAGE = "syncmesh-node:local"
_IMAGE_USER = 10_001
_LINK_PORT, _CONTROL_PORT = 7700, 7701
_SECRETS = "/run/secrets"
_STATE = "/var/lib/syncmesh"

_MOSQUITTO_CONFIG = f"""\
listener 1883
allow_anonymous false
password_file {_SECRETS}/mosquitto.passwd
acl_file {_SECRETS}/mosquitto.acl
set_tcp_nodelay true
max_packet_size {MAX_PAYLOAD_BYTES}
max_queued_messages 10000
"""


def lay_out(plan: Plan, options: DeployOptions, earlier: Earlier | None) -> Bundle:
    """Hosts, addresses and ports in the topology are for other targets."""
    image = options.image
    if image is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_./:@-]*", image):
        raise InputError(f"--image {quote(image)} is not the name of an image")
    if plan.live.chrony:
        raise InputError("a container has no chronyd to feed: use --target systemd for --chrony")
    own_broker = plan.transport == "mqtt" and not plan.launch.broker
    if url := options.broker or options.publish:
        check_shared_broker(url)
    metrics_address = plan.live.metrics_address or "127.0.0.1"
    # Containers cannot share a port, so theirs count up whatever the address.
    plan = replace(plan, live=replace(plan.live, metrics_address=None))
    mqtt = MqttConfig(url="mqtt://broker") if own_broker else None
    bundle = Bundle(plan, "compose", options, earlier, mqtt)
    # Secrets are mounted with their owner and mode, so containers run as that owner: never root.
    if os.geteuid() == 0:
        bundle.owner = _owner(earlier) or (_IMAGE_USER, _IMAGE_USER)
    project = _Project(bundle.owner or (os.geteuid(), os.getegid()))
    if own_broker:
        bundle.private["broker/mosquitto.conf"] = _MOSQUITTO_CONFIG
        files = {
            path.removeprefix("broker/"): path for path in bundle.private if "mosquitto" in path
        }
        broker = project.add("broker", "eclipse-mosquitto:2", files)
        broker["command"] = ["mosquitto", "-c", f"{_SECRETS}/mosquitto.conf"]

    names = {node: service_name(node) for node in bundle.stems}
    endpoints = {node: Address(service, _LINK_PORT) for node, service in names.items()}
    kept = {node: earlier.control_port(node) for node in earlier.nodes} if earlier else {}
    free = free_ports(options.base_port, set(kept.values()))
    for node in names:
        port = kept.get(node) or next(free)
        sensing = bundle.blueprint.sensing.get(node, {})
        if metrics := sensing.get("metrics_port"):
            sensing["metrics_address"] = "0.0.0.0"
        path = bundle.add_node(
            node,
            "nodes",
            listen=Address("0.0.0.0", _LINK_PORT),
            control=Address("0.0.0.0", _CONTROL_PORT),
            contact=Address("127.0.0.1", port),
            endpoints=endpoints,
            state=_STATE,
            runtime=_STATE,
        )
        service = project.add(names[node], image or _IMAGE, {"node.json": path})
        service["ports"] = [f"127.0.0.1:{port}:{_CONTROL_PORT}"]
        if metrics:
            outside = Address(metrics_address.strip("[]").replace("*", "0.0.0.0"), metrics)
            service["ports"].append(f"{outside.authority}:{metrics}")
        if own_broker:
            service["depends_on"] = ["broker"]
        if is_live(plan):
            service["volumes"] = [f"{names[node]}:{_STATE}"]
            project.content.setdefault("volumes", {})[names[node]] = {}
        if devices := bundle.serial_ports[node]:
            service["devices"] = [_device(node, device) for device in devices]
            service["group_add"] = ["dialout"]
    bundle.public["compose.yaml"] = project.text()
    return bundle


def _owner(earlier: Earlier | None) -> tuple[int, int] | None:
    """Files that an update leaves alone keep their owner, so the others need the same."""
    if earlier is None:
        return None
    found = (earlier.folder / next(iter(earlier.nodes.values())).path).stat()
    return (found.st_uid, found.st_gid) if found.st_uid else None


class _Project:
    def __init__(self, user: tuple[int, int]) -> None:
        self._user = user
        self.content: dict[str, dict[str, Any]] = {"services": {}, "secrets": {}}

    def add(self, name: str, image: str, secrets: Mapping[str, str]) -> dict[str, Any]:
        """A locked-down service that is given only these files, by their names inside it."""
        mounts = []
        for target, path in secrets.items():
            source = path.replace("/", "-")
            self.content["secrets"][source] = {"file": f"./{path}"}
            mounts.append({"source": source, "target": f"{_SECRETS}/{target}"})
        service = self.content["services"][name] = {
            "image": image,
            "user": "${{SYNCMESH_USER:-{}:{}}}".format(*self._user),
            "restart": "on-failure",
            "init": True,
            "read_only": True,
            "cap_drop": ["ALL"],
            "security_opt": ["no-new-privileges:true"],
            "secrets": mounts,
        }
        return service

    def text(self) -> str:
        stream, writer = io.StringIO(), YAML()
        writer.width = 4096
        writer.dump(self.content, stream)
        return f"# Written by `syncmesh deploy`. Each service is one node.\n{stream.getvalue()}"


def service_name(node: str) -> str:
    """Also the host name that neighbours dial, so it must be a DNS label."""
    if re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", node) and len(node) <= 50:
        return f"node-{node}"
    readable = re.sub(r"[^a-z0-9]+", "-", node.lower())[:40].strip("-")
    # No plain name has two hyphens in a row.
    return f"node-{readable}--{hashlib.sha256(node.encode()).hexdigest()[:12]}"


def _device(node: str, path: str) -> str:
    if ":" in path:
        raise InputError(
            f"node {quote(node)}: Compose cannot pass {quote(path)}, which holds a colon: "
            "name the device under /dev/serial/by-id"
        )
    return path.replace("$", "$$")
