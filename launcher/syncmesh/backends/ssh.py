"""The `ssh` backend: one OpenSSH connection per host, with that host's supervisor at its end."""

import asyncio
import ipaddress
import re
import shlex
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace

from syncmesh.backends.launch.blueprint import file_names
from syncmesh.backends.launch.hosts import Host, Pipe, Place, ProcessPipe
from syncmesh.backends.launch.placement import with_hosts
from syncmesh.backends.launch.remote import (
    HOST_PATIENCE,
    dialled,
    listener_for,
    names_itself,
    run_remotely,
)
from syncmesh.backends.plan import Outcome, Plan
from syncmesh.errors import InputError, LaunchError
from syncmesh.network.model import NodeSpec
from syncmesh.network.wording import quote
from syncmesh.options import LaunchOptions
from syncmesh_agent import __version__

# sshd, a jump host's too, starts to drop connections when ten are waiting to log in.
_LOGINS_AT_ONCE = 8
_LOGIN_PATIENCE = 30.0
_HANG_UP_PATIENCE = 0.5
_MOST_GREETING_BYTES = 1 << 20
_FIRST_RELEASE = [0, 1]

# OpenSSH pastes the destination into the shell commands of ProxyCommand and Match.
_DESTINATION = re.compile(r"[\w\[][\w.@:%+/\[\]-]*")

# A password prompt could not be answered, and the rest would undo what a Host section sets up for
# interactive logins.
_OPTIONS = ("BatchMode=yes", "RemoteCommand=none", "ClearAllForwardings=yes")

# One line with no single quote, so that any login shell passes it on. $1 is the agent's path.
_SCRIPT = "; ".join(
    (
        "PATH=$PATH:$HOME/.local/bin:/usr/local/bin",
        'case $1 in "~/"*) agent=$HOME/${1#??};; *) agent=$1;; esac',
        'echo "syncmesh-login $(uname -n) $SSH_CONNECTION"',
        'command -v "$agent" >/dev/null || { echo syncmesh-missing; exit; }',
        '"$agent" --version </dev/null && read -r go && exec "$agent" --supervise',
    )
)
_LOGGED_IN = re.compile(r"syncmesh-login (\S*) (?:\S+ \d+ (\S+) \d+)?\n")
_VERSION = re.compile(r"syncmesh-agent (\S+)\n")
_INSTALL = "install the node package there, or give its place with --agent-path"
_ADVICE = {
    "Host key verification": "run `{ssh}` and check the host's key",
    "Permission denied": "logins must not prompt: use `ssh-add`, or `ssh-copy-id {host}`",
    "Could not resolve": "check the name, or give it a HostName in your SSH configuration",
    "Connection refused": "start sshd on it, or check the port",
    "configuration option": "mend your SSH configuration",
    "": "check that the host is on, and that `{ssh} true` works",
}


@dataclass(frozen=True, slots=True)
class _Login:
    """A connection that has passed its checks, and starts the supervisor on one line of input."""

    pipe: Pipe
    machine: str
    address: str | None
    """The host's own end of the connection, which no alias or jump host changes."""
    older_version: str | None

    async def open(self) -> Pipe:
        self.pipe.write(b"\n")
        return self.pipe


async def run(plan: Plan) -> Outcome:
    options = plan.launch
    if options.ssh_config and not options.ssh_config.exists():
        raise InputError(f"--ssh-config {options.ssh_config}: no such file")
    if options.agent_path is not None and not re.fullmatch(r"[^-\n].*", options.agent_path):
        raise InputError(f"--agent-path {quote(options.agent_path)} is not a path")
    network = with_hosts(plan.network, options.hosts)
    return await run_remotely(replace(plan, network=network), _reach, "ssh")


async def _reach(plan: Plan, stack: AsyncExitStack) -> list[Host]:
    by_host: dict[str, dict[str, NodeSpec]] = {}
    for node, spec in plan.network.specs.items():
        by_host.setdefault(spec.host or "", {})[node] = spec
    for host in by_host:
        if not _DESTINATION.fullmatch(host):
            raise InputError(
                f"{quote(host)} is not an SSH destination: write [USER@]HOST, "
                "ssh://[USER@]HOST:PORT, or an alias from your SSH configuration"
            )
    logins = await _log_in_everywhere(list(by_host), plan.launch, stack)
    _check_first_release(plan, logins)
    # Forwarded ports put different machines on loopback, and clones share a machine name.
    seen = ((login.machine, login.address or "") for login in logins.values())
    alone = len({(machine, names_itself(at) or at) for machine, at in seen}) == 1
    (name,) = file_names([plan.network.name]).values()
    log_folder = f"~/.local/state/syncmesh/{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    return [
        Host(
            name=host,
            places=_places(by_host[host], login.address, alone=alone),
            open=login.open,
            patience=HOST_PATIENCE,
            log_folder=log_folder,
            older_version=login.older_version,
        )
        for host, login in logins.items()
    ]


