"""The first release, installed from this repository's history beside the present code."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.command import Ended

COMMIT = "678b0c6"
PROJECT = Path(__file__).resolve().parents[2]


@dataclass
class Release:
    folder: Path
    """Holds its packages, and its files under `tree`."""

    @property
    def prefix(self):
        """Put before a command, it makes Python find the release first."""
        return ["env", f"PYTHONPATH={self.folder}"]

    def python(self, *words, **options):
        command = [*self.prefix, sys.executable, *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=150, **options)
        return Ended(done.returncode, done.stdout, done.stderr)

    def syncmesh(self, *words, **options):
        return self.python("-m", "syncmesh", *words, **options)


@pytest.fixture(scope="session")
def release(tmp_path_factory, need_program):
    folder = tmp_path_factory.mktemp("release")
    tree = folder / "tree"
    tree.mkdir()
    archive = subprocess.check_output([need_program("git"), "-C", PROJECT, "archive", COMMIT])
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, tree]
    subprocess.run(pip, check=True, env=os.environ | {"PIP_DISABLE_PIP_VERSION_CHECK": "1"})
    installed = Release(folder)
    found = installed.python("-c", "import syncmesh_agent as agent; print(agent.__file__)")
    assert str(folder) in found.out
    return installed
