"""Real processes: time per round, start-up, memory, idle CPU, traffic, and 1,000 agents.

`python -m benchmarks.processes [PART ...]`, with the parts `rounds`, `disropt`, `footprint` and
`thousand`. DISROPT is installed into an environment of its own, in build/, and needs `mpirun`.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import mean, median

import numpy as np
import psutil

import syncmesh
from benchmarks.common import table

HERE = Path(__file__).resolve().parent
REPEATS = 3
TOL = 1e-6
LONG_TOL = 1e-10
"""More rounds, so that connecting is a small part of the time."""
BARE_ROUNDS = 200
IDLE_SECONDS = 10
UDP = "--transport", "udp"
BARE_ZEROMQ, BARE_UDP = "bare ZeroMQ, callbacks", "bare UDP"


def command(*arguments):
    line = [sys.executable, "-m", "syncmesh", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode != ("--max-rounds" in line):
        sys.exit(f"syncmesh {arguments[0]} ended with {done.returncode}:\n{done.stderr}")
    return done.stdout


def run(source, *options):
    """The saved result, with the command's whole time as `wall_s`."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        command("run", source, "--out", f"{folder}/result.json", *options)
        wall = time.monotonic() - began
        return json.loads(Path(folder, "result.json").read_text()) | {"wall_s": wall}


def full_rounds(result):
    """Counted from the messages, so a round in which few links speak counts as little."""
    return result["messages"] / (2 * len(result["links"]))


def seconds_per_round(source, *options):
    """Once warm, and then with the time to connect. The rivals' clocks start once they are warm."""
    runs = [run(source, "--tol", LONG_TOL, *options, *cut) for cut in ([], ["--max-rounds", 10])]
    seconds = [result["timing"]["solve_s"] for result in runs]
    counts = [full_rounds(result) for result in runs]
    return (seconds[0] - seconds[1]) / (counts[0] - counts[1]), seconds[0] / counts[0]


def incidence(network):
    nodes = np.eye(len(network.node_ids))
    return nodes[:, network.heads] - nodes[:, network.tails]


def neighbours(network):
    matrix = incidence(network)
    return [np.flatnonzero(row < 0).tolist() for row in matrix @ matrix.T]


def bare_round(source, style, rounds=BARE_ROUNDS):
    job = {"neighbours": neighbours(syncmesh.load(source)), "style": style, "rounds": rounds}
    line = [sys.executable, HERE / "bare_exchange.py"]
    return float(subprocess.check_output(line, input=json.dumps(job), text=True)) / rounds


def round_times(source):
    zmq_warm, zmq_whole = seconds_per_round(source)
    times = {BARE_ZEROMQ: bare_round(source, "callbacks"), BARE_UDP: bare_round(source, "udp")}
    udp_warm, udp_whole = seconds_per_round(source, *UDP)
    return times | {
        "bare ZeroMQ, `zmq.asyncio`": bare_round(source, "awaits"),
        "syncmesh, UDP": udp_warm,
        "syncmesh, UDP, with the time to connect": udp_whole,
        "syncmesh, UDP with keys": seconds_per_round(source, *UDP, "--secure")[0],
        "syncmesh, ZeroMQ": zmq_warm,
        "syncmesh, ZeroMQ, with the time to connect": zmq_whole,
        "syncmesh, ZeroMQ with keys": seconds_per_round(source, "--secure")[0],
        "syncmesh, MQTT": seconds_per_round(source, "--transport", "mqtt")[0],
    }


def rounds():
    for size, source in ((25, "grid:5x5"), (100, "grid:10x10")):
        # Taking turns spreads any change in the machine's load over all of them.
        trials = [round_times(source) for _ in range(REPEATS)]
        times = {way: median(trial[way] for trial in trials) for way in trials[0]}
        table(
            f"Time per round of {size} processes, median of {REPEATS}",
            ["", "ms", "against bare ZeroMQ", "against bare UDP"],
            ([way, f"{1e3 * t:.1f}", *ratios(t, times)] for way, t in times.items()),
        )


