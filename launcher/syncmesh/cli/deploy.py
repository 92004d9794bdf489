"""`syncmesh deploy`."""
# ruff: noqa: B008 (the defaults are frozen)

import shlex
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from syncmesh.cli.groups import LAUNCH, METHOD, SOURCE, TRACKING
from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.options import LaunchOptions, MethodOptions, SiteOptions, TrackingOptions
from syncmesh.results.terminal import note, say, warn

if TYPE_CHECKING:
    from syncmesh.backends.plan import Plan
    from syncmesh.operations.deploy.bundle import Bundle


@dataclass(frozen=True, kw_only=True)
class DeployOptions(SiteOptions):
    name: str | None = None
    """The network's name in units and paths. Default: from the source."""
    image: str | None = None
    """For compose: the image built from docker/Dockerfile. Default: syncmesh-node:local."""
    base_port: int = 7700
    """Each host's ports count up from this one."""


def deploy(
    source: str,
    /,
    *,
    target: Literal["systemd", "compose"],
    out: Path,
    site: Annotated[DeployOptions, LAUNCH] = DeployOptions(),
    method_options: Annotated[MethodOptions, METHOD] = MethodOptions(),
    tracking: Annotated[TrackingOptions, TRACKING] = TrackingOptions(),
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Write per-node configuration and service files, with new keys. Nothing is started.

    Once the agents run, give the folder to `status`, `wait`, `collect` and `down` as --run-dir.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator.
    target
        systemd writes a folder per host. compose writes a project for one container engine.
    out
        A new or empty folder.
    """
    from syncmesh.operations.deploy import compose, deployment_name, systemd, write_layout

    refusals = (
        ("--hosts", target != "systemd" and site.hosts is not None, "is for --target systemd"),
        ("--agent-path", target != "systemd" and site.agent_path, "is for --target systemd"),
        ("--image", target != "compose" and site.image, "is for --target compose"),
        ("--timeout", method_options.timeout is not None, "is for `run` and `wait`"),
        ("--duration", tracking.duration is not None, "is for `run`: a service has no end"),
    )
    for flag, refused, reason in refusals:
        if refused:
            raise InputError(f"{flag} {reason}")
    plan = _plan(source, site, method_options, tracking, reading)
    name = deployment_name(plan.network, site.name)
    if target == "systemd":
        bundle = systemd.lay_out(plan, name=name, base_port=site.base_port)
    else:
        bundle = compose.lay_out(plan, name=name, base_port=site.base_port, image=site.image)
    write_layout(bundle, out, target)
    for warning in (*plan.network.warnings, *_left_from_trials(plan), *bundle.warnings):
        warn(warning)
    _say_next_steps(bundle, out)
    return 0


def _plan(
    source: str,
    site: SiteOptions,
    method: MethodOptions,
    tracking: TrackingOptions,
    reading: SourceOptions,
) -> "Plan":
    from syncmesh.planning import make_plan

    shared = {part.name: getattr(site, part.name) for part in fields(SiteOptions)}
    # Hosts are named as they are for ssh.
    launch = LaunchOptions(backend="ssh", **shared)
    if tracking.history:
        raise InputError("--history is written by `run`: a deployed node has its own stream")
    if tracking.measure and not tracking.clock:
        tracking = replace(tracking, clock="free" if tracking.chrony else "system")
    return make_plan(source, reading, method, launch, tracking)


def _left_from_trials(plan: "Plan") -> list[str]:
    network = plan.network
    notices = {
        "the measurements are emulated": network.truth is not None and not plan.live.probe,
        "the links have emulated faults, which the deployed agents keep": bool(network.link_faults),
        "timed events are left out, since only `run` applies them": bool(network.events),
    }
    return [notice for notice, applies in notices.items() if applies]


def _say_next_steps(bundle: "Bundle", out: Path) -> None:
    from syncmesh.results.figures import count

    def shown(path: str = "") -> str:
        return shlex.quote(str(out / path))

    say(f"Wrote {count(len(bundle.contacts), 'node')} to {out}. It holds secret keys.")
    if "broker/mosquitto.acl" in bundle.private and "broker/mosquitto.conf" not in bundle.private:
        note(f"Add the accounts and access rules in {shown('broker')} to your broker.")
    if "compose.yaml" in bundle.public:
        note("With the node image built, start them:")
        note(f"  docker compose -f {shown('compose.yaml')} up -d")
    else:
        note(f"Copy each folder in {shown('hosts')} to its host, and run its install.sh as root.")
    note("Then:")
    for command in ("status", "wait", "collect"):
        note(f"  syncmesh {command:7} --run-dir {shown()}")
