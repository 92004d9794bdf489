"""The folder that `--run-dir` names: logs, node configurations, `nodes.json` and the manifest."""

import fcntl
import json
import os
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path

from syncmesh.backends.attach import Attachment
from syncmesh.backends.launch.blueprint import Blueprint, Document, file_names
from syncmesh.backends.live.sensing_plan import node_files
from syncmesh.backends.manifest import (
    MANIFEST_NAME,
    OPERATOR_KEY_NAME,
    Contact,
    read_manifest,
    write_manifest,
)
from syncmesh.errors import InputError
from syncmesh.files import write_atomically
from syncmesh_agent.transport.keys import write_private

_LISTING = "nodes.json"


class RunFolder:
    def __init__(self, path: Path, ids: Iterable[str], backend: str) -> None:
        self.detached = False
        self._path = path.absolute()
        self._names = file_names(ids)
        self._backend = backend

    def log_path(self, node: str, folder: str | None = None) -> str:
        return f"{folder or self._path / 'logs'}/{self._names[node]}.log"

    def live_files(self, node: str) -> dict[str, str]:
        return node_files(str(self._path / "nodes" / self._names[node]))

    def log(self, node: str, line: str) -> None:
        # A full disk is no reason to abandon the run.
        with suppress(OSError), open(self.log_path(node), "a", encoding="utf-8") as file:
            print(line, file=file)

    def write_config(self, node: str, config: Document) -> None:
        path = self.config_path(node)
        path.unlink(missing_ok=True)
        write_private(path, json.dumps(config, indent=2) + "\n")

    def publish(
        self, blueprint: Blueprint, contacts: Mapping[str, Contact], listing: Mapping[str, object]
    ) -> None:
        """`nodes.json` comes last: scripts take it as the sign that all is ready."""
        write_manifest(self._path, blueprint, contacts, self._backend)
        write_atomically(self._path / _LISTING, json.dumps(listing, indent=2) + "\n")

    def clear(self) -> None:
        """Remove the files of these nodes, and no others."""
        for node in self._names:
            live_files = self.live_files(node)
            older_stream = f"{live_files['stream']}.1"
            self.config_path(node).unlink(missing_ok=True)
            for file in self.log_path(node), older_stream, *live_files.values():
                Path(file).unlink(missing_ok=True)

    def config_path(self, node: str) -> Path:
        return self._path / "nodes" / f"{self._names[node]}.json"


@asynccontextmanager
async def open_run_folder(path: Path, ids: Iterable[str], backend: str) -> AsyncIterator[RunFolder]:
    """Take a folder for one run, in place of an earlier run that has ended."""
    folder = RunFolder(path, ids, backend)
    with ExitStack() as stack:
        try:
            stack.callback(os.close, _lock(path))
            await _check_vacant(path)
            _clear(path, folder)
        except BlockingIOError:
            raise InputError(f"--run-dir {path} is in use by another run") from None
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"--run-dir {error.filename or path}: {cause}") from None
        try:
            yield folder
        finally:
            if not folder.detached:
                forget_network(path)


def has_ended(path: Path) -> bool:
    return (path / _LISTING).exists() and not (path / MANIFEST_NAME).exists()


def forget_network(path: Path) -> None:
    """The agents have ended, so there is nothing left to reach."""
    for name in (MANIFEST_NAME, OPERATOR_KEY_NAME):
        (path / name).unlink(missing_ok=True)


def _lock(path: Path) -> int:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise
    except OSError:
        pass  # Some network file systems have no locks on folders.
    return descriptor


async def _check_vacant(path: Path) -> None:
    """Overwriting a manifest would lose the only way to reach its agents."""
    if not (path / MANIFEST_NAME).exists():
        if (path / OPERATOR_KEY_NAME).exists():
            raise InputError(f"--run-dir {path} has an {OPERATOR_KEY_NAME}: choose another folder")
        return
    manifest = read_manifest(path)
    if manifest.is_deployment:
        raise InputError(f"--run-dir {path} holds a deployment: choose another folder")
    with Attachment(manifest) as network:
        if network.running_here() or (await network.ask_all("ping")).replies:
            raise InputError(
                f"a network is still running from {path}: stop it with `syncmesh down --run-dir "
                f"{path}`, or choose another --run-dir"
            )


def _clear(path: Path, folder: RunFolder) -> None:
    listing = path / _LISTING
    if listing.exists():
        try:
            earlier = [node for node, at in json.loads(listing.read_bytes()).items() if at["pid"]]
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{listing} is not from syncmesh: choose another --run-dir") from None
        RunFolder(path, earlier, "").clear()
        listing.unlink()
    forget_network(path)
    for name in ("nodes", "logs"):
        (path / name).mkdir(mode=0o700, exist_ok=True)
    folder.clear()
