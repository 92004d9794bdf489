"""The simulator's cost per link and round, from 100 to 10,000 nodes."""

import resource

import syncmesh
from benchmarks.common import table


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
    ]


def main():
    table(
        "Simulator at `--tol 1e-6`, verified",
        ["network", "links", "status", "rounds", "seconds", "µs per link and round", "peak MB"],
        map(measure, ("regular:100", "regular:1000", "regular:10000")),
    )


if __name__ == "__main__":
    main()
