"""`syncmesh deploy`."""
# ruff: noqa: B008 (the defaults are frozen)

from collections.abc import Iterator
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from syncmesh.cli.groups import LAUNCH, METHOD, SOURCE, TRACKING
from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.options import (
    DeployOptions,
    LaunchOptions,
    MethodOptions,
    SiteOptions,
    TrackingOptions,
)
from syncmesh.results.terminal import warn

if TYPE_CHECKING:
    from syncmesh.backends.plan import Plan
    from syncmesh.operations.deploy.bundle import Bundle

_LAYOUTS = {"systemd": "systemd", "compose": "compose", "micropython": "board_folders"}
"""By target, the module whose `lay_out(plan, options, earlier)` gives its Bundle."""


def deploy(
    source: str,
    /,
    *,
    target: Literal["systemd", "compose", "micropython"] | None = None,
    out: Path,
    update: Annotated[bool, Parameter(negative=())] = False,
    site: Annotated[DeployOptions, LAUNCH] = DeployOptions(),
    method_options: Annotated[MethodOptions, METHOD] = MethodOptions(),
    tracking: Annotated[TrackingOptions, TRACKING] = TrackingOptions(),
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Write per-node configuration and service files. Nothing is started.

    Once the agents run, give the folder to `status`, `wait`, `collect` and `down` as --run-dir.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator.
    target
        systemd writes a folder per host. compose writes a project for one container engine.
        micropython writes a folder per board, and the Linux nodes among them as systemd does.
    out
        A new or empty folder, or with --update the deployment's.
    update
        Keep the name, keys, hosts and ports in --out, rewrite what differs, and list the hosts
        to touch. Repeat the options for the source, the method and live measurements.
    """
    from syncmesh.cli.next_steps import after_deploying, after_updating
    from syncmesh.operations.deploy.changes import compare
    from syncmesh.operations.deploy.continuity import (
        continued_plan,
        kept_references,
        moved_references,
    )
    from syncmesh.operations.deploy.defaults import with_earlier
    from syncmesh.operations.deploy.earlier import read_deployment
    from syncmesh.operations.deploy.folder import write_changes, write_new

    earlier = read_deployment(out) if update else None
    kind = target or (earlier.manifest.backend if earlier else None)
    if kind not in _LAYOUTS:
        cause = f"the manifest in {out} has the unknown target {kind!r}" if earlier else ""
        raise InputError(cause or f"give --target: {' or '.join(_LAYOUTS)}")
    refusals = (
        ("--hosts", kind == "compose" and site.hosts is not None, "is for --target systemd"),
        ("--agent-path", kind == "compose" and site.agent_path, "is for --target systemd"),
        ("--image", kind != "compose" and site.image, "is for --target compose"),
        ("--rotate-key", site.rotate_key and not update, "goes with --update"),
        ("--timeout", method_options.timeout is not None, "is for `run` and `wait`"),
        ("--duration", tracking.duration is not None, "is for `run`: a service has no end"),
        ("--history", tracking.history, "is written by `run`: a deployed node has its own stream"),
    )
    for flag, refused, reason in refusals:
        if refused:
            raise InputError(f"{flag} {reason}")
    site = with_earlier(site, kind, earlier) if earlier else site
    fresh = _plan(source, site, method_options, tracking, reading)
    plan = continued_plan(fresh, earlier) if earlier else fresh
    layout = import_module(f"syncmesh.operations.deploy.{_LAYOUTS[kind]}")
    bundle: Bundle = layout.lay_out(plan, site, earlier)
    if earlier:
        changes = compare(earlier, bundle)
        write_changes(bundle, changes, out)
        bundle.warnings += moved_references(plan.network, earlier)
        bundle.warnings += kept_references(fresh.network, plan.network)
        after_updating(bundle, changes, out)
    else:
        write_new(bundle, out)
        after_deploying(bundle, out)
    for warning in (*bundle.warnings, *_left_from_trials(plan), *plan.network.warnings):
        warn(warning)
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
    # As for ssh, the agents are on hosts that the operator names.
    launch = LaunchOptions(backend="ssh", **shared)
    if tracking.measure and not tracking.clock:
        tracking = replace(tracking, clock="free" if tracking.chrony else "system")
    return make_plan(source, reading, method, launch, tracking)


def _left_from_trials(plan: "Plan") -> Iterator[str]:
    if plan.network.link_faults:
        yield "the links have emulated faults, which the deployed agents keep"
    if plan.network.events:
        yield "timed events are left out, since only `run` applies them"
