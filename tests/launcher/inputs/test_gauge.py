import numpy as np
import pytest

from syncmesh.network.surviving import surviving_network
from syncmesh_agent.transport.link_faults import LinkFaults
from tests.support.sources import links, load, refusal, saved, warned


@pytest.fixture
def source(tmp_path):
    return saved(tmp_path, "from,to,value (m)\n007,a=b,1\na=b,C,2\nC,007,3\nC,a=b,4\n")


@pytest.mark.parametrize("fix", [["a=b=1.5"], "a=b=1.5", {"a=b": 1.5}, {"a=b": np.array([1.5])}])
def test_fix_takes_texts_or_a_mapping(source, fix):
    assert load(source, fix=fix).fixed == {"a=b": (1.5,)}


@pytest.mark.parametrize(
    "content",
    [
        "node,value\n007,1.5\n",
        "007 1.5\n",
        "Station;Height\r\n007;1,5\r\n".encode("utf-16"),
        "node,value_mm\n007,1500\n",
        "node,status,offset\n'007,converged,1.5\n",
    ],
)
def test_fixed_files(source, tmp_path, content):
    network = load(source, fix_file=saved(tmp_path, content, "fixed.csv"), fix=["C=2"])
    assert network.fixed == {"007": (1.5,), "C": (2.0,)}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("c,1", "unknown fixed node 'c'; did you mean 'C'?"),
        ("C,nan", "not a finite number"),
        ("C,1e99", "within 1e+30"),
        ("007,2", "two different values"),
    ],
)
def test_a_bad_fixed_row_is_named(source, tmp_path, row, cause):
    path = saved(tmp_path, f"node,value\n007,1\n{row}\n", "fixed.csv")
    message = refusal(source, fix_file=path)
    assert message.startswith(f"{path}, line 3: ") and cause in message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fix": ["C"]}, "NODE=V"),
        ({"fix": ["C=1,2"]}, "needs 1 value(s)"),
        ({"fix": {"C": float("inf")}}, "not a finite number"),
        ({"reference": "D"}, "--reference: unknown node 'D'"),
        ({"space": "R99"}, "1 to 32"),
        ({"space": "R2"}, "has 2 value(s), not 1"),
        ({"space": "clock"}, "needs the time"),
        ({"space": "real", "kappa": 2}, "--kappa: a kappa does not fit"),
        ({"space": "real", "degrees": True}, "--degrees applies to phases"),
        ({"sigma": 0}, "--sigma must be a number above 0"),
        ({"sigma": float("nan")}, "--sigma must be"),
        ({"loss": 30}, "--loss must be a probability"),
        ({"delay": -1}, "--delay"),
        ({"seed": -1}, "--seed"),
        ({"encoding": "rot13"}, "unknown text encoding"),
    ],
)
def test_bad_options(source, options, words):
    assert words in refusal(source, **options)


def test_a_noise_law_does_not_turn_measured_values_into_phases(source):
    network = load(source, noise="wrapped-normal")
    assert network.space.name == "real" and "--noise has no effect" in warned(network)


def test_reference(source):
    assert load(source, reference="C").reference == "C"
    assert load(source, reference="mean").zero_mean
    assert "no effect" in warned(load(source, reference="C", fix=["007=0"]))


def test_a_loaded_network_takes_a_gauge_and_faults_but_no_new_noise(source):
    network = load(load(source, delay=5), fix={"C": 1}, loss=0.1, jitter="1s")
    assert network.fixed == {"C": (1.0,)}
    assert list(network.link_faults.values()) == [LinkFaults(loss=0.1, delay=0.005, jitter=1)] * 6
    assert "already loaded" in refusal(network, sigma=2)


def test_survivors_keep_their_rows(source):
    network = load(source, fix=["007=0"], reference="007", loss=0.1)
    left, rows = surviving_network(network, ["007"])
    assert (left.node_ids, rows.tolist()) == (("a=b", "C"), [1, 3])
    assert links(left) == [("a=b", "C"), ("C", "a=b")] and left.values.tolist() == [[2], [4]]
    assert (left.fixed, left.reference, len(left.link_faults)) == ({}, None, 2)
    assert surviving_network(network, lost_links=[("a=b", "C")])[1].tolist() == [0, 2]
