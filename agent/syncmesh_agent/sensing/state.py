"""The tracker's last fix on disk, so that a restarted agent has an offset at once."""

import json
import math
import os
from dataclasses import astuple
from pathlib import Path

from syncmesh_agent.protocol.setup import NodeSetup
from syncmesh_agent.sensing.clock import Clock, boot_id
from syncmesh_agent.sensing.config import SensingError
from syncmesh_agent.sensing.tracker import Course, Fix

STATE_FORMAT = 1
_MOST_BYTES = 1 << 16


class StateFile:
    def __init__(self, path: Path, setup: NodeSetup, clock: Clock) -> None:
        self.path, self._setup, self._clock = path, setup, clock
        self._valid_for = {
            "space": setup.space.name,
            "clock": clock.name,
            # A clock starts afresh at boot, from a battery clock that may be a second out.
            "boot": boot_id() if setup.space.clock else "",
        }

    def load(self) -> tuple[Fix, float] | None:
        """The saved fix, and by how much the clock has been set since; None if there is none.

        Raises SensingError for a file that must not be overwritten.
        """
        where = f"sensing.state_file: {self.path}"
        try:
            with self.path.open("rb") as file:
                saved = json.loads(file.read(_MOST_BYTES))
            if saved["format"] > STATE_FORMAT:
                raise SensingError(f"{where} has format {saved['format']}: upgrade syncmesh")
            if saved["id"] != self._setup.id:
                raise SensingError(f"{where} belongs to the node {saved['id']!r}")
            if saved["valid_for"] != self._valid_for:
                return None
            courses = tuple(Course(*map(_finite, course)) for course in saved["courses"])
            if len(courses) != self._setup.space.measured:
                raise ValueError
            fix = Fix(_finite(saved["time"]), courses, str(saved["root"]), int(saved["epoch"]))
            moved = self._clock.origin() - int(saved["origin"]) if self._valid_for["boot"] else 0
        except FileNotFoundError:
            if not self.path.parent.is_dir():
                raise SensingError(f"{where}: there is no such folder") from None
            return None
        except SensingError:
            raise
        except OSError as error:
            raise SensingError(f"{where} cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise SensingError(f"{where} is not a state file: move it away") from None
        return fix, moved / 1e9

    def encode(self, fix: Fix) -> bytes:
        saved = {
            "format": STATE_FORMAT,
            "id": self._setup.id,
            "valid_for": self._valid_for,
            "origin": self._clock.origin(),
            "time": fix.time,
            "courses": [astuple(course) for course in fix.courses],
            "root": fix.root,
            "epoch": fix.epoch,
        }
        return json.dumps(saved).encode()

    def write(self, content: bytes) -> None:
        """A crash or a power cut leaves the old file or the new one. This blocks."""
        draft = self.path.with_name(f".{self.path.name}.tmp")
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError
    return number
