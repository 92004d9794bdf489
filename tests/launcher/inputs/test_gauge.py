import numpy as np
import pytest

from syncmesh.inputs.writers import topology_text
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


@pytest.mark.parametrize("given", ["C,007", "C, 007,C", ["C", "007"]])
def test_a_reference_of_several_nodes(source, given):
    network = load(source, reference=given)
    assert (network.datum, network.zero_mean, network.reference) == (("C", "007"), True, None)
    assert surviving_network(network, ["C"])[0].datum == ("007",)
    assert not load(network, reference="mean").datum
    assert "unknown node 'D'" in refusal(source, reference="C,D")


def test_an_exact_id_wins_over_a_list(tmp_path):
    path = saved(tmp_path, 'from,to,value\nA,B,1\nB,"A,B",1\n')
    assert load(path, reference="A,B").reference == "A,B"


@pytest.mark.parametrize(
    "content",
    [
        "node,value,sigma\n007,1.5,0.002\nC,2,0\na=b,3,\n",
        "node,value,sd (mm)\n007,1.5,2\nC,2,0\na=b,3,NA\n",
        "node,height_cm,sigma\n007,150,0.2\nC,200,0\na=b,300,0\n",
        "node,value,variance\n007,1.5,4e-6\nC,2,0\na=b,3,0\n",
    ],
)
def test_control_points_with_a_sigma(source, tmp_path, content):
    path = saved(tmp_path, content, "fixed.csv")
    network = load(source, fix_file=path, sigma=0.001)
    assert network.fixed == {"007": (1.5,), "C": (2,), "a=b": (3,)} and not network.warnings
    assert network.fixed_sigmas == {"007": pytest.approx((0.002,))}
    assert not load(network, fix="007=1").fixed_sigmas
    unweighed = load(source, fix_file=path)
    assert not unweighed.fixed_sigmas and "held exactly" in warned(unweighed)


@pytest.mark.parametrize(
    ("space", "content", "words"),
    [
        ("real", "node,value,sigma\n0,1,-1", "line 2: every sigma of a node must lie between"),
        ("R2", "node,x,y,sigma_x,sigma_y\n0,1,1,0,1", "unless all are 0"),
        ("clock", "node,offset,drift,sigma\n0,1,1,1", "needs 2 sigma(s)"),
        ("clock", "node,offset,drift (ppm)\n0,1,1", "not in ppm"),
        ("real", "node,value,sigma\n0,1,1\n0,1,2", "line 3: node '0' is fixed at two different"),
    ],
)
def test_bad_control_points(tmp_path, space, content, words):
    assert words in refusal("ring:3", space=space, fix_file=saved(tmp_path, content))


def test_a_topology_keeps_the_datum_the_control_sigmas_and_the_runtime(tmp_path):
    text = """
        defaults: {sigma: 1, runtime: micropython}
        reference: [C, D]
        nodes: {A: {fixed: 1, fixed_sigma: 0.5}, B: {runtime: python}}
        links: [[A, B], [C, D]]
    """
    network = load(saved(tmp_path, text, "net.yaml"))
    for found in (network, load(saved(tmp_path, topology_text(network), "net.yaml"))):
        assert (found.datum, found.fixed_sigmas) == (("C", "D"), {"A": (0.5,)})
        assert {node: spec.runtime for node, spec in found.specs.items()} == dict.fromkeys(
            "ACD", "micropython"
        )
