import os
import sys
from pathlib import Path


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def reference_data():
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SYNCMESH_REFERENCE_DATA", beside))
    if not folder.is_dir():
        sys.exit(f"no reference data at {folder}: set SYNCMESH_REFERENCE_DATA")
    return folder


def run_parts(parts, names):
    """The named functions, or all of them."""
    known = {part.__name__: part for part in parts}
    for name in names or known:
        known[name]()