def _check_first_release(plan: Plan, logins: Mapping[str, _Login]) -> None:
    """It names an option that it lacks, but would misname UDP, and ignore an order to sleep."""
    specs, events = plan.network.specs, plan.network.events
    sleepers = {specs[event.node].host for event in events if event.action == "sleep"}
    for host, login in logins.items():
        lack = "UDP" if plan.transport == "udp" else "sleep events" if host in sleepers else None
        if lack and login.older_version and _release(login.older_version) == _FIRST_RELEASE:
            raise InputError(
                f"{host}: it has syncmesh {login.older_version}, which has no {lack}: upgrade it"
            )


async def _log_in_everywhere(
    hosts: Sequence[str], options: LaunchOptions, stack: AsyncExitStack
) -> dict[str, _Login]:
    """Raises with what is wrong on every host, so that one try shows all there is to mend."""
    if not shutil.which("ssh"):
        raise LaunchError("--backend ssh needs the `ssh` command: install the OpenSSH client")
    ssh = ["ssh", *(("-F", str(options.ssh_config)) if options.ssh_config else ())]
    agent = options.agent_path or "syncmesh-agent"
    remote = shlex.join(["exec", "sh", "-c", _SCRIPT, "sh", agent])
    turns = asyncio.Semaphore(_LOGINS_AT_ONCE)
    pipes: list[Pipe] = []
    stack.push_async_callback(_hang_up, pipes)

    async def log_in(host: str) -> _Login | str:
        async with turns:
            flags = (f"-o{option}" for option in _OPTIONS)
            pipe = await ProcessPipe.start(*ssh, "-T", *flags, "--", host, remote)
            pipes.append(pipe)
            return await _check(pipe, host, agent, shlex.join([*ssh, host]))

    found = dict(zip(hosts, await asyncio.gather(*map(log_in, hosts)), strict=True))
    if problems := [f"{host}: {why}" for host, why in found.items() if isinstance(why, str)]:
        heading = f"{len(problems)} of {len(hosts)} hosts failed the check, so no agent was started"
        raise LaunchError("\n".join([heading, *problems]))
    return {host: login for host, login in found.items() if isinstance(login, _Login)}


async def _hang_up(pipes: Sequence[Pipe]) -> None:
    """Any that is still open has started nothing, so a silent host is not worth waiting for."""
    with suppress(TimeoutError):
        async with asyncio.timeout(_HANG_UP_PATIENCE), asyncio.TaskGroup() as closing:
            for pipe in pipes:
                closing.create_task(pipe.close())


async def _check(pipe: Pipe, host: str, agent: str, ssh: str) -> _Login | str:
    """The login, or what is wrong and how to mend it."""
    said = ""
    try:
        async with asyncio.timeout(_LOGIN_PATIENCE):
            while not _VERSION.search(said) and (data := await pipe.read()):
                said = (said + data.decode(errors="replace"))[-_MOST_GREETING_BYTES:]
        why = "" if _VERSION.search(said) else (await pipe.close()).rstrip(".")
    except TimeoutError:
        why = f"no answer in {_LOGIN_PATIENCE:g} s"
    login, found, ours = _LOGGED_IN.search(said), _VERSION.search(said), __version__
    if not login:
        advice = next(advice for sign, advice in _ADVICE.items() if sign in why)
        return f"cannot log in ({why}): {advice.format(ssh=ssh, host=host)}"
    if "syncmesh-missing" in said:
        return f"it has no {quote(agent)}: {_INSTALL}"
    if not found:
        return f"{quote(agent)} does not run as a syncmesh agent ({why}): {_INSTALL}"
    if _release(found[1]) > _release(ours):
        return f"it has syncmesh {found[1]}, and this is {ours}: upgrade syncmesh on this machine"
    older = found[1] if _release(found[1]) < _release(ours) else None
    return _Login(pipe, login[1], login[2], older)


def _release(name: str) -> list[int]:
    """Major and minor. Older agents are welcome: they are sent no option that is at its default."""
    return [int(number) for number in re.findall(r"[0-9]+", name)[:2]]


def _places(specs: Mapping[str, NodeSpec], seen: str | None, *, alone: bool) -> dict[str, Place]:
    """A node listens where ssh came in, unless it has an address of its own."""
    places = {}
    for node, spec in specs.items():
        if spec.address:
            address = dialled(node, spec.address)
            listen = listener_for(address)
        elif seen and (alone or not (names_itself(seen) or _is_scoped(seen))):
            address = listen = seen
        else:
            raise InputError(
                f"ssh reaches {spec.host} at {seen or 'an unknown address'}, which other hosts "
                f"cannot dial: name it by its network address, or give node {quote(node)} an "
                "`address` in the topology file"
            )
        places[node] = Place(listen=listen, address=address, port=spec.port or 0)
    return places


def _is_scoped(address: str) -> bool:
    """Link-local IPv6 is dialled with an interface's name, which differs from host to host."""
    return ":" in address and ipaddress.ip_address(address).is_link_local
