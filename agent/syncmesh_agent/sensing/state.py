"""The tracker's last fix on disk, so that a restarted agent has an offset at once."""

import json
import math
from pathlib import Path
from typing import Any

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.sensing.clock import Clock, boot_id
from syncmesh_agent.sensing.flat_chart import Chart
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.tracking.candidacy import NOBODY
from syncmesh_agent.tracking.course import CRYSTAL_WANDER, Course
from syncmesh_agent.tracking.fix import Fix, Grade, Lineage, Rank, Saved

STATE_FORMAT = 1
_MOST_BYTES = 1 << 16


class StateFile:
    def __init__(self, path: Path, setup: NodeSetup, clock: Clock) -> None:
        self.path, self._setup, self._clock = path, Chart.of(setup).setup, clock
        self.was_reference = False
        """Whether the loaded file says that this node, as it is configured, gave the time."""
        self._valid_for = {
            "space": setup.space.name,
            "clock": clock.name,
            # A clock starts afresh at boot, from a battery clock that may be a second out.
            "boot": boot_id() if setup.space.timed else "",
        }

    def load(self) -> Saved | None:
        """None if there is no file, or none that still holds.

        Raises ConfigError for a file that must not be overwritten.
        """
        where = f"sensing.state_file: {self.path}"
        try:
            with self.path.open("rb") as file:
                saved = json.loads(file.read(_MOST_BYTES))
            if saved["format"] > STATE_FORMAT:
                raise ConfigError(f"{where} has format {saved['format']}: upgrade syncmesh")
            if saved["id"] != self._setup.id:
                raise ConfigError(f"{where} belongs to the node {saved['id']!r}")
            self.was_reference = self._was_reference(saved)
            if saved["valid_for"] != self._valid_for:
                return None
            fix, epoch = self._fix(saved), int(saved["epoch"])
            lead = _finite(saved.get("steady_lead", 0.0))
            moved = self._clock.origin() - int(saved["origin"]) if self._valid_for["boot"] else 0
        except FileNotFoundError:
            if not self.path.parent.is_dir():
                raise ConfigError(f"{where}: there is no such folder") from None
            return None
        except ConfigError:
            raise
        except OSError as error:
            raise ConfigError(f"{where} cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise ConfigError(f"{where} is not a state file: move it away") from None
        return Saved(fix, epoch, lead, moved / 1e9) if self._still_holds(saved, fix) else None

    def _fix(self, saved: dict[str, Any]) -> Fix:
        """The keys after `epoch` may be missing, as they are in the first release's files."""
        space, time = self._setup.space, _finite(saved["time"])
        courses = tuple(Course(*map(_finite, course)) for course in saved["courses"])
        if len(courses) != space.measured or any(min(one[2], one[4]) < 0 for one in courses):
            raise ValueError
        lineage = Lineage(
            Grade.PROVISIONAL if saved.get("provisional") else Grade.HELD,
            Rank(True, NOBODY, str(saved.get("reference", ""))),
            Rank(True, NOBODY, str(saved["root"])),
        )
        bound = math.inf if saved.get("bound") is None else abs(_finite(saved["bound"]))
        wander = abs(_finite(saved.get("wander", CRYSTAL_WANDER * space.timed)))
        return Fix(time, courses, lineage, time, 0.0, bound, wander)

    def _was_reference(self, saved: dict[str, Any]) -> bool:
        """Unlike an offset, this outlasts a reboot. A released launcher gave it priority 1."""
        setup = self._setup
        if "priority" in saved:
            own = saved["reference"] == setup.id and not saved["provisional"]
            return bool(own and saved["priority"] == setup.priority)
        return bool(
            setup.priority == 1 and saved["root"] == setup.id and not saved["courses"][0][0]
        )

    def _still_holds(self, saved: dict[str, Any], fix: Fix) -> bool:
        """A node that has been made the reference is its own clock, whatever it was before."""
        setup = self._setup
        if setup.fixed is not None:
            return not fix.variance and fix.courses[0].value == setup.fixed[0]
        if setup.priority:
            return True
        return bool(saved["priority"] == 0 if "priority" in saved else saved["root"] <= setup.id)

    def encode(self, state: Saved) -> bytes:
        fix = state.fix
        saved = {
            "format": STATE_FORMAT,
            "id": self._setup.id,
            "valid_for": self._valid_for,
            "origin": self._clock.origin(),
            "time": fix.time,
            "courses": fix.courses,
            "root": fix.lineage.root.id,
            "epoch": state.epoch,
            "priority": self._setup.priority,
            "reference": fix.lineage.reference.id,
            "provisional": fix.lineage.grade == Grade.PROVISIONAL,
            "bound": fix.bound if fix.bound < math.inf else None,
            "wander": fix.wander,
            "steady_lead": state.steady_lead,
        }
        return json.dumps(saved).encode()


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError
    return number
