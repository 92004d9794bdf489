import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncmesh.errors import InputError
from tests.support.sources import links, load, read, refusal, saved, warned

BODY = "Süd,007,1.5,0.5\n007,NA,-2.25,0.25\nNA,no,1234.5,2\n"
CLEAN = "from,to,value,sigma\n" + BODY
ROWS = [line.split(",") for line in CLEAN.splitlines()]


def table(write):
    return "".join(write(*row) + "\n" for row in ROWS)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "combining accent": CLEAN.replace("ü", "u\u0308"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": table(lambda *row: ",".join(f'"{c}"' for c in row)).replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "aligned": table(lambda *row: "".join(f"{cell:>9}" for cell in row)),
    "space after comma": CLEAN.replace(",", " , "),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "German thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "French thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1\u202f234"),
    "Unicode minus": CLEAN.replace("-", "\u2212"),
    "en dash": CLEAN.replace("-", "\u2013"),
    "comments": "# survey\n" + CLEAN.replace("0.5\n", "0.5  # again, twice\n\n# A,B,1,1\n,,,\n"),
    "title": "Heights from A to B\nDate,2024-01-01\n\n" + CLEAN,
    "title above spaces": "Heights from A to B\n" + CLEAN.replace(",", " "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "NumPy header": "# " + CLEAN.replace(",", " "),
    "synonyms": "Source , TARGET,Offset,Std. Dev\n" + BODY,
    "short synonyms": "src,dst,delta,stdev\n" + BODY,
    "order": table(lambda a, b, v, s: f"{s},{b},{v},{a}"),
    "pandas index": table(lambda *row: ",".join(["" if row[0] == "from" else "3", *row])),
    "extra column": table(lambda *row: ",".join([*row, '"rain, then\nsun"'])),
    "unnamed notes": CLEAN.replace("\n", ",\n").replace("0.5,\n", "0.5,windy\n"),
    "variance": "from,to,value,variance\nSüd,007,1.5,0.25\n007,NA,-2.25,0.0625\nNA,no,1234.5,4",
    "units": "from,to,dh (m),sigma_mm\nSüd,007,1.5,500\n007,NA,-2.25,250\nNA,no,1234.5,2000",
}


def assert_is_the_clean_table(network):
    assert network.node_ids == ("Süd", "007", "NA", "no")
    assert links(network) == [("Süd", "007"), ("007", "NA"), ("NA", "no")]
    assert network.values.tolist() == [[1.5], [-2.25], [1234.5]]
    assert network.weights.ravel() == pytest.approx([4, 16, 0.25])
    assert (network.space.name, network.scale_known, network.truth) == ("real", True, None)


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_way_of_saving_gives_the_same_network(tmp_path, content):
    network = read(tmp_path, content)
    assert_is_the_clean_table(network)
    assert not network.warnings


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.encode("cp1252"), "line 2: not UTF-8, so read as cp1252, which gives 'Süd'"),
        (BODY, "no header, so read as from,to,value,sigma"),
        (BODY.replace(",", " ").replace(".", ","), "no header"),
        ("Survey\n" + BODY, "line 1: 'Survey' is skipped as a title"),
        ("A,B,1,1\n" + CLEAN, "line 1: 'A,B,1,1' is skipped as a title"),
        (CLEAN + "#7,NA,1,1\n", "line 5: skipped as a comment"),
        (CLEAN + "NA,NA,0,0\n", "line 5: dropped a self-loop at node 'NA'"),
        (table(lambda *r: ",".join([*r, "rms" if r[0] == "from" else "1"])), "'rms' is ignored"),
    ],
)
def test_an_assumption_is_stated(tmp_path, content, words):
    network = read(tmp_path, content)
    assert_is_the_clean_table(network)
    assert words in warned(network)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("von,nach,dh,fehler\n" + BODY, {"columns": "from,to,value,sigma"}),
        ("von,nach,dh,fehler\n" + BODY, {"columns": "from=von,to=Nach,sigma=fehler"}),
        (table(lambda a, b, v, s: f"{v},x,{a},{b},{s}"), {"columns": "value,skip,from,to,sigma"}),
        (CLEAN.replace(",", ":"), {"delimiter": ":"}),
        (CLEAN.encode("cp850"), {"encoding": "cp850"}),
    ],
)
def test_options_settle_the_layout(tmp_path, content, options):
    network = read(tmp_path, content, **options)
    assert_is_the_clean_table(network)
    assert not network.warnings


def test_a_comma_before_three_digits_needs_the_option(tmp_path):
    path = saved(tmp_path, "from\tto\tvalue\nA\tB\t1,234\n")
    assert "line 2" in refusal(path) and "--decimal" in refusal(path)
    assert load(path, decimal="comma").values[0, 0] == 1.234
    assert load(path, decimal="point").values[0, 0] == 1234


