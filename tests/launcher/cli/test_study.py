"""`analyze`, `design` and `sweep`, as a user calls them."""

import csv
import json
import math

import pytest
from matplotlib.image import imread

from tests.support.command import call, write_table


def as_json(*arguments):
    ended = call(*arguments, "--json")
    assert ended.status == 0, ended.err
    return json.loads(ended.out, parse_constant=pytest.fail)


def test_analyze_gives_the_counts_and_logs():
    summary = as_json("analyze", "complete:5", "--sigma", 0.5, "--matrices")
    assert [summary[key] for key in ("nodes", "links", "components")] == [5, 10, 1]
    assert summary["log_spanning_trees"] == pytest.approx(math.log(125))
    assert summary["log_det_fisher"] == pytest.approx(math.log(125 * 4**4))
    assert summary["sigma"]["3"] == [pytest.approx(0.5 * math.sqrt(2 / 5))]
    assert summary["fisher"]["node_matrix"][0] == [16, -4, -4, -4]


def test_analyze_names_weak_links_and_keeps_ids_as_text(tmp_path):
    rows = [("007", "b", 1, 0.1)] * 3 + [("007", "b", 9, 0.1), ("b", "[red]\u202ec", 2, 0.1)]
    ended = call("analyze", write_table(tmp_path / "t.csv", rows), "--matrices")
    lines = [" ".join(line.split()) for line in ended.out.splitlines()]
    assert "suspect links 007 -> b" in lines
    assert r"bridges b -> [red]\u202ec" in lines
    assert "cut nodes b" in lines
    assert sum(line.endswith("impossible to check") for line in lines) == 1


def test_analyze_counts_trees_beyond_float64():
    # 200^198
    assert "4.017e455" in call("analyze", "complete:200").out


def test_analyze_and_design_take_a_network_in_pieces(reference_data):
    source = reference_data / "zoo" / "DeutscheTelekom.graphml"
    summary = as_json("analyze", source)
    assert (summary["components"], len(summary["isolated"])) == (4, 2)
    assert summary["sigma"][summary["isolated"][0]] == [None]
    assert as_json("design", source, "--add", 3)["after"]["components"] == 1


def test_analyze_reads_a_covariance(tmp_path):
    (tmp_path / "c.txt").write_text("2 1\n1 2\n")
    table = write_table(tmp_path / "t.csv", [("a", "b", 1), ("a", "b", 2)])
    summary = as_json("analyze", table, "--covariance", tmp_path / "c.txt")
    assert summary["sigma"]["b"] == [pytest.approx(math.sqrt(1.5))]
    assert summary["kirchhoff"]["holds"]


def test_design_closes_a_path():
    plan = as_json("design", "path:5", "--add", 1)
    assert plan["add"] == [["0", "4"]]
    assert plan["after"]["log_det_fisher"] - plan["before"]["log_det_fisher"] == pytest.approx(
        math.log(5)
    )
    assert "0 -- 4" in call("design", "path:5", "--add", 1).out


def test_design_says_when_nothing_is_in_range():
    ended = call("design", "grid:2x2", "--add", 3, "--range", 1.5)
    assert (ended.status, ended.out.count(" -- ")) == (0, 2)
    assert "found 2 of 3 links" in ended.err


def test_sweep_saves_its_figure_and_numbers(tmp_path):
    table = write_table(tmp_path / "$x_{$.csv", [("a", "b", 1), ("b", "c", 1), ("c", "a", 1)])
    outputs = [part for name in ("f.png", "f.csv", "f.json") for part in ("--out", tmp_path / name)]
    ended = call("sweep", table, "--sigmas", "2", "--trials", 2, *outputs)
    assert ended.status == 0, ended.err
    assert "within 1.96 sigma" in ended.out
    assert imread(tmp_path / "f.png").std() > 0.05
    (point,) = json.loads((tmp_path / "f.json").read_text())["points"]
    assert point["bound"] == pytest.approx(4 * 2 / 3)
    rows = csv.DictReader((tmp_path / "f.csv").read_text().splitlines())
    errors = {name: score["error"] for name, score in point["scores"].items()}
    assert {row["estimator"]: float(row["error"]) for row in rows} == errors


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze ring:4 --tol 0", "--tol must be a number above 0"),
        ("analyze ring:1002 --matrices", "--matrices needs"),
        ("design ring:4 --add 0", "--add must be at least 1"),
        ("design ring:4 --range nan", "--range must be a number above 0"),
        ("design ring:4 --range 2", "needs every node's position"),
        ("design ring:4 --link-kappa 2", "--link-kappa does not apply"),
        ("sweep ring:4 --kappas 1", "add --space phase"),
        ("sweep ring:4 --sigmas 1,x", "--sigmas takes numbers"),
        ("sweep ring:4 --sigmas 1 --kappas 1", "not both"),
        ("sweep ring:4 --estimators hybrid", "estimates phases"),
        ("sweep ring:4 --estimators best", "unknown estimator 'best'"),
        ("sweep ring:4 --trials 1", "--trials must be at least 2"),
        ("sweep ring:4 --out f.txt", "must end in .png"),
        ("sweep path:2 --space phase", "too few nodes"),
    ],
)
def test_bad_options_are_refused(line, message):
    ended = call(*line.split())
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err
