import numpy as np
import pytest

from syncmesh.analysis.covariance import read_covariance
from syncmesh.errors import InputError
from tests.support.analysis import build

NETWORK = build([(0, 1), (1, 2)])


def test_reads_text_and_numpy(tmp_path):
    (tmp_path / "c.csv").write_text("\ufeff# two links\r\n4, 1\r\n\r\n1\t2  # the second\r\n")
    np.save(tmp_path / "c.npy", [[4, 1], [1, 2]])
    for name in ("c.csv", "c.npy"):
        assert read_covariance(tmp_path / name, NETWORK).tolist() == [[4, 1], [1, 2]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("4.5\t-0.25\r\n-0.25\t2\r\n", "utf-16"),
        ("4,500;-0,25\r-0,25;2\r;\r", "utf-8"),
        ('"4,5","-0,25"\n"-0,25",2\n', "utf-8"),
        ("4.5,\u22120.25,\n\u22120.25,2,\n", "utf-8"),
        ("# Süd\n4,5 -0,25\n-0,25 2\n", "cp1252"),
    ],
)
def test_reads_what_spreadsheets_save(tmp_path, text, encoding):
    (tmp_path / "c.csv").write_bytes(text.encode(encoding))
    assert read_covariance(tmp_path / "c.csv", NETWORK).tolist() == [[4.5, -0.25], [-0.25, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0\n0 x\n", "line 2: .x. is not a number"),
        ("1 0\n0 nan\n", "line 2: .nan. is not a finite"),
        ("1 0 0\n0 1 0\n", "line 1: 3 numbers; expected a 2 by 2"),
        ("1 0\n", "1 lines of numbers"),
        ("", "empty"),
        ("1,500;0\n0;2\n", "line 1: the comma in 1,500 may mark"),
        ("1 0.5\n0.4 1\n", "line 1: the covariance is not symmetric"),
        ("# c\n1 2\n2 1\n", "line 3: the covariance is not positive definite"),
        ("1 1\n1 1\n", "line 2: the covariance is not positive definite"),
        pytest.param("1 " * 600_000, "far too large", id="huge"),
    ],
)
def test_bad_text_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "c.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_covariance(tmp_path / "c.txt", NETWORK)


def test_other_bad_files_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}], [{}, {}]]))
    np.save(tmp_path / "shape.npy", np.eye(3))
    (tmp_path / "text.npy").write_text("1 0\n0 1\n")
    messages = {"objects": "not a NumPy", "text": "not a NumPy", "shape": "2 by 2", "no": "No such"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            read_covariance(tmp_path / f"{name}.npy", NETWORK)
    with pytest.raises(InputError, match="5,000 measured values"):
        read_covariance(tmp_path / "shape.npy", build([(0, 1)] * 5001))
