"""What `deploy` tells the operator to do with the files that it wrote."""

import shlex
from collections.abc import Iterable
from pathlib import Path

from syncmesh.operations.deploy.bundle import Bundle
from syncmesh.operations.deploy.changes import Changes, NodeChange
from syncmesh.operations.deploy.compose import service_name
from syncmesh.results.figures import count, names
from syncmesh.results.terminal import note, say

_OWN_BROKER = "broker/mosquitto.conf"


def after_deploying(bundle: Bundle, out: Path) -> None:
    say(f"Wrote {count(len(bundle.stems), 'node')} to {out}. It holds secret keys.")
    if "broker/mosquitto.acl" in bundle.private and _OWN_BROKER not in bundle.private:
        note(f"Add the accounts and access rules in {_shown(out, 'broker')} to your broker.")
    if "compose.yaml" in bundle.public:
        note("With the node image built, start them:")
        note(f"  docker compose -f {_shown(out, 'compose.yaml')} up -d")
    elif any(path.startswith("hosts/") for path in bundle.public):
        hosts = _shown(out, "hosts")
        note(f"Copy each folder in {hosts} to its host, and run its install.sh as root.")
    _boards(bundle.private, out)
    _then(bundle, out)


def after_updating(bundle: Bundle, changes: Changes, out: Path) -> None:
    if not (
        changes.nodes
        or changes.hosts
        or changes.touch("broker/")
        or changes.touch("compose")
        or changes.touch("boards/")
    ):
        say(f"Nothing has changed for the agents of {out}, so there is no host to touch.")
        return
    say(f"Updated {out}, with changes to {count(len({c.node for c in changes.nodes}), 'node')}.")
    if changes.touch("broker/") and _OWN_BROKER not in bundle.private:
        say(f"First give your broker the accounts and access rules in {_shown(out, 'broker')}.")
    if "compose.yaml" in bundle.public:
        _containers(bundle, changes, out)
    else:
        _hosts(bundle, changes, out)
    if any("settings" in change.what for change in changes.nodes):
        note("The settings differ, so updated nodes refuse the others until all are updated.")
    _boards(changes.written, out)
    _then(bundle, out)


def _hosts(bundle: Bundle, changes: Changes, out: Path) -> None:
    by_host: dict[str | None, list[NodeChange]] = {}
    for change in changes.nodes:
        by_host.setdefault(change.host, []).append(change)
    if any(by_host):
        say("Copy each of these folders to its host, and run its install.sh as root:")
    for host in sorted(filter(None, by_host)):
        folder = f"hosts/{host}"
        emptied = not any(path.startswith(f"{folder}/") for path in bundle.paths.values())
        say(f"  {_shown(out, folder)}" + " (no node is left: give --remove)" * emptied)
        for change in by_host[host]:
            say(f"    {_described(change)}")
    if others := [host for host in changes.hosts if host not in by_host]:
        say(f"Only service files are new for {names(others)}: install them at any time.")


def _containers(bundle: Bundle, changes: Changes, out: Path) -> None:
    for change in changes.nodes:
        say(f"  {_described(change)}")
    staying = [c.node for c in changes.nodes if c.what not in (("added",), ("removed",))]
    services = ["broker"] if _OWN_BROKER in bundle.private and changes.touch("broker/") else []
    services += map(service_name, staying)
    compose = f"docker compose -f {_shown(out, 'compose.yaml')}"
    say("Apply it with:")
    say(f"  {compose} up -d --remove-orphans")
    if services:
        # A container sees the file that was mounted when it started, and not its replacement.
        say(f"  {compose} restart {' '.join(services)}")


def _described(change: NodeChange) -> str:
    return f"{change.node}: {', '.join(change.what)}"


def _boards(written: Iterable[str], out: Path) -> None:
    if folders := sorted({path.split("/")[1] for path in written if path.startswith("boards/")}):
        boards = _shown(out, "boards")
        note(f"Plug in each of {names(folders)}, and in its folder under {boards} run:")
        note("  mpremote cp -r main.py node.json syncmesh_micro : + reset")


def _then(bundle: Bundle, out: Path) -> None:
    boards = sum(path.startswith("boards/") for path in bundle.private)
    if boards == len(bundle.stems):
        return
    note("Then:")
    for command in ("wait --all", "status") if boards else ("wait --all", "status", "collect"):
        note(f"  syncmesh {command:10} --run-dir {_shown(out)}")


def _shown(out: Path, path: str = "") -> str:
    return shlex.quote(str(out / path))
