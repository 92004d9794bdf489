"""The central solver at scale: a large solve against bare SciPy, and the cost of sigmas.

Each figure is a whole fresh process, imports included, and the best of a few runs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from syncmesh.inputs.load import load_network

# For both programs: on a busy machine OpenBLAS's threads only wait for each other.
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}

# What a user would write instead: read the table, hold the first node, and solve.
BARE_SCIPY = """
import csv, sys
import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

index, ends, numbers = {}, [], []
with open(sys.argv[1], newline="") as file:
    rows = csv.reader(file)
    next(rows)
    for tail, head, value, sigma in rows:
        ends += index.setdefault(tail, len(index)), index.setdefault(head, len(index))
        numbers += float(value), float(sigma)
values, sigmas = np.array(numbers).reshape(-1, 2).T
links = np.repeat(np.arange(len(values)), 2)
incidence = coo_array((np.tile([-1.0, 1.0], len(values)), (ends, links))).tocsr()[1:]
weighted = incidence @ diags_array(sigmas**-2)
spsolve((weighted @ incidence.T).tocsc(), weighted @ values)
"""


def write_table(spec: str, path: Path) -> None:
    network, rng = load_network(spec), np.random.default_rng(0)
    sigmas = rng.uniform(0.5, 2, len(network.tails))
    truth = rng.uniform(-100, 100, len(network.node_ids))
    values = rng.normal(truth[network.heads] - truth[network.tails], sigmas)
    table = np.column_stack((network.tails, network.heads, values, sigmas))
    np.savetxt(path, table, "n%d,n%d,%.9g,%.4g", header="from,to,value,sigma", comments="")


def measure(arguments: list[str], repeats: int) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of the quickest run."""
    # A child's peak memory starts from its parent's, so a small process goes in between.
    runner = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    runs = []
    for _ in range(repeats):
        began = time.perf_counter()
        command = [sys.executable, "-S", "-c", runner, sys.executable, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT)
        if done.returncode:
            raise RuntimeError(done.stderr)
        cpu, memory = map(float, done.stdout.split())
        runs.append((time.perf_counter() - began, cpu, memory))
    return min(runs)


def main(repeats: int = 3) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table, out = (os.path.join(folder, name) for name in ("table.csv", "result.json"))
        solve = ["-m", "syncmesh", "solve", table]

        print("| Graph | Program | Wall (s) | CPU (s) | Peak (MB) | Wall / bare SciPy |")
        print("|---|---|---|---|---|---|")
        for spec in ("grid:316x317", "geometric:100000"):
            write_table(spec, Path(table))
            programs = {
                "bare SciPy": ["-c", BARE_SCIPY, table],
                "`solve`": solve,
                "`solve --out F.json`": [*solve, "--out", out],
                "`solve --sigmas`": [*solve, "--sigmas"],
            }
            bare = 0.0
            for name, arguments in programs.items():
                wall, cpu, memory = measure(arguments, repeats)
                bare = bare or wall
                cells = f"{wall:.2f} | {cpu:.2f} | {memory:.0f} | {wall / bare:.2f}"
                print(f"| {spec} | {name} | {cells} |", flush=True)

        print("\n| Graph | `solve` with every sigma: wall (s) | CPU (s) | Peak (MB) |")
        print("|---|---|---|---|")
        for spec in ("grid:100x100", "geometric:10000", "regular:10000"):
            write_table(spec, Path(table))
            wall, cpu, memory = measure([*solve, "--sigmas"], repeats)
            print(f"| {spec} | {wall:.2f} | {cpu:.2f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    main(parser.parse_args().repeats)
