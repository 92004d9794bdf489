"""Calling the `syncmesh` command, and small networks whose answers are worked out here."""

import contextlib
import csv
import io
import json
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import syncmesh
from syncmesh.analysis.analysis_options import CheckOptions
from syncmesh.backends.plan import Outcome
from syncmesh.cli.main import main
from syncmesh.results.assemble import result_of_run
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import Settings

PROGRAM = str(Path(sys.executable).with_name("syncmesh"))


@dataclass
class Ended:
    status: int
    out: str
    err: str
    result: dict | None = None

    @property
    def verdict(self):
        return self.out.splitlines()[-1]

    @property
    def offsets(self):
        nodes = self.result["nodes"]
        return {name: node["offset"] for name, node in nodes.items() if node["offset"]}


def call(*arguments):
    """The command in this process, which saves a second of imports."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(list(map(str, arguments)))
    return Ended(status, out.getvalue(), err.getvalue())


def spawn(*arguments, **options):
    """The installed command in a process of its own."""
    done = subprocess.run(
        [PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=150, **options
    )
    return Ended(done.returncode, done.stdout, done.stderr)


def saved(folder, *arguments, through=call):
    """Call the command with `--out`, and read what it saved."""
    path = folder / "result.json"
    path.unlink(missing_ok=True)
    ended = through(*arguments, "--out", path)
    assert path.exists(), ended.err
    ended.result = json.loads(path.read_text())
    return ended


def write_table(path, rows, uncertainty="sigma"):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([["from", "to", "value", uncertainty][: len(rows[0])], *rows])
    return path


def noisy_rows(graph, seed=0, *, phases=False):
    """(from, to, value, sigma or kappa) for each edge of a NetworkX graph."""
    rng = np.random.default_rng(seed)
    names = {node: f"n{place}" for place, node in enumerate(graph)}
    truth = {node: rng.uniform(-3, 3) for node in graph}
    rows = []
    for tail, head in graph.edges:
        spread = rng.uniform(5, 20) if phases else rng.uniform(0.05, 0.2)
        noise = rng.vonmises(0, spread) if phases else rng.normal(0, spread)
        value = truth[head] - truth[tail] + noise
        value = float(np.angle(np.exp(1j * value))) if phases else value
        rows.append((names[tail], names[head], value, spread))
    return rows


def incidence(rows):
    """The nodes in the order first named, and the matrix that turns offsets into differences."""
    names = list(dict.fromkeys(name for row in rows for name in row[:2]))
    matrix = np.zeros((len(rows), len(names)))
    for place, (tail, head, *_) in enumerate(rows):
        matrix[place, [names.index(tail), names.index(head)]] = -1, 1
    return names, matrix


def least_squares(rows, zero=None):
    """Dense offsets and sigmas by name, with node `zero`, or else the first, held at zero."""
    names, matrix = incidence(rows)
    values, sigmas = np.array([row[2:] for row in rows]).T
    free = np.array([name != (zero or names[0]) for name in names])
    design = matrix[:, free] / sigmas[:, None]
    offsets, spreads = np.zeros((2, len(names)))
    offsets[free] = np.linalg.lstsq(design, values / sigmas, rcond=None)[0]
    spreads[free] = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    return dict(zip(names, offsets, strict=True)), dict(zip(names, spreads, strict=True))


def honest_outcome(rows, *, lost=(), cut=(), zero=None, **changes):
    """What correct agents would report for the connected rest of `rows`."""
    left = [row for row in rows if not set(row[:2]) & set(lost) and row[:2] not in cut]
    offsets = least_squares(left, zero)[0]
    root = zero or next(iter(offsets))
    reports = {
        name: NodeReport(
            id=name,
            state="converged",
            offset=(float(offset),),
            error_bound=1e-4,
            root=root,
            gauge="root",
            neighbours=tuple({end for row in left if name in row for end in row[:2]} - {name}),
            rounds=30,
            messages=60,
            trace=((10, 2.0), (20, 0.03), (30, 1e-4)) if name == root else (),
        )
        for name, offset in offsets.items()
    }
    outcome = Outcome(ended="settled", reports=reports, lost=dict.fromkeys(lost, "killed"))
    return replace(outcome, **changes)


def result_with_agents(folder, rows, outcome, *, verify=False, reading=None, **settings):
    network = syncmesh.load(write_table(folder / "links.csv", rows), **(reading or {}))
    checks = CheckOptions(verify=verify)
    return result_of_run(network, Settings(**settings), outcome, backend="sim", checks=checks)
