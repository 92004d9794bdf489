"""What an operator reads: units, the status screen, progress, the verdict and emulated data."""

import csv
import json
import math
import re
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

import syncmesh
from syncmesh import Result
from syncmesh.backends.live.readings import Readout, Thinner
from syncmesh.backends.plan import Progress
from syncmesh.quantities import in_parts, in_time_units, iso_instant
from syncmesh.results.content import NodeResult
from syncmesh.results.progress import Describer
from syncmesh.results.status_table import NodeView, screenful, whole_table
from syncmesh.results.summary import print_result
from syncmesh.results.verdict import verdict
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.spaces.space import Space
from tests.support.command import call, saved, write_table

PREFIXES = {"ps": -12, "ns": -9, "µs": -6, "ms": -3, "s": 0}


def clocks(**changes):
    node = NodeResult(status="converged", offset=(-0.177281, 39.94e-6), sigma=(3.1e-9, 1.2e-9))
    given = {"status": "converged", "space": "clock", "method": "auto", "nodes": {"a": node}}
    return Result(**given | {"instant": 1.7e9 + 0.25} | changes)


def test_times_drifts_and_instants_are_in_their_units():
    shown = in_time_units(-0.1772812, 6), in_time_units(3.14e-9), in_time_units(9.99e-7)
    assert shown == ("-177.281 ms", "3.1 ns", "1.0 µs")
    assert (in_parts(39.937e-6, 4), in_parts(1.2e-9)) == ("39.94 ppm", "1.2 ppb")
    assert (iso_instant(1.7e9), iso_instant(86_400.0)) == ("2023-11-14T22:13:20Z", None)


@given(st.floats(-1e12, 1e12).filter(lambda size: abs(size) > 1e-30), st.integers(2, 9))
def test_a_time_reads_back_to_its_digits(seconds, digits):
    number, unit = in_time_units(seconds, digits).split()
    read = float(number) * 10.0 ** PREFIXES[unit]
    assert read == pytest.approx(seconds, rel=0.51 * 10.0 ** (1 - digits), abs=0)


def test_clocks_that_agree_are_not_shown_finer_than_their_sigmas(capsys):
    node = NodeResult(status="converged", offset=(-5.54e-10, 2e-12), sigma=(1.8e-7, 5.7e-9))
    print_result(clocks(live={}, nodes={"a": node}))
    assert capsys.readouterr().out.splitlines()[1].split()[:3] == ["a", "-1", "ns"]
    offsets = (-1.84544243e-7, -1.057e-7), (-4.1e-10, 2e-13)
    readouts = (Readout(id="a", state="tracking", offset=at, sigma=node.sigma) for at in offsets)
    table = whole_table([NodeView(id="a", readout=one) for one in readouts], Space.parse("clock"))
    assert [" ".join(line.split()[2:8]) for line in table.splitlines()[1:]] == [
        "-185 ns 180 ns -105.7 ppb",
        "0 180 ns 0 - -",
    ]


@pytest.mark.parametrize(
    ("changes", "row", "dated"),
    [
        ({"live": {}}, "a -177.28100000 ms ± 3.1 ns 39.94000 ppm ± 1.2 ppb", True),
        ({"unit": "ms", "time_unit": "h"}, "a -177.28100000 µs ± 3.1 ps 11.094444e-6 ppm", False),
        ({"time_unit": "s"}, "a -0.17728100000 ± 0.00000000310 39.94000e-6", True),
        ({}, "a -0.17728100000 ± 0.00000000310 39.94000e-6", False),
    ],
)
def test_clocks_get_units_only_where_those_are_known(capsys, changes, row, dated):
    print_result(clocks(**changes))
    lines = capsys.readouterr().out.splitlines()
    assert " ".join(lines[1].split()).startswith(row)
    assert ("at 2023-11-14T22:13:20.250000Z" in lines[3]) == dated


