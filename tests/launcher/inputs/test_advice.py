"""Each message is followed to the letter, and must lead to the right answer."""

import re
import shlex

import networkx as nx
import numpy as np
import pytest

import syncmesh
from syncmesh.errors import InputError
from tests.support.sources import load, saved, warned

# One loop that misses by 0.03. Its links have the variances 1, 1 and 40, in some unit.
LOOP = [("A", "B", 1.0), ("B", "C", 2.0), ("A", "C", 3.03)]
VARIANCES = np.array([1, 1, 40])
WEIGHED, EVEN = 3 + 0.03 * 2 / 42, 3.02


def table(header, *columns, scale=1):
    rows = zip(LOOP, *columns, strict=True)
    lines = (",".join(map(str, (a, b, value * scale, *rest))) for (a, b, value), *rest in rows)
    return "\n".join([header, *lines]).lstrip() + "\n"


def said(source, **options):
    try:
        return warned(load(source, **options))
    except InputError as error:
        return str(error)


def advised(message, after):
    """The first option that the message names after these words."""
    found = re.search(r"--[\w-]+( '[^']*'| (?!leaves)[^\s;]+)?", message[message.index(after) :])
    flag, *value = shlex.split(found[0])
    return {flag[2:].replace("-", "_"): value[0].rstrip(",") if value else True}


def at_c(source, **options):
    return syncmesh.solve(source, **options).nodes["C"].offset


SIGMAS = np.sqrt(VARIANCES)
CASES = {
    "length": (table("from,to,dh,dist_m", 100 * VARIANCES), ["a length"], WEIGHED),
    "set-ups": (table("from,to,dh,setups", VARIANCES), ["a length"], WEIGHED),
    "weight": (table("from,to,dh,Weight", 10 / VARIANCES), ["a relative weight"], WEIGHED),
    "inverse variance": (table("from,to,dh,inv_var", 1 / VARIANCES), ["a relative"], WEIGHED),
    "unknown weight": (table("from,to,dh,p", 1 / VARIANCES), ["a relative weight"], WEIGHED),
    "error": (table("from,to,dh,RMS error", SIGMAS), ["a standard deviation"], WEIGHED),
    "variance": (table("from,to,dh,obs_variance", VARIANCES), ["a variance"], WEIGHED),
    "no use": (table("from,to,dh,quality", [1, 2, 3]), ["otherwise"], EVEN),
    "better sigma": (table("from,to,dh,sd,unc", [1] * 3, SIGMAS), ["a standard"], WEIGHED),
    "weight beside sigma": (table("from,to,dh,sd,w", [1] * 3, 1 / VARIANCES), ["a rel"], WEIGHED),
    "odd name": (table('from,to,dh,"err, 1=sd $x"', SIGMAS), ["a standard"], WEIGHED),
    "no name": (table("from,to,dh,,note", SIGMAS, "xyz"), ["a standard"], WEIGHED),
    "same name": (table("from,to,dh,dh", [7, -7, 7]), ["could both"], EVEN),
    "two values": (table("from,to,offset,delta", [7, 7, 7]), ["could both"], EVEN),
    "value and length": (table("from,to,rise,km", VARIANCES), ["If 'rise'", "a length"], WEIGHED),
    "foreign": (table("von,nach,Diff.,Gewicht", 1 / VARIANCES), ["name them", "a rel"], WEIGHED),
    "radios": (table("tx,rx,delay"), ["name them"], EVEN),
    "no header": (table("", SIGMAS, "xyz"), ["name them"], WEIGHED),
    "date": (table("from,to,value,date", ["2024-01-01"] * 3), ["otherwise"], EVEN),
    "time": (table("from,to,value,time", [1, 2, 3]), ["if nothing drifts"], EVEN),
    "time of day": (table("from,to,value,time", ["9:15"] * 3), ["not clocks"], EVEN),
    "unit of sigma": (table("from,to,dh,sigma_mm", SIGMAS), ["another unit"], WEIGHED),
    "no unit at all": (table("from,to,dh (m),sd (1s)", SIGMAS), ["in that unit"], WEIGHED),
    "sigma and kappa": (table("from,to,dh,sigma,kappa", SIGMAS, [1] * 3), ["as in"], WEIGHED),
    "no value": (table("from,to,dh") + "C,A,NA\n", ["not a finite"], EVEN),
    "unwrapped": (table("from,to,phase", scale=2), ["whole turns count"], 2 * EVEN),
    "degrees": (table("from,to,value,kappa", [9] * 3, scale=9), ["in degrees"], np.radians(27.18)),
    "thousands": ("from;to;dh\nA;C;3,020\n", ["groups thousands"], 3020),
}


