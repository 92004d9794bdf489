import random

import pytest


@pytest.fixture(autouse=True)
def seeded_boots(monkeypatch):
    """So that a virtual run repeats exactly."""
    chance = random.Random(0)
    for module in ("seal", "post"):
        monkeypatch.setattr(
            f"syncmesh_micro.{module}.random_number", lambda: chance.getrandbits(62)
        )