def test_a_clock_csv_carries_its_instant_and_a_unit_is_kept(tmp_path, capsys):
    clocks().save(tmp_path / "clocks.csv")
    with open(tmp_path / "clocks.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert list(row)[-2:] == ["status", "instant"] and float(row["instant"]) == 1.7e9 + 0.25
    clocks(space="R2", instant=None, unit="mGal").save(tmp_path / "gravity.json")
    print_result(Result.load(tmp_path / "gravity.json"))
    assert "offset 1 (mGal)" in capsys.readouterr().out


def test_the_verdict_counts_the_rounding_of_a_large_offset():
    """The exact answer may lie halfway between two floats."""
    node = NodeResult(status="converged", offset=(1.7e9,), sigma=(1e-6,))
    result = clocks(space="real", error_bound=1e-4, nodes={"a": node})
    claimed = float(re.search(r"within (\S+) sigma", verdict(result))[1])
    halfway = (Fraction(math.nextafter(1.7e9, 2e9)) - Fraction(1.7e9)) / 2
    assert halfway / Fraction(1e-6) + Fraction(1e-4) <= claimed < 0.13
    unknown = replace(result, nodes={"a": replace(node, sigma=None)})
    assert verdict(unknown).endswith("apart from rounding.")


@pytest.mark.parametrize(
    ("changes", "announced"),
    [
        ({"emulated": True}, True),
        ({"backend": "sim"}, False),
        ({"live": {"emulated": []}, "backend": "ssh"}, False),
        ({"live": {"emulated": ["emulated links: 1"]}, "backend": "ssh"}, True),
        ({"live": {"emulated": []}, "backend": "sim"}, True),
        ({"live": {}, "emulated": True}, True),
    ],
)
def test_emulated_data_is_announced_and_real_data_is_not(tmp_path, changes, announced):
    result = clocks(error_bound=1e-4, **changes)
    result.save(tmp_path / "page.html")
    assert ('id="emulated"' in (tmp_path / "page.html").read_text()) == announced
    for status in ("converged", "not_converged", "interrupted"):
        assert ("EMULATED" in verdict(replace(result, status=status))) == announced


def test_live_clocks_that_stop_locally_claim_only_their_own_bounds():
    nodes = {"a": {"bound": 0.0}, "b": {"bound": 1.201e-5}}
    assert "was within 13 µs of network time" in verdict(
        clocks(stop="local", live={"nodes": nodes})
    )
    nodes["a"]["bound"] = None
    assert "within" not in verdict(clocks(stop="local", live={"nodes": nodes}))


def test_real_rows_in_the_simulator_are_not_called_emulated(tmp_path):
    table = write_table(tmp_path / "links.csv", [("a", "b", 1.0, 0.1)])
    ended = call("run", table, "--backend", "sim")
    assert ended.status == 0 and "emulated" not in (ended.out + ended.err).lower()


def test_a_live_run_is_never_said_to_be_done():
    describe = Describer()
    assert [
        describe(Progress(phase=phase, nodes=4, ready=4, elapsed=elapsed, duration=10))
        for phase, elapsed in (("tracking", 3), ("tracking", 12), ("solving", 0))
    ] == [
        "measuring: 3 of 10 s",
        "measuring: 12 s",
        "finishing: solving with the last measurements",
    ]


def tracking(name, sigma=3.1e-9, state="tracking", problems=(), size=2, **changes):
    offset = (-0.1772812, 39.937e-6, *[1 / 3] * (size - 2))
    readout = Readout(
        id=name, state=state, offset=offset, sigma=(sigma,) * size, bound=2e-6, age=0.2, **changes
    )
    report = NodeReport(id=name, state="converged")
    return NodeView(id=name, report=report, readout=readout, version="0.2.0", problems=problems)


def test_the_screen_has_the_worst_nodes_first_and_counts_the_rest():
    views = [tracking(f"n{place}") for place in range(1000)]
    views[700] = NodeView(id="dead", problems=["its process has ended"])
    views[800] = tracking("coasting", state="holdover")
    views[850] = tracking("adrift", sigma=1e9, anchored=False)
    views[900] = tracking("hurt", problems=["without dead (silent)"])
    views[950] = tracking("coarse", sigma=4e-5)
    lines = [" ".join(line.split()) for line in screenful(views, Space.parse("clock"), 80, 10)]
    firsts = ["node", "dead", "!", "coasting", "adrift", "hurt", "!", "coarse", "n0", "and"]
    assert [line.split()[0] for line in lines] == firsts
    assert lines[4].startswith("adrift unanchored -177.281 ms unknown")
    assert lines[8] == "n0 tracking -177.281 ms 3.1 ns 39.94 ppm 2.0 µs 0.2 0.2.0"
    assert lines[9] == "and 994 more nodes: 994 tracking"
    assert len(whole_table(views, Space.parse("clock")).splitlines()) == 1001


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.text("a東\x1b\n", min_size=1, max_size=90), max_size=30, min_size=1),
    st.sampled_from([("clock", 2), ("R32", 32)]),
    st.sampled_from([40, 80]),
    st.integers(2, 24),
)
def test_the_screen_always_fits(names, space, width, height):
    views = [tracking(name, problems=[name * 3], size=space[1], root=name) for name in names]
    lines = screenful(views, Space.parse(space[0]), width, height)
    assert len(lines) <= height
    assert all(line.isprintable() and cell_len(line) <= width for line in lines)
    assert width < 80 or "version" in lines[0]


