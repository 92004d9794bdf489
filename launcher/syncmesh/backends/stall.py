"""Why a run is making no progress, in words. No I/O and no clock."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice

from syncmesh_agent.protocol.node_report import NodeReport

_PATIENCE = 3.0
_NAMED = 3


class Stall:
    """Progress is a node that finishes, or an error that falls."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._ready = 0
        self._error = math.inf
        self._rounds = self._epoch = 0

    def looms(self, now: float) -> bool:
        """It is time to fetch the reports that an explanation needs."""
        return self._since is not None and now - self._since > _PATIENCE - 1

    def update(self, now: float, ready: int, error: float | None, rounds: int, epoch: int) -> None:
        better = error is not None and error < 0.99 * self._error
        if self._since is None or better or ready > self._ready:
            self._since, self._rounds, self._epoch = now, rounds, epoch
            self._error = error if error is not None and better else self._error
            self._ready = max(self._ready, ready)

    def explain(
        self, now: float, reports: Mapping[str, NodeReport], rounds: int, epoch: int
    ) -> str | None:
        if self._since is None or now - self._since < _PATIENCE:
            return None
        reasons = [
            f"{reason} {_some(found)}"
            for reason, found in (
                ("no answer on", _pairs((r.id, p) for r in reports.values() for p in r.awaited)),
                ("still greeting on", _missing(reports, "joining", "silent", "one_way")),
                ("measuring the delivery of", _missing(reports, None, "on_trial")),
                ("waiting out the probation of", _missing(reports, None, "probation")),
            )
            if found
        ]
        if epoch > self._epoch + 1:
            reasons.append(f"changing links restarted the solve {epoch - self._epoch} times")
        solving = any(report.state == "solving" for report in reports.values())
        if not reasons and solving and math.isfinite(self._error) and rounds > self._rounds:
            reasons.append(f"the error has not fallen in {rounds - self._rounds:,} rounds")
        if not reasons and solving and rounds == self._rounds:
            reasons.append("the links are slow")
        return (
            f"no progress for {now - self._since:.0f} s: {'; '.join(reasons)}" if reasons else None
        )


def _missing(reports: Mapping[str, NodeReport], state: str | None, *reasons: str) -> list[str]:
    return _pairs(
        (report.id, peer)
        for report in reports.values()
        if state in (None, report.state)
        for peer, why in report.missing.items()
        if why in reasons
    )


def _pairs(links: Iterable[tuple[str, str]]) -> list[str]:
    return list(dict.fromkeys(" - ".join(sorted(ends)) for ends in links))


def _some(links: list[str]) -> str:
    rest = len(links) - _NAMED
    return ", ".join(islice(links, _NAMED)) + (f" and {rest:,} more links" if rest > 0 else "")
