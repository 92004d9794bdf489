import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _unavailable(reason):
    """A developer's machine may lack something; CI may not."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside measurements and answers, which is not part of the repository."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SYNCMESH_REFERENCE_DATA", beside))
    if not folder.is_dir():
        _unavailable(f"no reference data at {folder}")
    return folder


@pytest.fixture(scope="session")
def need_program():
    """`need_program("mosquitto")` gives the program's path."""

    def find(name):
        path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
        return path or _unavailable(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def need_root():
    if os.geteuid() != 0:
        _unavailable("namespaces need root")
