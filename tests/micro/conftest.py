import os
import random
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def seeded_boots(monkeypatch):
    """So that a virtual run repeats exactly."""
    chance = random.Random(0)
    for module in ("seal", "post"):
        name = f"syncmesh_micro.{module}.random_number"
        monkeypatch.setattr(name, lambda: chance.getrandbits(62))


@pytest.fixture
def interpreter(monkeypatch, need_program):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return need_program("micropython")
