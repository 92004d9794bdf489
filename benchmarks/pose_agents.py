"""Rounds and processor time of simulated agents on public pose graphs. Takes half an hour.

`python -m benchmarks.pose_agents MIT intel` runs only those files.
"""

import sys
import time

import syncmesh
from benchmarks.common import reference_data, table
from tests.support.poses import OPTIMA, cost_of
from tests.support.problems import offsets, rounds, solve_in_simulator


def rows(names):
    for (name, space), (optimum, ceiling) in OPTIMA.items():
        if ceiling is None or (names and name not in names):
            continue
        network = syncmesh.load(next(reference_data().glob(f"*/{name}.g2o")), space=space)
        began = time.process_time()
        reports = solve_in_simulator(network)
        seconds, taken = time.process_time() - began, rounds(reports)
        cost, each = cost_of(network, offsets(reports)), seconds / taken / len(network.tails)
        yield (
            name,
            space,
            f"{cost:.6f}",
            optimum,
            taken,
            ceiling,
            f"{seconds:.0f}",
            f"{each * 1e6:.0f}",
        )


if __name__ == "__main__":
    header = "File", "Space", "Cost", "Optimum", "Rounds", "Ceiling", "s", "µs per link and round"
    table("Agents on pose graphs", header, rows(sys.argv[1:]))