def test_another_script_needs_its_code_page(tmp_path):
    path = saved(tmp_path, "from,to,value\nA,Москва,1\n".encode("cp1251"))
    assert "line 2" in refusal(path) and "cp1251 'Москва'" in refusal(path)
    assert load(path, encoding="cp1251").node_ids == ("A", "Москва")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,B,nan,1", "value 'nan' is not a finite number"),
        ("A,B,-inf,1", "not a finite number"),
        ("A,B,1e999,1", "not a finite number"),
        ("A,B,1e200,1", "beyond 1e+30"),
        ("A,B,,1", "value is missing"),
        ("A,B,1", "sigma is missing"),
        ("A,B,1_0,1", "not a number"),
        ("A,B,10²,1", "not a number"),
        ("A,B,1,0", "sigma must be above 0"),
        ("A,B,1,-2", "sigma must be above 0"),
        ("A,B,1,1e-200", "sigma must lie between"),
        (",B,1,1", "node id is missing"),
        ("A,B,1,5,1", "5 cell(s), but the table has 4"),
        ('"A,B,1,1', "bad quotes"),
        ('"A\nx",B,1,1', "line break"),
        ("A,B,\0,1", "NUL"),
        (f"{'é' * 128},B,1,1", "256 bytes"),
    ],
)
@pytest.mark.parametrize("gap", ["", "# note\n\nX,X,0,0\n"])
def test_a_bad_row_is_named_by_file_line_and_cause(tmp_path, gap, row, cause):
    path = saved(tmp_path, f"{CLEAN}{gap}{row}\nB,C,1,1\n")
    line = 5 + gap.count("\n")
    assert refusal(path).startswith(f"{path}, line {line}: ")
    assert cause in refusal(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("from,to,value\n", "no rows"),
        (b"PK\x03\x04", "damaged"),
        ("von,nach,dh\nA,B,1\n", "--columns"),
        ("from,to,rise\nA,B,-1\n", "no value column. If 'rise'"),
        ("from,to,offset,delta\nA,B,1,2\n", "could both be the value"),
        ("from,to,value_0,value_2\nA,B,1,2\n", "value_1 is missing"),
        ("from,to,value,sigma,kappa\nA,B,1,2,3\n", "--space"),
        ("from,to,value (m),sigma (s)\nA,B,1,2\n", "cannot convert"),
        ("from;to;value\nA;B;1,5\nB;C;2.5\n", "different decimal marks"),
        ("from;to;value\nA;B;1,5\nB;C;2.500\n", "--decimal"),
        ("A,B,1,2,3\n", "--columns"),
        ("1 21.5 23\n2 24.5 20\n", "--radius"),
        ("from,to,value\nA,A,1\n", "no link between two nodes"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, content, words):
    assert words in refusal(saved(tmp_path, content))


def test_a_table_with_no_uncertainty_has_unit_weights_unless_an_option_gives_one(tmp_path):
    path = saved(tmp_path, "from,to,value,spread\nA,B,1,0.2\n")
    network = load(path)
    assert (network.scale_known, network.weights.ravel().tolist()) == (False, [1])
    assert "'spread' is ignored; if it is a standard deviation" in warned(network)
    assert load(path, columns="sigma=spread").weights[0, 0, 0] == pytest.approx(25)
    assert not load(path, columns="skip=spread").warnings
    assert load(path, sigma=0.5).weights[0, 0, 0] == 4


def test_ids_that_start_with_a_hash_or_nearly_match(tmp_path):
    network = read(tmp_path, 'from,to,value\n#1,a/+,1\nA,#1,2\n"#2",a,3\n')
    assert links(network) == [("#1", "a/+"), ("A", "#1"), ("#2", "a")]
    assert network.warnings == ("'A' and 'a' are taken as two nodes",)


def test_covariances_are_inverted_and_checked(tmp_path):
    header = "from,to,value_0,value_1,cov_0_0,cov_0_1,cov_1_1\n"
    network = read(tmp_path, header + "A,B,1,2,2,1,1\nB,C,1,2,1e-20,0,1e10\n")
    assert network.space.name == "R2"
    assert network.weights[0] == pytest.approx(np.array([[1, -1], [-1, 2]]))
    assert network.weights[1] == pytest.approx(np.diag([1e20, 1e-10]))
    for bad in ("1,2,1", "1,1,1", "-1,0,1", "1,1e308,1"):
        message = refusal(saved(tmp_path, f"{header}A,B,1,2,2,1,1\nB,C,1,2,{bad}\n"))
        assert "line 3: the covariance is not positive definite" in message


@pytest.mark.parametrize(
    ("header", "options"),
    [("value,sigma", {"degrees": True}), ("value_deg,sigma", {}), ("Phase (°),std (°)", {})],
)
def test_degrees_by_option_or_header(tmp_path, header, options):
    network = read(tmp_path, f"from,to,{header}\nA,B,270,2\n", fix=["A=45"], **options)
    assert network.space.name == "phase"
    assert network.values[0, 0] == pytest.approx(-math.pi / 2)
    assert network.weights[0, 0, 0] == pytest.approx(1 / math.radians(2) ** 2)
    assert network.fixed["A"] == pytest.approx((math.pi / 4,))
    assert not network.warnings


def test_radians_that_look_like_degrees(tmp_path):
    assert not read(tmp_path, "from,to,value,kappa\nA,B,6.2,5\n").warnings
    network = read(tmp_path, "from,to,value,kappa\nA,B,1,5\nB,C,170,5\n")
    assert "line 3" in warned(network) and "--degrees" in warned(network)


@pytest.mark.parametrize(
    ("columns", "cells", "options", "space", "weight"),
    [
        ("dx,dy,sigma_y,sigma_x", "1,2,1,0.5", {}, "R2", [4, 0, 0, 1]),
        ("value_0,value_1,kappa", "1,2,3", {}, "T2", [3, 0, 0, 3]),
        ("value_0,value_1,kappa_0,kappa_1,coupling", "1,2,3,4,2", {}, "T2", [3, -2, -2, 4]),
        ("value_0,value_1,sigma,kappa", "1,2,0.5,3", {"space": "R1xT1"}, "R1xT1", [4, 0, 0, 3]),
        ("value_0_m,value_1_rad,sigma_0,sigma_1", "1,2,0.5,1", {}, "R1xT1", [4, 0, 0, 1]),
        ("value_x,value_y,value_z,sigma_x,sigma_y,kappa", "1,2,3,1,0.5,7", {}, "R2xT1", [1, 4, 7]),
    ],
)
def test_product_spaces(tmp_path, columns, cells, options, space, weight):
    network = read(tmp_path, f"from,to,{columns}\nA,B,{cells}\n", **options)
    assert network.space.name == space
    expected = np.diag(weight) if len(weight) == 3 else np.reshape(weight, (2, 2))
    assert network.weights[0] == pytest.approx(expected)


def test_a_coupling_must_leave_one_mode(tmp_path):
    path = saved(tmp_path, "from,to,value_0,value_1,kappa,coupling\nA,B,1,2,3,3\n")
    assert "line 2: coupling 3 must be smaller" in refusal(path)


@pytest.mark.parametrize(
    "times",
    [
        ("1700000000.000000001", "1700000002.000000004"),
        ("2023-11-14T22:13:20.000000001Z", "2023-11-15T00:13:22.000000004+02:00"),
        ("2023-11-14 22:13:20.000000001", "2023-11-14 22:13:22.000000004"),
    ],
)
def test_times_keep_their_nanoseconds(tmp_path, times):
    network = read(tmp_path, "from,to,time,value\n" + "".join(f"A,B,{t},1\n" for t in times))
    assert (network.space.name, network.time_origin) == ("clock", 1_700_000_001)
    assert network.times.tolist() == [-0.999999999, 1.000000004]


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("1", "01/02/2024", "ISO dates"),
        ("2024-01-01", "2024-02-30", "not a real date"),
        ("2024-01-01T00:00Z", "2024-01-02T00:00", "time zone"),
        ("1", "nan", "not a finite number"),
    ],
)
def test_bad_times(tmp_path, first, second, cause):
    path = saved(tmp_path, f"from,to,time,value\nA,B,{first},1\nA,B,{second},1\n")
    assert "line 3: time" in refusal(path) and cause in refusal(path)
    assert load(path, space="real").times is None


