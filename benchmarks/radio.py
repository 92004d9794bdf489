"""Weak and lossy links, and hubs. All but the hub's seconds and the real run are deterministic."""

from statistics import median

import syncmesh
from benchmarks.common import reference_data, table

SEEDS = range(3)


def sent(result):
    """Frames, their repeats, and pings. Nearly every ping that arrives also draws a pong."""
    return result.messages + result.counters.get("resent", 0) + result.counters["pings"]


def loss():
    runs = {
        share: [
            syncmesh.run("grid:10x10", backend="sim", delay=5, jitter=2, loss=share, seed=seed)
            for seed in SEEDS
        ]
        for share in (0, 0.1, 0.3)
    }
    rows = []
    for share, results in runs.items():
        pairs = list(zip(results, runs[0], strict=True))
        times = [one.timing.simulated_s / clean.timing.simulated_s for one, clean in pairs]
        traffic = median(sent(one) / sent(clean) for one, clean in pairs)
        seconds = median(one.timing.simulated_s for one in results)
        rows.append((f"{share:.0%}", f"{seconds:.2f}", f"{max(times):.1f}", f"{traffic:.1f}"))
    header = "Loss", "Simulated seconds", "Worst ratio to clean", "Frames and pings, to clean"
    table("grid:10x10, 5 ± 2 ms", header, rows)


def grenoble():
    network = syncmesh.load(reference_data() / "radio" / "grenoble.yaml")

    def delivery(link):
        ways = (link.source, link.target), (link.target, link.source)
        return min(1 - network.link_faults[way].loss for way in ways)

    rows = []
    for backend, seed in [*(("sim", seed) for seed in SEEDS), ("local", 0)]:
        result = syncmesh.run(network, backend=backend, seed=seed, verify=True)
        used = [delivery(link) for link in result.links if link.status != "unused"]
        unused = [delivery(link) for link in result.links if link.status == "unused"]
        seconds = result.timing.simulated_s or result.timing.solve_s
        counts = f"{seconds:.0f}", result.rounds, len(result.offsets), len(used)
        rows.append((backend, result.status, *counts, f"{min(used):.0%}", f"{max(unused):.0%}"))
    counts = "Seconds", "Rounds", "Offsets", "Links used"
    table("Grenoble", ("Backend", "Status", *counts, "Weakest used", "Best left out"), rows)


def hub():
    sizes = 500, 2000
    seconds = [syncmesh.run(f"star:{size}", backend="sim").timing.solve_s for size in sizes]
    rows = [(n, f"{s:.2f}", f"{s / seconds[0]:.1f}") for n, s in zip(sizes, seconds, strict=True)]
    table("A hub, in the simulator", ("Nodes", "Seconds", "Ratio"), rows)


if __name__ == "__main__":
    for part in (loss, grenoble, hub):
        part()
