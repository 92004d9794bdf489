"""Files from which a service manager runs a network, with no launcher."""

import os
import re
import shutil
from pathlib import Path

from syncmesh.backends.manifest import write_manifest
from syncmesh.errors import InputError
from syncmesh.network.model import Network
from syncmesh.network.wording import quote
from syncmesh.operations.deploy.bundle import Bundle
from syncmesh_agent.transport.keys import write_private

_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,39}")


def deployment_name(network: Network, given: str | None) -> str:
    """A name that is safe in a unit's name and in a path."""
    if given is None:
        return re.sub(r"[^a-z0-9]+", "-", network.name.lower())[:40].strip("-") or "network"
    if not _NAME.fullmatch(given):
        raise InputError(f"--name {quote(given)}: use up to 40 of a-z, 0-9 and inner hyphens")
    return given


def write_layout(bundle: Bundle, folder: Path, target: str) -> None:
    """All or nothing, into a folder that is new or empty."""
    try:
        if not folder.is_dir() or any(folder.iterdir()):
            folder.mkdir(mode=0o700, parents=True)
        try:
            _write(bundle, folder)
            write_manifest(folder, bundle.blueprint, bundle.contacts, target)
        except BaseException:
            for path in folder.iterdir():
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            raise
    except FileExistsError:
        raise InputError(
            f"--out {folder} exists, and may hold the only keys to a running network: "
            "choose another folder, or remove it"
        ) from None
    except OSError as error:
        raise InputError(f"--out {folder} cannot be written: {error.strerror}") from None


def _write(bundle: Bundle, folder: Path) -> None:
    for name, text in bundle.private.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write_private(path, text)
        if bundle.owner:
            os.chown(path, *bundle.owner)
    for name, text in bundle.public.items():
        path = folder / name
        path.write_text(text, encoding="utf-8")
        path.chmod(0o755 if text.startswith("#!") else 0o644)
