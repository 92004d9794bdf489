"""`python -m benchmarks [TOPIC ...]` prints the figures of docs/benchmarks.md."""

import os
import platform
import subprocess
import sys

TOPICS = ("rounds", "phases", "simulator", "processes", "central", "reading", "clocks")
TOPICS += ("radio", "churn", "chrony", "poses", "pose_agents", "micro")


def main(topics):
    unknown = set(topics) - set(TOPICS)
    if unknown:
        sys.exit(f"unknown topic {min(unknown)!r}: choose from {', '.join(TOPICS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for topic in topics:
        print(f"\n## {topic}", flush=True)
        # A process each, so that one topic's memory does not count against the next.
        subprocess.run([sys.executable, "-m", f"benchmarks.{topic}"], check=True)


if __name__ == "__main__":
    main(sys.argv[1:] or TOPICS)
