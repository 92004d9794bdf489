"""Writing a deployment's folder."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from syncmesh.backends.manifest import OPERATOR_KEY_NAME
from syncmesh.errors import InputError
from syncmesh.operations.deploy.bundle import Bundle
from syncmesh.operations.deploy.changes import Changes
from syncmesh_agent.transport.keys import write_keys, write_private


def write_new(bundle: Bundle, folder: Path) -> None:
    """All or nothing, into a folder that is new or empty."""
    try:
        if not folder.is_dir() or any(folder.iterdir()):
            folder.mkdir(mode=0o700, parents=True)
        try:
            write_keys(folder / OPERATOR_KEY_NAME, bundle.blueprint.operator)
            _write(bundle, bundle.files(), folder)
        except BaseException:
            for path in folder.iterdir():
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            raise
    except FileExistsError:
        raise InputError(
            f"--out {folder} exists, and may hold the only keys to a running network: "
            "give --update to change that deployment, or choose another folder"
        ) from None
    except OSError as error:
        raise InputError(f"--out {folder} cannot be written: {error.strerror}") from None


def write_changes(bundle: Bundle, changes: Changes, folder: Path) -> None:
    try:
        _write(bundle, changes.written, folder)
        for name in changes.removed:
            (folder / name).unlink()
            with suppress(OSError):
                (folder / name).parent.rmdir()
    except OSError as error:
        raise InputError(
            f"{error.filename or folder} cannot be written: {error.strerror}"
        ) from None


def _write(bundle: Bundle, files: Mapping[str, str], folder: Path) -> None:
    """No file is replaced until all are on the disk, so a full one leaves the folder as it was."""
    drafts: dict[Path, Path] = {}
    try:
        for name, text in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{path.name}.tmp")
            draft.unlink(missing_ok=True)
            drafts[draft] = path
            write_private(draft, text)
            if name not in bundle.private:
                draft.chmod(0o755 if text.startswith("#!") else 0o644)
            elif bundle.owner:
                os.chown(draft, *bundle.owner)
        for draft, path in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
