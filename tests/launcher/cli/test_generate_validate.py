import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncmesh.inputs.ids import tidy_id
from syncmesh.inputs.writers import topology_text
from tests.support.command import call
from tests.support.sources import EXAMPLES, ROOT, links, load, read, saved


def assert_same_measurements(copy, original):
    assert (copy.space, links(copy)) == (original.space, links(original))
    assert (copy.values == original.values).all()
    assert np.allclose(copy.weights, original.weights, rtol=1e-12, atol=0)
    assert np.array_equal(copy.times, original.times) and copy.time_origin == original.time_origin


@pytest.mark.parametrize("suffix", [".yaml", ".csv"])
@pytest.mark.parametrize(
    "options",
    [{}, {"kappa": 3}, {"space": "clock"}, {"space": "R2xT1"}, {"kappa": 4, "coupling": 2}],
    ids=str,
)
def test_a_generated_file_is_the_generator(tmp_path, suffix, options):
    path = tmp_path / f"net{suffix}"
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert call("generate", "geometric:9", "--seed", 3, "--out", path, *flags).status == 0
    assert_same_measurements(load(path), load("geometric:9", seed=3, **options))


@pytest.mark.parametrize("source", EXAMPLES, ids=lambda path: path.name)
def test_converting_to_yaml_loses_nothing(tmp_path, source):
    copy, original = read(tmp_path, call("generate", source).out, "copy.yaml"), load(source)
    assert_same_measurements(copy, original)
    assert np.array_equal(copy.truth, original.truth)
    for name in ("name", "node_ids", "fixed", "positions", "specs", "link_faults", "events"):
        assert getattr(copy, name) == getattr(original, name)


IDS = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\r\n"), max_size=8)


@settings(max_examples=60)
@given(st.sets(IDS.map(tidy_id).filter(bool) | st.sampled_from(["007", "no", "~", "<<", "1e3"])))
def test_any_id_survives_yaml(tmp_path_factory, ids):
    network = load(nx.path_graph(sorted(ids | {"a", "b"})))
    copy = read(tmp_path_factory.getbasetemp(), topology_text(network), "ids.yaml")
    assert links(copy) == links(network)


def test_without_measurements_each_run_emulates_its_own(tmp_path):
    path = saved(tmp_path, call("generate", "ring:4", "--no-measurements").out, "net.yaml")
    assert (load(path, seed=2).values == load("ring:4", seed=2).values).all()


def test_generate_spares_the_input_and_the_spreadsheet(tmp_path):
    text = "from,to,value\n=1+1,B,1\n"
    path = saved(tmp_path, text)
    assert call("generate", path, "--out", path).status == 2 and path.read_text() == text
    refused = call("generate", path, "--out", tmp_path / "copy.csv")
    assert refused.status == 2 and "write YAML instead" in refused.err


def test_validate_says_what_the_source_holds(tmp_path):
    path = saved(tmp_path, "from,to,value\nA,B,1\nB,A,-1\nC,D,2\nE,E,0\n")
    ended = call("validate", path, "--fix", "A=1", "--fix", "C=2")
    facts = dict(line.split(maxsplit=1) for line in ended.out.splitlines()[1:])
    assert ended.status == 0 and "self-loop" in ended.err
    assert facts.pop("note").startswith("space real, because")
    assert facts == {
        "space": "real",
        "nodes": "5",
        "links": "2",
        "measurements": "3, with no uncertainties",
        "components": "3, each solved on its own",
        "isolated": "E",
        "fixed": "A, C",
    }


def test_validate_refuses_with_status_2(tmp_path):
    ended = call("validate", saved(tmp_path, "from,to,value\nA,B,nan\n"))
    assert (ended.status, ended.out) == (2, "") and "net.csv, line 2" in ended.err
    assert call("validate").status == 2


def test_validate_warns_of_a_source_that_runs_a_program(tmp_path):
    text = "links: [{from: a, to: b, source: {command: [meter, --fast]}}]"
    assert "--trust-sources" in call("validate", saved(tmp_path, text, "net.yaml")).err


def test_validate_prints_the_schema():
    published = json.loads((ROOT / "docs" / "topology.schema.json").read_text())
    assert json.loads(call("validate", "--schema").out) == published
