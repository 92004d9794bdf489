"""An agent started by hand, by systemd or in a container, and its health check."""

import asyncio
import json
import logging
import signal
from dataclasses import replace

from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.control import Message, report_from_json, report_to_json
from syncmesh_agent.exits import CONVERGED, DEGRADED, FAILED, INTERRUPTED
from syncmesh_agent.narration import Narrator, describe
from syncmesh_agent.printable import printable
from syncmesh_agent.process import guard, start_logging
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.runtime import Agent
from syncmesh_agent.transport.address import Address

_HEALTH_PATIENCE = 3.0
_STALL = 5.0
_WILDCARDS = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
_UNDETERMINED = (
    "this clock may be undetermined, and its answer arbitrary: nothing here shows that the "
    "measurements give both offset and drift. `syncmesh analyze` on the whole table tells"
)

_log = logging.getLogger(__name__)


async def run_agent(
    config: NodeConfig, *, stay: bool, as_json: bool, timeout_s: float | None
) -> int:
    start_logging()
    stay = stay or config.setup.stay
    config = replace(config, setup=replace(config.setup, stay=stay))
    narrate = Narrator()

    def on_report(report: NodeReport) -> None:
        narrate(report)
        if not config.sensing and _may_be_undetermined(report):
            _log.warning(_UNDETERMINED)
        if stay and report.final:
            _print(report, config, as_json)

    async with Agent(config, on_report) as agent:
        signals = guard(agent)
        _log.info("node %s is up at %s", config.setup.id, agent.endpoint)
        if timeout_s is not None:
            asyncio.get_running_loop().call_later(timeout_s, agent.stop)
        agent.start()
        if not config.sensing:
            _watch_for_stalls(agent)
        report = await agent.wait()

    if not stay:
        _print(report, config, as_json)
    if not report.final:
        _log.info("stopped with no final answer, while %s", describe(report))
    if signal.SIGINT in signals or (signals and not stay and not report.final):
        return INTERRUPTED
    # A service that was told to stop has not failed, and must not be restarted.
    return CONVERGED if stay and timeout_s is None else _exit_status(report)


def _watch_for_stalls(agent: Agent, rounds: int = -1, pause: float = _STALL) -> None:
    """Say whom the node is waiting for, at growing intervals."""
    report = agent.report()
    stalled = not report.final and report.rounds == rounds
    if stalled:
        _log.warning("no progress, while %s", describe(report))
    pause = 2 * pause if stalled else _STALL
    asyncio.get_running_loop().call_later(pause, _watch_for_stalls, agent, report.rounds, pause)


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
        line = json.dumps(report_to_json(report))
    elif report.final and report.offset is not None:
        line = " ".join([printable(report.id), *map(repr, report.offset)])
    else:
        return
    # In one piece, since several agents may share a terminal.
    print(f"{line}\n", end="", flush=True)


async def check_health(config: NodeConfig) -> int:
    """Healthy means that the agent answers. Restarting it would not bring a neighbour back."""
    reply = await ask_self(config, "--health")
    print(printable(describe(report_from_json(reply["report"]))))
    return CONVERGED


async def ask_self(config: NodeConfig, flag: str) -> Message:
    """The report of the agent that runs from this configuration."""
    from syncmesh_agent.control_socket import ask
    from syncmesh_agent.transport.sockets import Sockets

    control = config.control
    if control is None:
        raise ConfigError(f"{flag} needs a 'control' section")
    host, port = Address.parse(control.listen)
    if not port:
        raise ConfigError(f"control.listen: {flag} needs a port other than 0")
    with Sockets() as sockets:
        return await ask(
            sockets,
            str(Address(_WILDCARDS.get(host, host), port)),
            {"do": "report"},
            keys=control.keys,
            node_key=control.keys.public,
            patience=_HEALTH_PATIENCE,
        )