def test_a_date_column_alone_makes_no_clock(tmp_path):
    path = saved(tmp_path, "from,to,value,date\nA,B,1,2024-01-01\n")
    assert load(path).space.name == "real" and "--space clock" in warned(load(path))
    assert load(path, space="clock").time_origin == 1_704_067_200


def test_edge_lists_get_emulated_measurements(tmp_path):
    for content in ("a b\n% note\nb\tc # last\n", "a b {}\nb c {}\n"):
        network = read(tmp_path, content, "net.edgelist")
        assert links(network) == [("a", "b"), ("b", "c")] and network.truth is not None
    weighted = saved(tmp_path, "a b 3\nb c 4\n", "net.edgelist")
    assert "--columns from,to" in refusal(weighted)
    assert load(weighted, columns="from,to").truth is not None


PIECES = ["from", "to", "value", "time", "kappa", "cov_0_0", "node", "x", "y", "A", "1", "-2.5"]
PIECES += [*',,;\t \n\n"#%.=', "1,234", "e9", "2024-01-01", "sep=", "from,to,value\n", "A,B,1\n"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from([{}, {"nearest": 2}]))
def test_any_text_loads_or_is_refused_with_its_name(tmp_path_factory, pieces, options):
    path = saved(tmp_path_factory.getbasetemp(), "".join(pieces), "any.csv")
    try:
        network = load(path, **options)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(network.values).all() and (network.tails != network.heads).all()


def test_a_plain_table_and_a_simple_generator_load_no_heavy_library(tmp_path):
    code = (
        "import sys; from syncmesh.inputs.load import load_network as load\n"
        "load(sys.argv[1]); load('grid:3x3')\n"
        "print({'scipy', 'networkx', 'pydantic', 'ruamel.yaml'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, saved(tmp_path, CLEAN)]
    assert subprocess.check_output(command, text=True) == "set()\n"
