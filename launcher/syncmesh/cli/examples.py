"""`syncmesh examples`."""

import shlex
import shutil
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.results.terminal import note, say


def examples(folder: Path = Path("topologies"), /) -> int:
    """Copy the example networks that the manual uses. Nothing is overwritten.

    Parameters
    ----------
    folder
        A new or empty folder.
    """
    packages = Path(__file__).parents[2]
    source = packages / "syncmesh_examples"
    if not source.is_dir():
        source = packages.parent / "topologies"  # In a checkout.
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists: name a new or empty folder")
    caches = shutil.ignore_patterns("__pycache__")
    try:
        shutil.copytree(source, folder, ignore=caches, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror or error}") from None
    say(f"Wrote the examples to {folder}. Each begins with the command that runs it.")
    note(f"  syncmesh run {shlex.quote(str(folder / 'levelling.csv'))} --fix quay=2.450")
    return 0
