"""Results and histories as frames, beside what pandas reads from their CSV files."""

import sys

import numpy as np
import pandas as pd
import pytest

import syncmesh
from syncmesh.results.history import History
from syncmesh_agent.spaces.space import Space
from tests.launcher.results.test_result_files import STORED


@pytest.mark.parametrize("space", ["real", "R2xT1", "clock"])
def test_a_frame_is_the_csv_file(tmp_path, space):
    result = syncmesh.solve("ring:4", space=space)
    result.save(tmp_path / "result.csv")
    read = pd.read_csv(tmp_path / "result.csv", dtype={"node": str})
    pd.testing.assert_frame_equal(result.to_frame(), read.set_index("node"), rtol=1e-10, atol=0)


def test_a_frame_has_the_ids_as_they_are_and_nan_for_a_lost_node():
    frame = syncmesh.Result.load(STORED).to_frame()
    assert list(frame.index) == ["A", "007", "Süd"]
    assert frame.offset.isna().tolist() == [False, False, True]


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        syncmesh.Result.load(STORED).to_frame()


def test_a_history_keeps_its_gaps(tmp_path):
    by_node = {"a": {3: [0.1], 1: [0.5]}, "=b": {2: [7.0], 3: [8.0]}, "c": {}}
    history = History(Space.parse("real"), by_node)
    np.testing.assert_equal(history["a"], [[0.5], [np.nan], [0.1]])
    frame = history.to_frame()
    assert (list(frame.index), list(frame), frame.loc[2, "=b"]) == ([1, 2, 3], list(by_node), 7)
    history.save(tmp_path / "history.csv")
    assert (tmp_path / "history.csv").read_text().split() == [
        "round,node,offset",
        '1,"a",0.5',
        '2,"\'=b",7.0',
        '3,"a",0.1',
        '3,"\'=b",8.0',
    ]


def test_a_history_of_vectors_has_a_frame_for_each_coordinate():
    frame = History(Space.parse("R2"), {"a": {1: [1, 2]}, "b": {1: [3, 4]}}).to_frame()
    assert frame["offset_1"].loc[1].to_dict() == {"a": 2, "b": 4}
    assert History(Space.parse("R2"), {"a": {}}).to_frame().empty
