"""Live tracking in the simulator, read once a second and set against the hidden truth."""

import json
import math
from typing import NamedTuple

from syncmesh.backends import sim
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.options import LaunchOptions, MethodOptions, TrackingOptions
from syncmesh.planning import make_plan


class Read(NamedTuple):
    time: float
    node: str
    error: float | None
    sigma: float | None
    bound: float | None
    fresh: bool
    reading: dict


class Readings(list):
    """Stands in for the logbook. Errors are against the first node's hidden state."""

    def __init__(self, network, simulator):
        super().__init__()
        self._network, self._hidden = network, simulator.truths()

    def on_start(self, node, time):
        pass

    def add(self, time, reading):
        node, error, sigma = reading["id"], None, None
        if reading["offset"]:
            ends = node, self._network.node_ids[0]
            own, reference = (self._hidden[one].state_after(time)[0] for one in ends)
            error, sigma = reading["offset"][0] - (own - reference), reading["sigma"][0]
            error = abs(math.remainder(error, math.tau) if self._network.space.angles else error)
        fresh = reading["state"] == "tracking" and reading["age"] < 5
        self.append(Read(time, node, error, sigma, reading["bound"], fresh, reading))

    def answered(self):
        return [read for read in self if read.error is not None]

    def of(self, nodes, start=0.0, end=math.inf):
        found = [read for read in self if read.node in nodes and start <= read.time < end]
        assert found
        return found


def simulation(folder, topology, *, source=None, robust=False, **tracking):
    """The plan and the simulator of a live run of this topology."""
    path = folder / "network.yaml"
    path.write_text(json.dumps(topology))
    probing = {} if topology.get("space", "clock") != "clock" else {"measure": "probe"}
    plan = make_plan(
        path,
        SourceOptions(**source or {}),
        MethodOptions(robust=robust),
        LaunchOptions(backend="sim"),
        TrackingOptions(**probing, **tracking),
    )
    return sim.build(plan)


def track(folder, topology, duration, **options):
    plan, simulator = simulation(folder, topology, duration=duration, **options)
    readings = Readings(plan.network, simulator)
    for _ in sim.track(simulator, duration, readings):
        pass
    return readings


def share(flags):
    flags = list(flags)
    return sum(flags) / len(flags)


def assert_honest(reads):
    """Sigma covers the truth in 90% of reads, and the bound in all."""
    assert share(read.error <= 1.96 * read.sigma for read in reads) >= 0.9
    assert [read for read in reads if read.bound is not None and read.error > read.bound] == []
