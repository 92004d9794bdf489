"""The `ray` backend: Ray places a supervisor on each of its nodes, and each gets a group of agents.

Ray runs in a driver process of its own. In the launcher it would take over the signal handlers,
block while it connects, and end the process, result and all, when the head node is lost.
"""

import asyncio
import logging
import os
import sys
from contextlib import AsyncExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from syncmesh.backends.launch.hosts import Host, Place, ProcessPipe
from syncmesh.backends.launch.placement import split
from syncmesh.backends.launch.remote import HOST_PATIENCE, run_remotely
from syncmesh.backends.plan import Outcome, Plan
from syncmesh.backends.ray.relay import Relay
from syncmesh.errors import InputError, LaunchError
from syncmesh.network.wording import quote
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportConfigError

_CONNECT_PATIENCE = 5.0

_log = logging.getLogger(__name__)


async def run(plan: Plan) -> Outcome:
    """Hosts, addresses and ports in the topology are for other backends."""
    if not find_spec("ray"):
        raise InputError('--backend ray needs Ray: install the extra, as in `pip install ".[ray]"`')
    if plan.detach:
        raise InputError(
            "Ray ends a job's processes with the job, which rules out --detach: "
            "use --backend ssh, or `syncmesh deploy`"
        )
    return await run_remotely(plan, _reach, "ray")


async def _reach(plan: Plan, stack: AsyncExitStack) -> list[Host]:
    nodes = plan.network.node_ids
    address = plan.launch.ray_address or os.environ.get("RAY_ADDRESS") or _started_here()
    if not address:
        _log.warning("no Ray cluster is running here, so this run starts a private one")
    elif address not in ("local", "auto"):
        await _check_listening(address)
    # Not under a long TMPDIR: a private cluster's sockets go here, and their paths have a limit.
    scratch = TemporaryDirectory(prefix="syncmesh-ray-", dir="/tmp", ignore_cleanup_errors=True)
    arguments = address or "local", str(len(nodes)), stack.enter_context(scratch)
    driver = await ProcessPipe.start(sys.executable, "-P", "-m", f"{__name__}.driver", *arguments)
    relay = await stack.enter_async_context(Relay(driver))
    seats = await relay.seats()
    groups = split(plan.network, nodes, [seat.cpus for seat in seats])
    return [
        Host(
            name=f"Ray node {seat.address}",
            places=dict.fromkeys(group, Place(listen=seat.address, address=seat.address)),
            open=seat.open,
            patience=HOST_PATIENCE,
            log_folder="~/.local/state/syncmesh",
        )
        for seat, group in zip(seats, groups, strict=True)
    ]


def _started_here() -> str | None:
    """The address that `ray start` leaves for Ray's own programs."""
    temporary = os.environ.get("TMPDIR") if sys.platform == "linux" else None
    folder = os.environ.get("RAY_TMPDIR") or temporary or "/tmp"
    with suppress(OSError, ValueError):
        return Path(folder, "ray", "ray_current_cluster").read_text().strip()
    return None


async def _check_listening(address: str) -> None:
    """Ray would keep trying for minutes."""
    try:
        async with asyncio.timeout(_CONNECT_PATIENCE):
            _, writer = await asyncio.open_connection(*Address.parse(address))
    except TransportConfigError:
        raise InputError(
            f"the Ray address {quote(address)} must be HOST:PORT, auto or local"
        ) from None
    except OSError:
        raise LaunchError(
            f"no Ray cluster answers at {address}: start it, name another with --ray-address, "
            "or give --ray-address local for a private one"
        ) from None
    writer.close()
