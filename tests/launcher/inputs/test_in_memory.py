import csv
import io
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import syncmesh
from tests.support.sources import links, load, refusal, warned

NAMES = ["from", "to", "value", "sigma"]
ROWS = [(0, 1, 0.1 + 0.2, 0.5), (1, 2, 1.234, 0.25), (2, 0, -1e-17, 2.0)]
FRAME = pd.DataFrame(ROWS, columns=NAMES)
ARRAY = np.array(ROWS)
FORMS = {
    "frame": FRAME,
    "frame of floats": FRAME.astype(float),
    "frame of objects": FRAME.astype(object),
    "nullable frame": FRAME.convert_dtypes(),
    "categories": FRAME.astype({"from": "category", "to": str}),
    "frame with no header": pd.DataFrame(ARRAY),
    "ends in the index": FRAME.set_index(["from", "to"]),
    "array": ARRAY,
    "structured array": FRAME.to_records(index=False),
    "unnamed fields": np.array(ROWS, dtype="S2,i4,f8,f8"),
    "tuple of arrays": tuple(ARRAY.T),
    "tuple of series": tuple(FRAME[name] for name in NAMES),
    "dict of lists": FRAME.to_dict("list"),
    "tuples": ROWS,
    "tuple of tuples": tuple(ROWS),
    "rows of an array": list(ARRAY),
    "dicts": FRAME.to_dict("records"),
    "named tuples": list(FRAME.set_axis(["src", "dst", "value", "sd"], axis=1).itertuples()),
    "csv reader": list(csv.reader(io.StringIO(FRAME.to_csv(index=False)))),
    "edges": [(a, b, {"value": value, "sigma": sigma}) for a, b, value, sigma in ROWS],
}


@pytest.mark.parametrize("source", FORMS.values(), ids=FORMS)
def test_every_form_keeps_every_digit_and_whole_ids(source):
    network = load(source)
    assert links(network) == [("0", "1"), ("1", "2"), ("2", "0")]
    assert {type(node) for node in network.node_ids} == {str}
    assert network.values.ravel().tolist() == [row[2] for row in ROWS]
    assert network.weights.ravel().tolist() == [4, 16, 0.25]
    assert not network.warnings


def test_random_floats_come_through_bit_for_bit():
    rng = np.random.default_rng(0)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-25, 25, 500)
    ends = np.arange(500) + 2**62
    network = load((ends, ends + 1, values), decimal="comma")
    assert (network.values[:, 0] == values).all() and network.node_ids[1] == str(2**62 + 1)


def test_the_api_takes_a_frame_with_its_options():
    frame = pd.DataFrame({"a": list("ABA"), "b": list("BCC"), "dg (mGal)": [1, 2, 3.3], "n": 7})
    options = {"columns": "from=a,to=b,value=dg,skip=n", "sigma": 0.1, "fix": {"A": 10}}
    assert syncmesh.load(frame, **options).unit == "mGal"
    for result in (
        syncmesh.solve(frame, **options),
        syncmesh.run(frame, backend="sim", tol=1e-8, **options),
    ):
        assert result.nodes["C"].offset == pytest.approx((13.2,))


def test_vectors_and_matrices_in_cells_or_in_wide_columns():
    values, cov = np.array([[1.5, 2], [3, 4]]), np.array([[[2, 1], [1, 1]]] * 2)
    columns = {"from": [(0, 0), (0, 1)], "to": [(0, 1), (1, 1)], "value": values, "cov": cov}
    rows = list(zip(*columns.values(), strict=True))
    for source in (columns, tuple(columns.values()), rows, pd.DataFrame(rows, columns=[*columns])):
        network = load(source)
        assert network.node_ids == ("(0, 0)", "(0, 1)", "(1, 1)")
        assert (network.values == values).all()
        assert network.weights[1] == pytest.approx(np.array([[1, -1], [-1, 2]]))


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_keep_their_nanoseconds(zone):
    times = pd.to_datetime([1_700_000_000_000_000_001, 1_700_000_002_000_000_000], utc=True)
    frame = pd.DataFrame({"from": "A", "to": "B", "value": 1, "time": times.tz_convert(zone)})
    network = load(frame)
    assert (network.time_origin, network.time_unit) == (1_700_000_001, "s")
    assert network.times.tolist() == [-0.999999999, 1.0]
    assert load(frame.assign(time=times - times[0])).times.tolist() == [-1, 0.999999999]


def test_positions_and_bare_links():
    assert links(load(np.array([[0, 0, 0], [1, 3, 0], [2, 9, 9]]), radius=4)) == [("0", "1")]
    assert load(nx.path_graph(3).edges).drawn


def test_missing_values_of_every_kind_can_be_skipped():
    masked = np.ma.masked_equal(ARRAY, 1.234)
    for source in (
        masked,
        FRAME.replace(1.234, np.nan),
        FRAME.convert_dtypes().replace(1.234, pd.NA),
    ):
        assert "row 1: value" in refusal(source)
        network = load(source, skip_missing=True)
        assert network.row_labels[1] == "row 2" and "1 row(s) skipped" in warned(network)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (FRAME.assign(sigma=[1, 0, 1]).set_axis([7, 9, 4]), "the DataFrame, row 9: sigma must be"),
        (FRAME.assign(to=[1, None, 0]).set_axis(list("xyz")), "row y: a node id is missing"),
        (FRAME.assign(value=[1, 2, 1j]), "row 0: value '(1+0j)' is not a number"),
        (FRAME.assign(value=True), "row 0: value 'True' is not a number"),
        (FRAME.assign(value=np.inf), "row 0: value 'inf' is not a finite number"),
        (FRAME.assign(to=2.0**53), "row 0: node id 9007199254740992.0 is a float"),
        (FRAME.set_axis(list("abcd"), axis=1), "as in --columns from=a,to=b,value=c"),
        (FRAME.set_axis(list("abcc"), axis=1), "two columns called 'c'"),
        (FRAME[:0], "no rows"),
        ([], "no rows"),
        (ARRAY.T, "column 2 holds fractions"),
        (ARRAY[0], "shape (4,)"),
        ([*ROWS, (1, 2)], "row 3: 2 cell(s), but row 0 has 4"),
        (["a.csv", "b.csv"], "row 0: 'a.csv' is not a tuple"),
        ([{"from": 1, "to": 2}, (1, 2)], "row 1: '(1, 2)' is not a dict"),
        ([(0, 1, [1, 2]), (1, 2, [1])], "row 1: expected 2 numbers"),
        (([0, 1], [1, 2], [0.5]), "1 rows, but the first has 2"),
        ({"from": "A", "to": "B"}, "column from: expected a list or an array"),
        (7, "not 'int'"),
    ],
)
def test_bad_tables_are_refused_with_the_row(source, words):
    assert words in refusal(source)


def test_pandas_is_not_imported():
    code = "import sys, syncmesh; syncmesh.load([(0, 1, 2.5)]); print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
