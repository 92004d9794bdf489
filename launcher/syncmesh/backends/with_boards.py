"""What changes in a plan when some node has `runtime: micropython`."""

import shutil
from dataclasses import replace

from syncmesh.backends.live import sensing_plan as sensing
from syncmesh.backends.plan import Plan
from syncmesh.errors import InputError
from syncmesh.network.model import Network, NodeSpec
from syncmesh_agent.boards.abilities import NOT_INSTALLED, obstacle
from syncmesh_agent.config.sensing_section import parse_sensing

# A step's messages then take about half of a cable at 115,200 baud.
_PERIOD = 0.02
# Under this, the start from a tree was seen to miss the likeliest phases.
_CLEAR_KAPPA = 10.0


def boards_of(network: Network) -> list[str]:
    return [node for node, spec in network.specs.items() if spec.runtime == "micropython"]


def suit_boards(plan: Plan) -> Plan:
    """The plan as it is, if it has no boards. Raises InputError for what they cannot do."""
    network, live = plan.network, sensing.is_live(plan)
    if not boards_of(network):
        return plan
    _check_launch(plan)
    _check_nodes(replace(plan, settings=replace(plan.settings, protocol="micro")))
    specs = {node: network.specs.get(node, NodeSpec()) for node in network.node_ids}
    note = "with MicroPython nodes, links are UDP and all nodes take asynchronous Jacobi steps"
    if live:
        note += "; each clock has a bound of its own, and the result claims none"
    warnings = network.warnings
    if network.space.name == "phase" and network.weights.min() < _CLEAR_KAPPA:
        warnings += (
            f"MicroPython nodes try one start only, and with a kappa under {_CLEAR_KAPPA:g} it can "
            "end at a maximum that is not the likeliest: --verify tells",
        )
    return replace(
        plan,
        network=replace(
            network,
            specs={node: replace(one, period=one.period or _PERIOD) for node, one in specs.items()},
            notes=(*network.notes, note),
            warnings=warnings,
        ),
        launch=replace(plan.launch, transport="udp"),
        settings=replace(
            plan.settings,
            protocol="micro",
            method="jacobi",
            schedule="async",
            stop="local" if live else plan.settings.stop,
        ),
    )


def _check_launch(plan: Plan) -> None:
    launch = plan.launch
    if launch.backend == "sim":
        raise InputError(
            "the simulator has no MicroPython nodes: leave out --backend sim, or `runtime`"
        )
    if launch.broker or launch.transport not in (None, "udp"):
        raise InputError(f"MicroPython nodes need --transport udp, not {plan.transport}")
    if launch.max_datagram is not None and launch.max_datagram < 250:
        raise InputError("MicroPython nodes need a --max-datagram of 250 or more")
    if launch.backend == "local" and not shutil.which("micropython"):
        raise InputError(NOT_INSTALLED)


def _check_nodes(plan: Plan) -> None:
    network, start = plan.network, "a network with MicroPython nodes"
    if network.space.name == "clock" and len(network.fixed) > 1:
        raise InputError(f"{start} has one reference clock, and {len(network.fixed)} are fixed")
    prepared, sections = sensing.prepare(plan)
    for node, setup in sensing.live_setups(prepared, sections, None).items():
        if why := obstacle(setup, parse_sensing(sections[node]) if sections else None):
            raise InputError(why)
