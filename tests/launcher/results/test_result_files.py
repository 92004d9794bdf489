import csv
import json
import math
import os
import stat
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import syncmesh
from syncmesh import InputError, Result
from syncmesh.files import spreadsheet_text, write_atomically
from syncmesh.results.columns import axis_format
from syncmesh.results.content import LinkResult, NodeResult
from syncmesh.results.figures import rounded_up
from syncmesh.results.terminal import format_table
from syncmesh_agent.printable import printable

STORED = Path(__file__).with_name("format-1.json")


def test_a_stored_result_of_format_1_is_read_whole():
    result = Result.load(STORED)
    assert (result.exit_status, result.offsets["007"]) == (3, (448.10871173,))
    assert (result.links[2].source, result.links[2].target) == ("007", "Süd")
    assert result.to_dict() == json.loads(STORED.read_text())


def test_the_least_that_format_1_allows_can_be_drawn(tmp_path):
    least = {"format": 1, "status": "converged", "space": "real", "method": "auto", "later": 1}
    least["nodes"] = {"A": {"status": "converged", "offset": [437.596]}}
    (tmp_path / "least.json").write_text(json.dumps(least))
    Result.load(tmp_path / "least.json").save(tmp_path / "least.html")
    assert "437.596" in (tmp_path / "least.html").read_text()


@pytest.mark.parametrize("space", ["real", "R2xT1", "clock"])
def test_saving_and_loading_changes_nothing(tmp_path, space):
    result = syncmesh.solve("geometric:12", space=space)
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json") == result


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format": 1', '"format": 2', "format 2.*upgrade"),
        ('"format": 1,', "", "not a syncmesh result"),
        ('"links": [', '"links": ', "not a JSON result"),
        ('"degraded"', '"fine"', "status"),
        ("[0.005]", "[NaN]", r"nodes\.007\.sigma\.0.*finite"),
        ("[0.005]", "[1, 2]", "'007' does not have 1 coordinates"),
        ("[0.005]", "[]", "'007' does not have 1 coordinates"),
        ('"from": "A"', '"from": "Z"', "'Z'"),
        ('"real"', '"sphere"', "unknown space"),
    ],
)
def test_a_damaged_result_is_refused_with_the_place(tmp_path, old, new, words):
    path = tmp_path / "damaged.json"
    path.write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"damaged.json.*{words}"):
        Result.load(path)


@given(st.lists(st.text('}{, ":\\\nfromstau'), min_size=1, unique=True))
@example(['}, {"status', '}, {"from', "}, {", "from"])
@example(['},{"status', '},{"from', "},{", "Süd\u2028😀"])
def test_no_id_can_break_the_lines_of_the_file(names):
    result = Result(
        status="converged",
        space="real",
        method="auto",
        nodes={name: NodeResult(status="lost") for name in names},
        links=[LinkResult(source=name, target=name) for name in names],
    )
    content = result.to_dict()
    assert list(content["nodes"]) == [link["to"] for link in content["links"]] == names


def test_csv_keeps_digits_gaps_and_ids(tmp_path):
    Result.load(STORED).save(tmp_path / "result.csv")
    assert (tmp_path / "result.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "result.csv", encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["node", "offset", "sigma", "truth", "status"],
            ["A", "437.596", "0.0", "437.596", "converged"],
            ["'007", "448.10871173", "0.005", "448.11", "converged"],
            ["Süd", "", "", "", "lost"],
        ]


FORMULAS = ["=1+1", "+A1", "-2", "@SUM(A1)", "\t=1", " =1", "\uff1d1", "#N/A", "'quoted"]
CONVERTED = ["007", "1e5", "1.10", "1,5", "3-4", "1/2", "12:30", "5%", "MARCH1", "true", "9" * 16]


@pytest.mark.parametrize("name", [*FORMULAS, *CONVERTED])
def test_what_a_spreadsheet_would_change_is_marked_as_text(name):
    assert spreadsheet_text(name) == f"'{name}"


@pytest.mark.parametrize(
    "name", ["A", "0", "14", "NA", "O04", "E1", "t-1", "Marseille", "4a", "May"]
)
def test_other_ids_are_written_as_they_are(name):
    assert spreadsheet_text(name) == name


@given(st.text())
def test_the_mark_can_be_undone_and_nothing_unprintable_is_printed(name):
    assert spreadsheet_text(name).removeprefix("'") == name
    assert printable(name).isprintable()


def test_columns_align_by_width_on_the_screen():
    table = format_table(["node", "x"], [["東京都", "1"], ["\x1b", "22"]], right={1})
    assert table.splitlines() == ["node     x", "東京都   1", "\\x1b    22"]


@given(st.floats(1e-300, 1e300))
def test_a_bound_is_never_shown_smaller_than_it_is(bound):
    assert bound <= float(rounded_up(bound)) <= 1.1000001 * bound


@given(st.floats(-1e6, 1e6), st.integers(-12, 6), st.integers(-30, 30))
def test_offsets_are_shown_to_a_hundredth_of_their_sigma(offset, power, unit):
    offset, sigma = offset * 10.0**unit, 10.0 ** (power + unit)
    node = NodeResult(status="converged", offset=(offset,), sigma=(sigma,))
    result = Result(status="converged", space="real", method="auto", nodes={"a": node})
    shown = axis_format(result, 0)(offset)
    assert abs(float(shown) - offset) <= max(sigma / 100, 8 * math.ulp(offset))


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"result\.json"):
        write_atomically(path, "new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_write_follows_a_link_and_keeps_the_mode(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert link.is_symlink() and target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
