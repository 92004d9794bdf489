import json
import os
from dataclasses import replace

import pytest

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.outputs.disk import replace_file
from syncmesh_agent.sensing.clock import Clock
from syncmesh_agent.sensing.state import StateFile
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.tracking.candidacy import NOBODY
from syncmesh_agent.tracking.course import Course
from syncmesh_agent.tracking.fix import Fix, Grade, Lineage, Rank, Saved
from tests.support.live import CLOCK

SETUP = NodeSetup(id="b", links={}, space=CLOCK)
LINEAGE = Lineage(Grade.HELD, Rank(True, NOBODY, "a"), Rank(True, NOBODY, "c"))
COURSE = Course(0.25, 1e-5, 1e-14, 1e-16, 1e-17)
SAVED = Saved(Fix(1.8e9, (COURSE,), LINEAGE, 1.8e9, 0.0, 3e-6, 2e-8), 7, 0.5)


@pytest.fixture
def state(tmp_path):
    file = StateFile(tmp_path / "state", SETUP, Clock("system"))
    assert file.load() is None
    replace_file(file.path, file.encode(SAVED))
    return file


def edit(state, **changes):
    state.path.write_text(json.dumps(json.loads(state.path.read_text()) | changes))


def test_a_fix_comes_back_with_the_amount_by_which_the_clock_was_set_meanwhile(state):
    edit(state, origin=Clock("system").origin() - 3 * 10**9)
    assert state.load() == (*SAVED[:3], pytest.approx(3, abs=1e-3))


def test_a_node_that_was_made_the_reference_forgets_its_old_offset(state):
    def reconfigured(**changes):
        return StateFile(state.path, replace(SETUP, **changes), Clock("system")).load()

    edit(state, priority=2)
    assert reconfigured(priority=3)
    assert reconfigured(priority=0) is None
    assert reconfigured(priority=3, fixed=(0.0, 0.0)) is None


def test_a_fix_from_another_boot_or_clock_is_not_used(state):
    assert StateFile(state.path, SETUP, Clock("free")).load() is None
    edit(state, valid_for={"space": "clock", "clock": "system", "boot": "earlier"})
    assert state.load() is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "has format 2: upgrade"),
        ({"id": "c"}, "belongs to the node 'c'"),
        ({"courses": []}, "not a state file"),
        ({"time": "noon"}, "not a state file"),
        ({"time": float("nan")}, "not a state file"),
    ],
)
def test_a_file_that_is_not_ours_is_refused(state, changes, message):
    edit(state, **changes)
    with pytest.raises(ConfigError, match=message):
        state.load()


def test_a_write_that_fails_halfway_leaves_the_old_state(state, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    newer = SAVED._replace(epoch=8)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full_disk)
        replace_file(state.path, state.encode(newer))
    assert state.load()[:3] == SAVED[:3]
    replace_file(state.path, state.encode(newer))
    assert state.load()[:3] == newer[:3]
    assert os.listdir(state.path.parent) == ["state"]


def test_a_reference_knows_after_a_reboot_that_it_was_one(state):
    def knows(priority):
        file = StateFile(state.path, replace(SETUP, priority=priority), Clock("system"))
        assert file.load() is None
        return file.was_reference

    edit(state, valid_for={}, priority=1)
    assert not knows(1)
    edit(state, reference="b")
    assert (knows(1), knows(2)) == (True, False)