@pytest.mark.parametrize(("content", "steps", "right"), CASES.values(), ids=CASES)
def test_following_the_advice_ends_right_and_in_silence(tmp_path, content, steps, right):
    path, options = saved(tmp_path, content), {}
    for words in steps:
        options |= advised(said(path, **options), words)
    assert at_c(path, **options) == pytest.approx((right,), abs=1e-6)
    assert said(path, **options) == "" or "skip_missing" in options


@pytest.mark.parametrize(
    ("header", "cells", "words", "cov"),
    [
        ("dx,dy,err_e,err_n", "2,3", "a standard", [[4, 0], [0, 9]]),
        ("dx,dy,cxx,cxy,cyy", "4,1,9", "upper triangle", [[4, 1], [1, 9]]),
        ("dx,dy,sd_x (mm),sd_y (mm)", "2000,3000", "another unit", [[4, 0], [0, 9]]),
    ],
)
def test_advice_on_vectors_covers_every_coordinate(tmp_path, header, cells, words, cov):
    path = saved(tmp_path, f"from,to,{header}\nA,B,1,2,{cells}\n")
    network = load(path, **advised(said(path), words))
    assert np.linalg.inv(network.weights[0]) == pytest.approx(np.array(cov))
    assert network.values.tolist() == [[1, 2]] and not network.warnings


def test_advice_on_a_graph_s_attributes():
    graph = nx.DiGraph([(a, b, {"weight": value}) for a, b, value in LOOP])
    assert at_c(graph, **advised(said(graph), "the measurement")) == pytest.approx((EVEN,))
    for (a, b, value), variance in zip(LOOP, VARIANCES, strict=True):
        graph.add_edge(a, b, value=value, weight=1 / variance)
    assert at_c(graph, **advised(said(graph), "a relative")) == pytest.approx((WEIGHED,))


def test_a_length_beside_a_sigma_must_be_chosen(tmp_path):
    path = saved(tmp_path, table("from,to,dh,sigma,km", [1] * 3, VARIANCES))
    options = advised(said(path, columns="length=km"), "the second")
    assert at_c(path, **options) == pytest.approx((WEIGHED,))


def test_an_empty_sigma_takes_the_option(tmp_path):
    path = saved(tmp_path, table("from,to,dh,sigma", ["", "NA", SIGMAS[2]]))
    assert "line 2: sigma is missing; state it, or give --sigma" in said(path)
    assert at_c(path, sigma=1) == pytest.approx((WEIGHED,))


def test_a_row_of_units_can_be_commented_out(tmp_path):
    path = saved(tmp_path, table("from,to,dh\n,,m"))
    assert "start it with #" in said(path)
    assert at_c(saved(tmp_path, table("from,to,dh\n#,,m"))) == pytest.approx((EVEN,))


@pytest.mark.parametrize("content", ["node,offset,height\nA,1,2\n", "Punkt,Hoehe\nA,1\nB,2\n"])
def test_a_fix_file_is_never_told_to_use_an_option_of_the_source(tmp_path, content):
    message = said(saved(tmp_path, table("from,to,dh")), fix_file=saved(tmp_path, content, "f.csv"))
    assert "f.csv" in message and "--columns" not in message


def test_a_decimal_comma_does_not_silently_misread_the_other_file(tmp_path):
    path, fixed = saved(tmp_path, "from;to;dh\nA;C;1,234"), saved(tmp_path, "A,100.000", "f.csv")
    assert "f.csv, line 1: the point in '100.000'" in said(path, decimal="comma", fix_file=fixed)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("pair.g2o", "EDGE_SE2 0 1 1 0 0.5 1 0 0 1 0 1\n"),
        ("pair.yaml", "links: [{from: a, to: b, value: 1}]\n"),
    ],
)
def test_columns_that_a_source_does_not_have_are_not_ignored_in_silence(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert "--columns has no effect" in warned(syncmesh.load(tmp_path / name, columns="to,from"))
