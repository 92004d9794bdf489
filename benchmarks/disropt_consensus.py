"""One MPI rank of DISROPT's consensus. It runs in an environment of its own, under `mpirun`.

Adding each node's weighted sum of measurements after every consensus step makes the iteration
converge to the least-squares offsets. Reads a JSON job from a file; rank 0 prints each outcome.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from mpi4py import MPI

WARM_UP = 10


def run(job):
    world = MPI.COMM_WORLD
    peers = job["neighbours"][world.rank]
    weights = [job["step"] * (rank in peers) for rank in range(world.size)]
    weights[world.rank] = 1 - sum(weights)
    agent = Agent(in_neighbors=peers, out_neighbors=peers, in_weights=weights, auto_local=False)
    Consensus(agent, np.zeros(1)).run(WARM_UP)
    push = job["step"] * job["sums"][world.rank]
    for _ in range(job["repeats"]):
        consensus = Consensus(agent, np.zeros(1))
        world.Barrier()
        began = time.monotonic()
        for _ in range(job["rounds"]):
            consensus.iterate_run()
            consensus.x += push
        ranks = world.gather((began, time.monotonic(), float(consensus.x[0])))
        if world.rank == 0:
            starts, ends, offsets = zip(*ranks, strict=True)
            print(json.dumps({"seconds": max(ends) - min(starts), "offsets": offsets}))


if __name__ == "__main__":
    run(json.loads(Path(sys.argv[1]).read_text()))
