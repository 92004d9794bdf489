"""`syncmesh-agent --wait`: hold up a boot until the running agent's time can be used."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

from syncmesh_agent import client
from syncmesh_agent.config.node_file import NodeConfig
from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.exits import CONVERGED
from syncmesh_agent.narration import shortfall
from syncmesh_agent.standalone import ask_self
from syncmesh_agent.transport.base import TransportError

_POLL_INTERVAL = 0.1


async def wait_for_time(config: NodeConfig, tol: float | None, timeout_s: float | None) -> int:
    """The agent need not be running yet. Raises TransportError when the time is up."""
    if config.sensing is None:
        raise ConfigError("--wait is for a tracking node, and there is no 'sensing' section")
    if not (config.sensing.socket or config.control):
        raise ConfigError("--wait asks the running agent: give 'sensing.socket' or 'control'")
    lacking = "the agent has not answered"
    try:
        async with asyncio.timeout(timeout_s):
            while True:
                try:
                    reading = await _read(config)
                except (client.Unavailable, TransportError) as error:
                    lacking = str(error)
                else:
                    if not (lacking := shortfall(reading, tol or math.inf, "--tol")):
                        emulated = "; the data are emulated" if reading.get("emulated") else ""
                        print(f"anchored, with a sigma of {reading['sigma'][0]:.2g}{emulated}")
                        return CONVERGED
                await asyncio.sleep(_POLL_INTERVAL)
    except TimeoutError:
        raise TransportError(f"timed out after {timeout_s:g} s: {lacking}") from None


async def _read(config: NodeConfig) -> Mapping[str, Any]:
    if config.sensing and config.sensing.socket:
        return client.read(config.folder / config.sensing.socket)
    reading: Mapping[str, Any] = (await ask_self(config, "--wait"))["sensing"]
    return reading
