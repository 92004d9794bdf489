"""The `local` backend: one process per node on this machine, listening on loopback."""

import sys

from syncmesh.backends.launch.hosts import Host, Pipe, Place, ProcessPipe
from syncmesh.backends.launch.session import run_session
from syncmesh.backends.plan import Outcome, Plan


async def run(plan: Plan) -> Outcome:
    """Hosts, addresses and ports in the topology are for other backends."""
    places = dict.fromkeys(plan.network.node_ids, Place())
    host = Host(name="this machine", places=places, open=open_supervisor)
    return await run_session(plan, [host], "local")


async def open_supervisor() -> Pipe:
    # -P: a file in the user's folder must not stand in for a module.
    return await ProcessPipe.start(sys.executable, "-P", "-m", "syncmesh_agent", "--supervise")
