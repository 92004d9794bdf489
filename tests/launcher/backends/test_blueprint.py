"""What is written for agents and operators reads back as what was meant."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import syncmesh
from syncmesh.backends.launch.blueprint import Blueprint, file_names
from syncmesh.backends.manifest import Contact, read_manifest, write_manifest
from syncmesh.backends.plan import Plan
from syncmesh_agent.config.node_file import parse_config
from syncmesh_agent.solver.setup import Settings

SETTINGS = Settings(tol=1e-7, robust=True, max_rounds=99)


def blueprint_for(source="ring:4", **options):
    return Blueprint(Plan(network=syncmesh.load(source, **options), settings=SETTINGS), keyed=True)


@pytest.mark.parametrize("space", ["real", "phase", "clock", "R3", "R2xT2", "SE2"])
def test_an_agent_reads_exactly_its_setup(space):
    blueprint = blueprint_for(space=space, loss=0.1, reference="mean")
    for node, setup in blueprint.setups.items():
        document = blueprint.document(node, listen="127.0.0.1:0", control=None, endpoints={})
        config = parse_config(json.loads(json.dumps(document)), Path())
        assert config.setup == setup
        assert {faults.loss for faults in config.faults.values()} == {0.1}
        assert {peer: known.public_key for peer, known in config.peers.items()} == {
            peer: blueprint.keys[peer].public for peer in setup.links
        }


def test_a_nodes_own_options_are_written_only_when_set():
    blueprint = blueprint_for()
    addresses = {"listen": "h:0", "control": None, "endpoints": {}}
    usual = blueprint.document("1", **addresses)
    chosen = {"fixed": (2.0,), "fixed_sigma": (0.5,), "in_datum": True, "history": True}
    setup = blueprint.setups["1"] = replace(blueprint.setups["1"], **chosen)
    document = json.loads(json.dumps(blueprint.document("1", **addresses)))
    assert document.keys() - usual.keys() == chosen.keys()
    assert parse_config(document, Path()).setup == setup


def test_a_table_without_uncertainties_keeps_its_unknown_scale():
    plan = Plan(network=replace(syncmesh.load("ring:3"), scale_known=False), settings=SETTINGS)
    document = Blueprint(plan, keyed=False).document("0", listen="h:0", control=None, endpoints={})
    assert not parse_config(document, Path()).setup.settings.scale_known


def write(folder, blueprint):
    keys = blueprint.keys.items()
    contacts = {node: Contact(control="tcp://h:1", public_key=key.public) for node, key in keys}
    write_manifest(folder, blueprint, contacts, "systemd")


@pytest.mark.parametrize("options", [{"space": "clock"}, {"space": "R2", "fix": {"1": (1, 2)}}])
def test_a_manifest_holds_the_network(tmp_path, options):
    blueprint = blueprint_for("geometric:6", **options)
    write(tmp_path, blueprint)
    manifest = read_manifest(tmp_path)
    assert (manifest.settings, manifest.operator) == (SETTINGS, blueprint.operator)
    for field in fields(manifest.network):
        np.testing.assert_equal(
            getattr(manifest.network, field.name), getattr(blueprint.plan.network, field.name)
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 2}, "upgrade"), ({"nodes": {}}, "damaged"), ({"network": 3}, "damaged")],
)
def test_a_newer_or_damaged_manifest_is_refused(tmp_path, change, message):
    write(tmp_path, blueprint_for())
    path = tmp_path / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(syncmesh.InputError, match=message):
        read_manifest(tmp_path)


@given(st.lists(st.text("aA./- \nü", min_size=1, max_size=4), unique=True))
def test_file_names_are_safe_and_distinct(ids):
    # Ids that spell another id's file name must not take it.
    ids = list(dict.fromkeys([*file_names(ids).values(), *ids]))
    names = file_names(ids).values()
    assert len({name.lower() for name in names}) == len(ids)
    assert all(name[0] not in ".-" and not set(name) & set("/ \nü") for name in names)
