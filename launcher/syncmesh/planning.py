"""Check that the options make sense together, and turn them into a backend's plan."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from importlib import import_module

from syncmesh.analysis.analysis_options import CheckOptions
from syncmesh.backends.live.announcement import announcement
from syncmesh.backends.live.sensing_plan import is_live
from syncmesh.backends.plan import Outcome, Plan
from syncmesh.backends.with_boards import suit_boards
from syncmesh.errors import InputError
from syncmesh.files import check_writable
from syncmesh.inputs.load import Source as Source
from syncmesh.inputs.load import load_network
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.method_choice import check_fit, settings_of
from syncmesh.network.model import Network
from syncmesh.options import LaunchOptions, MethodOptions, TrackingOptions
from syncmesh.platforms import require_posix
from syncmesh.results.result import Result
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.sensing_section import parse_sensing
from syncmesh_agent.solver.setup import Settings

_LOADING = 2.0
_BACKEND_OF = {
    "--hosts": "ssh",
    "--ssh-config": "ssh",
    "--agent-path": "ssh",
    "--ray-address": "ray",
}


def make_plan(
    source: Source,
    reading: SourceOptions,
    method: MethodOptions,
    launch: LaunchOptions,
    tracking: TrackingOptions,
) -> Plan:
    made, settings = time.monotonic(), settings_of(method)
    if tracking.history:
        check_writable(tracking.history, "--history", inputs=(source, reading.fix_file))
    _check_launch(launch)
    if tracking.measure and reading.space is None and not isinstance(source, Network):
        reading = replace(reading, space="clock")
    network = load_network(source, reading)
    check_fit(settings, network.space)
    network = replace(
        network, warnings=(*network.warnings, *_unmet_wishes(method, settings, launch))
    )
    plan = Plan(
        network=network,
        settings=settings,
        launch=launch,
        live=tracking,
        seed=network.seed,
        timeout=method.timeout,
        made=made,
        run_dir=launch.run_dir,
    )
    if tracking.history and not is_live(plan):
        live = replace(tracking, history=None)
        plan = replace(plan, live=live, by_round=True, rounds_file=tracking.history)
    _check_tracking(plan, launch, plan.live)
    if launch.backend in ("ssh", "ray") and (words := announcement(plan)):
        plan = replace(plan, network=replace(network, warnings=(*network.warnings, words)))
    return suit_boards(plan)


async def carry_out(plan: Plan, backend: str) -> Outcome:
    run: Callable[[Plan], Awaitable[Outcome]] = import_module(f"syncmesh.backends.{backend}").run
    if plan.launch.publish and backend != "sim":
        from syncmesh.backends.mqtt.broker import check_broker, named_broker

        # An agent would only note that the broker is away, and carry on.
        if broker := named_broker(plan.launch):
            await check_broker(broker)
    if plan.timeout is None:
        return await run(plan)
    # SciPy takes half a second to load, which must not come on top of the time limit.
    loop = asyncio.get_running_loop()
    load = partial(import_module, "syncmesh.results.assemble")
    early = max(0.0, plan.deadline - time.monotonic() - _LOADING)
    loading = loop.call_later(early, lambda: loop.run_in_executor(None, load))
    try:
        return await run(plan)
    finally:
        loading.cancel()


def conclude_run(plan: Plan, outcome: Outcome, backend: str, checks: CheckOptions) -> Result:
    # Only now, because agents would otherwise wait for SciPy to load.
    from syncmesh.results.assemble import result_of_run

    result = result_of_run(
        plan.network,
        plan.settings,
        outcome,
        backend=backend,
        transport=plan.transport,
        checks=checks,
    )
    if plan.by_round:
        from syncmesh.results.assemble.by_round import history_of

        result = replace(result, history=(history := history_of(plan.network, outcome.reports)))
        if plan.rounds_file:
            history.save(plan.rounds_file)
    return result


def _unmet_wishes(
    method: MethodOptions, settings: Settings, launch: LaunchOptions
) -> Iterator[str]:
    if method.stop not in (None, settings.stop):
        yield f"--method {method.method} is not maximum likelihood: it stops locally, with no bound"
    if launch.backend == "sim":
        for flag in _flags_given(launch):
            if flag != "--backend":
                yield f"{flag} has no effect in the simulator"


def _check_launch(options: LaunchOptions) -> None:
    if options.backend != "sim":
        require_posix(f"--backend {options.backend}")
    if options.secure and options.insecure:
        raise InputError("--secure and --insecure contradict each other")
    if options.broker and options.transport not in (None, "mqtt"):
        raise InputError(f"--broker goes with --transport mqtt, not {options.transport}")
    if options.max_datagram is not None:
        if options.transport != "udp":
            raise InputError("--max-datagram goes with --transport udp")
        if not 64 <= options.max_datagram <= 65_507:
            raise InputError(f"--max-datagram must be 64 to 65507, not {options.max_datagram}")
    if options.broker and options.publish not in (None, options.broker):
        raise InputError("--publish and --broker share one login, so give both the same URL")
    if options.broker and options.backend == "sim":
        raise InputError("the simulator uses no broker: leave out --broker or --backend sim")
    for flag in _flags_given(options):
        if flag in ("--publish-prefix", "--home-assistant") and not options.publish:
            raise InputError(f"{flag} needs --publish URL")
        if flag.startswith("--broker-") and not (options.broker or options.publish):
            raise InputError(f"{flag} needs --broker URL; the private broker makes its own login")
        if _BACKEND_OF.get(flag, options.backend) != options.backend:
            raise InputError(f"{flag} goes with --backend {_BACKEND_OF[flag]}")


def _check_tracking(plan: Plan, launch: LaunchOptions, tracking: TrackingOptions) -> None:
    if not is_live(plan) and (flags := _flags_given(tracking)):
        raise InputError(f"{flags[0]} needs a live run: give --measure probe or --duration")
    if tracking.metrics_address is not None:
        if tracking.metrics_port is None:
            raise InputError("--metrics-address needs --metrics-port")
        try:
            parse_sensing({"metrics_address": tracking.metrics_address})
        except ConfigError as error:
            cause = str(error).partition("metrics_address: ")[2]
            raise InputError(f"--metrics-address: {cause}") from None
    if launch.backend == "sim":
        for flag in ("--metrics-port", "--chrony"):
            if flag in _flags_given(tracking):
                raise InputError(f"{flag} needs real processes: leave out --backend sim")
    elif plan.timeout and tracking.duration and plan.timeout <= tracking.duration:
        raise InputError(
            f"--timeout {plan.timeout:g} would cut --duration {tracking.duration:g} short"
        )


def _flags_given(options: LaunchOptions | TrackingOptions) -> list[str]:
    return [
        f"--{field.name.replace('_', '-')}"
        for field in fields(options)
        if getattr(options, field.name) != field.default
    ]
