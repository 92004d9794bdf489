"""What the backends for other machines share: reach the hosts first, and then run on them."""

import asyncio
import ipaddress
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from urllib.parse import urlsplit

from syncmesh.backends.launch.hosts import Host
from syncmesh.backends.launch.session import run_session
from syncmesh.backends.plan import Outcome, Plan, Progress
from syncmesh.errors import InputError
from syncmesh.network.wording import quote
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportConfigError

HOST_PATIENCE = 10.0
"""Seconds of silence after which the launcher gives a host up, and the host ends its agents."""

Reach = Callable[[Plan, AsyncExitStack], Awaitable[Sequence[Host]]]
"""Gives hosts that are ready, and puts on the stack whatever must be closed."""


async def run_remotely(plan: Plan, reach: Reach, backend: str) -> Outcome:
    began = time.monotonic()
    plan.on_progress(Progress(phase="starting", nodes=len(plan.network.node_ids)))
    async with AsyncExitStack() as stack:
        reaching = asyncio.ensure_future(reach(plan, stack))
        waits = reaching, asyncio.create_task(plan.interrupt.wait())
        try:
            await asyncio.wait(waits, timeout=plan.timeout, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()
            await asyncio.wait(waits)
        spent = time.monotonic() - began
        if reaching.cancelled():
            interrupted = plan.interrupt.is_set()
            return Outcome(
                ended="interrupted" if interrupted else "timeout", reports={}, startup_s=spent
            )
        hosts = reaching.result()
        addresses = [place.address for host in hosts for place in host.places.values()]
        if plan.transport == "mqtt" and not all(map(names_itself, addresses)):
            check_shared_broker(plan.launch.broker)
        rest = replace(plan, timeout=plan.timeout and plan.timeout - spent)
        outcome = await run_session(rest, hosts, backend)
        return replace(outcome, startup_s=outcome.startup_s + spent)


def names_itself(host: str) -> bool:
    """Whether each machine takes `host` for itself. No look-up: ours could differ from theirs."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def dialled(node: str, address: str) -> str:
    """`address`, if neighbours could dial it."""
    try:
        return Address.parse(str(Address(address.strip("[]"), 1))).host
    except TransportConfigError:
        raise InputError(
            f"node {quote(node)}: its neighbours cannot dial {quote(address)}: "
            "set its `address` to a host name or an IP address, with no port"
        ) from None


def listener_for(address: str) -> str:
    """Where a node listens that is dialled at `address`.

    That may be a router's address, or a name that the host itself resolves to loopback.
    """
    return address if names_itself(address) else "::" if ":" in address else "0.0.0.0"


def check_shared_broker(url: str | None) -> None:
    try:
        host = url and urlsplit(url if "://" in url else f"//{url}").hostname
    except ValueError:
        return  # Reading the login names what is wrong with it.
    if not url or names_itself(host or ""):
        which = "that --broker is" if url else "a private broker is"
        raise InputError(
            f"{which} on loopback, where agents on other machines cannot reach it: "
            "give --broker mqtt://HOST with an address that they all can"
        )