def test_a_long_history_stays_small_and_keeps_its_worst_moments():
    thinner = Thinner(["a", "sleeper"])
    for time in range(1, 5001):
        state, sigma = ("holdover", 9.0) if time == 1234 else ("tracking", 1.0)
        thinner.add(time, Readout(id="a", state=state, offset=[time], sigma=[sigma]), None)
        if time < 100 or 3000 <= time < 4000:
            thinner.add(time, Readout(id="sleeper", state="tracking", offset=[0], sigma=[1]), None)
    series = thinner.series()
    kept = list(
        zip(*(series["a"][key] for key in ("time", "state", "offset", "sigma")), strict=True)
    )
    assert 100 < len(kept) <= 301 and (1234, "holdover", 1234, 9.0) in kept
    sleeper = list(zip(series["sleeper"]["time"], series["sleeper"]["state"], strict=True))
    gone = [time for time, state in sleeper if state == "absent"]
    assert gone == pytest.approx([100, 4000], abs=32)


@pytest.fixture(scope="module")
def live_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    rows = [("007", "Süd"), ("Süd", "c")]
    source = write_table(folder / "links.csv", rows)
    live = "--backend", "sim", "--measure", "probe", "--duration", 4
    assert saved(folder, "run", source, *live, "--history", folder / "history.csv").status == 0
    return folder / "result.json", folder / "history.csv"


def test_the_history_file_draws_as_the_readings_in_the_result_do(live_run, tmp_path):
    result, history = live_run
    content = json.loads(result.read_text())
    assert syncmesh.Result.load(result).to_dict() == content
    del content["live"]["history"]
    (tmp_path / "bare.json").write_text(json.dumps(content))
    assert call("report", result, "--out", tmp_path / "whole.html").status == 0
    assert call("report", tmp_path / "bare.json", "--history", history).status == 0
    page = (tmp_path / "bare.html").read_text()
    assert page == (tmp_path / "whole.html").read_text() and 'id="states"' in page


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("time,", "round,", "no column 'time'"),
        ("Süd", "Nord", "line 3: the result has no node 'Nord'"),
        ("1.99,", "0.5,", "line 5: times must"),
        ("1.99,", "nan,", "line 5: time 'nan' is not a finite number"),
        (",true,", ",", "one cell for each column"),
    ],
)
def test_a_bad_history_is_refused_with_the_place(live_run, tmp_path, old, new, words):
    result, history = live_run
    (tmp_path / "bad.csv").write_text(history.read_text().replace(old, new))
    ended = call("report", result, "--history", tmp_path / "bad.csv", "--out", tmp_path / "a.html")
    assert ended.status == 2 and words in ended.err