def ratios(seconds, times):
    return [f"{seconds / times[bare]:.2f}" for bare in (BARE_ZEROMQ, BARE_UDP)]


def disropt_python():
    python = HERE.parent / "build" / "disropt" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    install = [python, "-m", "pip", "install", "-q", "disropt==0.1.9", "mpi4py"]
    subprocess.run(install, check=True, capture_output=True)
    return python


def run_disropt(python, job):
    """The solves, and the seconds spent outside them. Its ranks load slowly, so they start once."""
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(job | {"repeats": REPEATS}, file)
        file.flush()
        mpirun = ["mpirun", "--oversubscribe", "--allow-run-as-root", "-n", len(job["sums"])]
        # Shared memory is OpenMPI's fastest path on one machine, and opens no port.
        mpirun += ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
        # If one rank fails, the others would spin for ever.
        line = [
            *mpirun,
            "--timeout",
            180,
            python,
            "-m",
            "mpi4py",
            HERE / "disropt_consensus.py",
            file.name,
        ]
        began = time.monotonic()
        output = subprocess.check_output(
            list(map(str, line)), env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        )
        solves = list(map(json.loads, output.splitlines()))
        return solves, time.monotonic() - began - sum(solve["seconds"] for solve in solves)


def disropt():
    """DISROPT is given the best constant weight, and told in advance when to stop."""
    if not shutil.which("mpirun"):
        sys.exit("the comparison with DISROPT needs mpirun: apt install openmpi-bin")
    source, python = "grid:5x5", disropt_python()
    network = syncmesh.load(source, sigma=1.0)
    matrix = incidence(network)
    laplacian, sums = matrix @ matrix.T, matrix @ network.values[:, 0]
    exact = np.linalg.lstsq(laplacian, sums, rcond=None)[0]

    def error(offsets):
        return np.linalg.norm(matrix.T @ (np.ravel(offsets) - exact))

    spectrum = np.linalg.eigvalsh(laplacian)
    step, offsets, needed = 2 / (spectrum[1] + spectrum[-1]), np.zeros(len(sums)), 0
    while error(offsets) > TOL:
        offsets, needed = offsets + step * (sums - laplacian @ offsets), needed + 1
    job = {"neighbours": neighbours(network), "sums": list(sums), "step": step, "rounds": needed}

    theirs, ours = [], []
    solves, startup = run_disropt(python, job)
    for done in solves:
        seconds = done["seconds"]
        theirs.append(
            [needed, seconds / needed, seconds, startup + seconds, error(done["offsets"])]
        )
        result = run(source, "--sigma", 1, "--tol", TOL)
        found = [result["nodes"][node]["offset"] for node in network.node_ids]
        times = seconds_per_round(source)[0], result["timing"]["solve_s"], result["wall_s"]
        ours.append([result["rounds"], *times, error(found)])
    figures = np.median(theirs, axis=0), np.median(ours, axis=0)
    names = ["rounds", "seconds per round", "seconds to solve", "with start-up", "error reached"]
    table(
        f"25 processes to an error of {TOL:g} sigma, median of {REPEATS}",
        ["", "DISROPT over OpenMPI", "syncmesh", "ratio"],
        (
            [name, f"{other:.3g}", f"{own:.3g}", f"{other / own:.1f}"]
            for name, other, own in zip(names, *figures, strict=True)
        ),
    )


@contextmanager
def detached(source, *options):
    """A converged network's folder and processes."""
    with tempfile.TemporaryDirectory() as folder:
        command("run", source, "--detach", "--run-dir", folder, "--tol", TOL, *options)
        try:
            command("wait", "--run-dir", folder, "--timeout", 600)
            listing = json.loads(Path(folder, "nodes.json").read_text())
            yield Path(folder), [psutil.Process(node["pid"]) for node in listing.values()]
        finally:
            command("down", "--run-dir", folder)


def cpu_seconds(process):
    """From the scheduler, whose nanoseconds show what clock ticks would round away."""
    tasks = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


