"""200 simulated clocks for an hour, of which 5% fail or return each minute. It takes a while."""

import json
import random
import sys
import tempfile
from pathlib import Path

import syncmesh
from benchmarks.common import table

NODES, CHANGES_PER_MINUTE, MOST_DOWN = 200, 10, 20


def events(minutes, chance):
    """Any node may fail, the reference too. About a twentieth are down at any time."""
    down = []
    for at in sorted(chance.uniform(0, 60 * minutes) for _ in range(CHANGES_PER_MINUTE * minutes)):
        if chance.random() < len(down) / MOST_DOWN:
            yield {"at": f"{at:.3f}s", "restart": down.pop(chance.randrange(len(down)))}
        else:
            down.append(chance.choice([str(n) for n in range(NODES) if str(n) not in down]))
            yield {"at": f"{at:.3f}s", "kill": down[-1]}


def main(minutes=60):
    topology = {
        "base": f"regular:{NODES}",
        "defaults": {"delay": "100us", "queueing": "10us"},
        "events": list(events(minutes, random.Random(1))),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "churn.yaml"
        path.write_text(json.dumps(topology))
        options = {"duration": 60 * minutes, "probe_interval": 1, "wander": 0.01}
        result = syncmesh.run(path, backend="sim", measure="probe", **options)
    figures = result.live["tracking"]
    rows = [
        ("reads, one a second from each running node", f"{figures['reads']:,}"),
        ("with an answer under 5 s old", f"{figures['available']:.3%}"),
        ("anchored", f"{figures['anchored']:.3%}"),
        *(
            (f"{name} error", f"{figures[f'{name}_error'] * 1e6:.3g} µs")
            for name in ("median", "rms", "p99", "worst")
        ),
        ("within 1.96 sigma", f"{figures['covered']:.2%}"),
        ("outside the bound", figures["bound_violations"]),
        ("deaths of the reference", sum(one.get("kill") == "0" for one in topology["events"])),
        ("wall time", f"{result.timing.solve_s / 60:.0f} min"),
    ]
    table(f"{NODES} nodes, {minutes} minutes", ("", "Measured"), rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
