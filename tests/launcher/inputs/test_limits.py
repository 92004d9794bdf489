import json
import os
import subprocess
import sys

from syncmesh.inputs import limits
from tests.support.sources import load, refusal, saved

UNDER_A_MEMORY_CAP = """
import json, resource, sys
import scipy.spatial
from syncmesh import InputError
from syncmesh.inputs.load import load_network
from syncmesh.inputs.source_options import SourceOptions

resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
for source, options in json.loads(sys.argv[1]):
    try:
        print(load_network(source, SourceOptions(**options)).name)
    except InputError as error:
        print(error)
"""


def test_what_is_past_a_limit_is_refused_in_half_a_gigabyte(tmp_path):
    huge = tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(2**33)
    aliases = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
        f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
    )
    chain = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99))
    wide = ",".join(f"value_{i}" for i in range(33))
    crowd = "".join(f"n{i},{i},0\n" for i in range(4000))
    cases = [
        ("grid:100000x100000", {}, "10,000,000,000 nodes"),
        ("complete:100000", {}, "links, and the limit is 5,000,000"),
        ("geometric:2000000", {}, "links, and the limit"),
        ("regular:1000000x900", {}, "links, and the limit"),
        ("star:100002", {}, "100,001 neighbours"),
        ("ring:50000", {"space": "R32"}, "weight entries"),
        (huge, {}, "256 MiB"),
        (saved(tmp_path, "a,b\n" * 6_000_000, "long.csv"), {}, "6,000,000 lines"),
        (saved(tmp_path, "ab," * 5_000_000, "line.csv"), {}, "line 1: 15,000,000 characters"),
        (saved(tmp_path, f"from,to,{wide}\na,b{',1' * 33}", "wide.csv"), {}, "33 value columns"),
        (saved(tmp_path, crowd, "crowd.csv"), {"radius": 1e6}, "7,998,000 links"),
        (saved(tmp_path, aliases, "aliases.yaml"), {}, "values behind aliases"),
        (saved(tmp_path, chain, "chain.yaml"), {}, "nested more than 32"),
        (saved(tmp_path, "[" * 100_000, "deep.yaml"), {}, "nested more than 32"),
    ]
    sources = json.dumps([(str(source), options) for source, options, _ in cases])
    messages = subprocess.check_output(
        [sys.executable, "-c", UNDER_A_MEMORY_CAP, sources],
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    for message, (_, _, words) in zip(messages.splitlines(), cases, strict=True):
        assert words in message


def test_repeated_rows_do_not_count_as_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DEGREE", 2)
    assert len(load(saved(tmp_path, "a,b\nb,a\n" * 3 + "a,c\n")).tails) == 7
    assert "node 'a': 3 neighbours" in refusal(saved(tmp_path, "a,b\nc,a\na,d\n"))