def idle_share(processes):
    time.sleep(2)
    before = sum(map(cpu_seconds, processes))
    time.sleep(IDLE_SECONDS)
    share = (sum(map(cpu_seconds, processes)) - before) / IDLE_SECONDS / len(processes)
    return f"{100 * share:.3f} % of a core"


def megabytes(processes, kind):
    return f"{mean(getattr(one.memory_full_info(), kind) for one in processes) / 1e6:.1f} MB"


def bytes_sent(processes):
    """TCP payload, as the kernel counted it: ZeroMQ's framing and handshakes are included."""
    pids = {process.pid for process in processes}
    sockets = subprocess.check_output(["ss", "-tinpOH"], text=True)
    counts = re.findall(r"pid=(\d+),.* bytes_sent:(\d+)", sockets)
    return sum(int(count) for pid, count in counts if int(pid) in pids)


@contextmanager
def by_hand(configs):
    line = [sys.executable, "-m", "syncmesh_agent", "--stay", "--config"]
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    agents = [psutil.Popen([*line, config], **quiet) for config in configs]
    try:
        yield agents
    finally:
        for agent in agents:
            agent.terminate()
            agent.communicate()


def footprint():
    with detached("grid:10x10") as (folder, agents):
        sent = bytes_sent(agents)
        command("collect", "--run-dir", folder, "--out", folder / "result.json")
        result = json.loads((folder / "result.json").read_text())
        rows = [
            ["launched, 100 scalar agents: proportional memory", megabytes(agents, "pss")],
            [f"messages sent in {result['rounds']} rounds", f"{result['messages'] / 100:.0f}"],
            ["bytes sent, with framing, greetings and heartbeats", f"{sent / 100:.0f}"],
            ["the same, per message of a round", f"{sent / result['messages']:.0f}"],
            ["CPU after the answer, watching four neighbours", idle_share(agents)],
        ]
    with detached("grid:10x10", "--space", "R3") as (_, agents):
        rows.append(["launched, 100 agents in R3: proportional memory", megabytes(agents, "pss")])
    with tempfile.TemporaryDirectory() as name:
        command("run", "ring:3", "--run-dir", name)
        configs = sorted(Path(name, "nodes").glob("*.json"))
        with by_hand(configs) as agents:
            for agent in agents:
                agent.stdout.readline()
            rows.append(["standalone scalar agent: resident memory", megabytes(agents, "rss")])
            rows.append(["standalone: CPU after the answer, with `--stay`", idle_share(agents)])
        with by_hand(configs[:1]) as agents:
            agents[0].stderr.readline()
            rows.append(["standalone: CPU while waiting for neighbours", idle_share(agents)])
    table("Per agent", ["", "mean"], rows)
    startup = median(run("grid:10x10")["timing"]["startup_s"] for _ in range(REPEATS))
    table("Start-up", ["agents", "seconds until all are up"], [[100, f"{startup:.2f}"]])


def thousand():
    """A round's time includes connecting, which the bare exchanges leave out."""
    source = "regular:1000"
    bare = {
        BARE_ZEROMQ: bare_round(source, "callbacks", 40),
        BARE_UDP: bare_round(source, "udp", 40),
    }
    rows = [[way, *[""] * 5, f"{1e3 * t:.0f}", *ratios(t, bare)] for way, t in bare.items()]
    for way, options in (("syncmesh, UDP", UDP), ("syncmesh, ZeroMQ", ())):
        result = run(source, "--tol", TOL, "--verify", *options)
        timing = result["timing"]
        seconds = timing["startup_s"], timing["solve_s"], result["wall_s"]
        each = timing["solve_s"] / full_rounds(result)
        row = [way, result["status"], result["rounds"], *(f"{part:.1f}" for part in seconds)]
        rows.append([*row, f"{1e3 * each:.0f}", *ratios(each, bare)])
    header = ["", "status", "rounds", "start-up, s", "solve, s", "in all, s", "round, ms"]
    table(f"1,000 processes, {source}", [*header, "against bare ZeroMQ", "against bare UDP"], rows)


PARTS = {part.__name__: part for part in (rounds, disropt, footprint, thousand)}


def main(parts=PARTS):
    for part in parts:
        PARTS[part]()


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
