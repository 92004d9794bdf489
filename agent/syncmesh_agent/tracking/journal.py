"""What went wrong while sensing: counted, logged once, and shown for as long as it lasts."""

import logging
from collections import Counter

_log = logging.getLogger("syncmesh_agent.sensing")


class Journal:
    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()
        self.problems: dict[str, str] = {}
        """By the thing that has the problem."""
        self.last: dict[str, str] = {}
        """The latest event of each kind, in words."""
        self._lasting: set[str] = set()

    def event(self, kind: str, text: str | None = None) -> None:
        """Count something. Only the 1st, 2nd, 4th, 8th.. is logged, so no flood fills a disk."""
        self.counters[kind] += 1
        count = self.counters[kind]
        if text:
            self.last[kind] = text
            if count.bit_count() == 1:
                _log.warning("%s%s", text, f" ({count} so far)" if count > 1 else "")

    def problem(self, subject: str, kind: str, text: str) -> None:
        """Note a lasting condition, until `mended`."""
        if self.problems.get(subject) != text:
            self.problems[subject] = text
            self._lasting.add(kind)
            self.event(kind, f"{subject}: {text}")

    def mended(self, subject: str) -> None:
        if self.problems.pop(subject, None):
            _log.info("%s: working again", subject)

    def record(self) -> dict[str, object]:
        """For a launcher: the latest event of each kind, and the kinds that can be mended."""
        return {"events": dict(self.last), "lasting": sorted(self._lasting)}
