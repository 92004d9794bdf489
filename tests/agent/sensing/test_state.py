import json
import os
from dataclasses import replace

import pytest

from syncmesh_agent.protocol.setup import NodeSetup
from syncmesh_agent.sensing.clock import Clock
from syncmesh_agent.sensing.config import SensingError
from syncmesh_agent.sensing.state import StateFile
from syncmesh_agent.sensing.tracker import Course, Fix
from tests.support.live import CLOCK

SETUP = NodeSetup(id="b", links={}, space=CLOCK)
FIX = Fix(1.8e9, (Course(0.25, 1e-5, 1e-14, 1e-16, 1e-17),), "a", 7)


@pytest.fixture
def state(tmp_path):
    file = StateFile(tmp_path / "state", SETUP, Clock("system"))
    assert file.load() is None
    file.write(file.encode(FIX))
    return file


def edit(state, **changes):
    state.path.write_text(json.dumps(json.loads(state.path.read_text()) | changes))


def test_a_fix_comes_back_with_the_amount_by_which_the_clock_was_set_meanwhile(state):
    edit(state, origin=Clock("system").origin() - 3 * 10**9)
    assert state.load() == (FIX, pytest.approx(3, abs=1e-3))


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
    with pytest.raises(SensingError, match=message):
        state.load()


def test_a_write_that_fails_halfway_leaves_the_old_state(state, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    newer = replace(FIX, epoch=8)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full_disk)
        state.write(state.encode(newer))
    assert state.load()[0] == FIX
    state.write(state.encode(newer))
    assert state.load()[0] == newer
    assert os.listdir(state.path.parent) == ["state"]
