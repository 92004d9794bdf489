"""An agent started by hand, by systemd or in a container, and its health check."""

import asyncio
import json
import logging
import signal
from collections.abc import Callable

from syncmesh_agent.background import in_background
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.control import Message, report_from_json, report_to_json
from syncmesh_agent.daemon import Daemon
from syncmesh_agent.exits import CONVERGED, DEGRADED, FAILED, INTERRUPTED
from syncmesh_agent.loopback import from_this_host
from syncmesh_agent.narration import Narrator, describe
from syncmesh_agent.printable import printable
from syncmesh_agent.process import guard, start_logging
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.transport.address import Address
from syncmesh_agent.watchman import watch

_HEALTH_PATIENCE = 3.0
_UNDETERMINED = (
    "this clock may be undetermined, and its answer arbitrary: nothing here shows that the "
    "measurements give both offset and drift. `syncmesh analyze` on the whole table tells"
)

_log = logging.getLogger(__name__)


async def run_agent(
    config: NodeConfig,
    reread: Callable[[], NodeConfig],
    *,
    stay: bool,
    as_json: bool,
    timeout_s: float | None,
) -> int:
    """SIGHUP may be blocked, so that one that comes early does not end the process."""
    start_logging()
    config, narrate = config.staying() if stay else config, Narrator()
    stay = config.setup.stay

    def on_report(report: NodeReport) -> None:
        news = narrate(report)
        if not config.sensing and _may_be_undetermined(report):
            _log.warning(_UNDETERMINED)
        # A tracking node solves every second.
        if stay and report.final and (news or as_json or not config.sensing):
            _print(report, daemon.config, as_json)

    daemon = Daemon(config, on_report, (lambda: reread().staying()) if stay else None)
    loop = asyncio.get_running_loop()
    if stay:
        loop.add_signal_handler(signal.SIGHUP, daemon.reload)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    async with daemon, in_background(watch(daemon)):
        signals = guard(daemon)
        daemon.announce()
        if timeout_s is not None:
            loop.call_later(timeout_s, daemon.stop)
        daemon.start()
        report = await daemon.wait()

    if not stay:
        _print(report, config, as_json)
    if not report.final:
        _log.info("stopped with no final answer, while %s", describe(report))
    if signal.SIGINT in signals or (signals and not stay and not report.final):
        return INTERRUPTED
    # A service that was told to stop has not failed, and must not be restarted.
    return CONVERGED if stay and timeout_s is None else _exit_status(report)


def _may_be_undetermined(report: NodeReport) -> bool:
    """A bound proves every clock determined, and a covariance this one. Both are one-sided."""
    unproved = report.error_bound is None and report.covariance is None
    dependent = report.instant is not None and report.root != report.id
    return report.state == "converged" and dependent and unproved


def _exit_status(report: NodeReport) -> int:
    if report.state == "converged":
        return DEGRADED if report.degraded else CONVERGED
    return CONVERGED if report.state == "isolated" and not report.missing else FAILED


def _print(report: NodeReport, config: NodeConfig, as_json: bool) -> None:
    if config.sensing and config.sensing.stream == "-":
        return
    if as_json:
        line = json.dumps(report_to_json(report) | {"emulated": config.emulated})
    elif report.final and report.offset is not None:
        line = " ".join([printable(report.id), *map(repr, report.offset)])
    else:
        return
    # In one piece, since several agents may share a terminal.
    print(f"{line}\n", end="", flush=True)


async def check_health(config: NodeConfig) -> int:
    """Healthy means that the agent answers. Restarting it would not bring a neighbour back."""
    reply = await ask_self(config, "--health")
    words = [describe(report_from_json(reply["report"])), *reply.get("problems", ())]
    if reply.get("emulated"):
        words.append("the data are emulated")
    print(printable("; ".join(words)))
    return CONVERGED


async def ask_self(config: NodeConfig, flag: str) -> Message:
    """The report of the agent that runs from this configuration."""
    from syncmesh_agent.control_socket import ask
    from syncmesh_agent.transport.sockets import Sockets

    control = config.control
    if control is None:
        raise ConfigError(f"{flag} needs a 'control' section")
    address = from_this_host(Address.parse(control.listen))
    if not address.port:
        raise ConfigError(f"control.listen: {flag} needs a port other than 0")
    with Sockets() as sockets:
        return await ask(
            sockets,
            str(address),
            {"do": "report"},
            keys=control.keys,
            node_key=control.keys.public,
            patience=_HEALTH_PATIENCE,
        )
