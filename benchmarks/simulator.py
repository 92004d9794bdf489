"""The simulator's cost per link and round, from 100 to 10,000 nodes."""

import cProfile
import resource

import syncmesh
from benchmarks.common import table


def calls_per_link_and_round(source):
    """Work that, unlike time, does not depend on what fits in the CPU's caches."""
    network = syncmesh.load(source)
    with cProfile.Profile() as profile:
        result = syncmesh.run(network, backend="sim", tol=1e-6)
    return sum(entry.callcount for entry in profile.getstats()) / (result.messages / 2)


def measure(source):
    result = syncmesh.run(source, backend="sim", tol=1e-6, verify=True)
    seconds = result.timing.solve_s
    return [
        source,
        len(result.links),
        result.status,
        result.rounds,
        f"{seconds:.1f}",
        f"{1e6 * seconds / (result.messages / 2):.1f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f}",
        f"{calls_per_link_and_round(source):.0f}",
    ]


def main():
    costs = ("µs per link and round", "peak MB", "calls per link and round")
    table(
        "Simulator at `--tol 1e-6`, verified",
        ["network", "links", "status", "rounds", "seconds", *costs],
        map(measure, ("regular:100", "regular:1000", "regular:10000")),
    )


if __name__ == "__main__":
    main()
