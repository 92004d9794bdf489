"""How much of what is sent on a link arrives, and whether that is enough to solve over it.

Of n signals sent, k arrived. By Chernoff's bound, a link that truly delivers the share p shows a
count this far from p with a probability under exp(-evidence), where

    evidence = n KL(k / n || p).

A link is *weak* once the evidence says that it delivers under 30%, and *usable* once it says
over 15%. So a link of 30% is kept, and one between the two stays as it was first judged.
"""

import math
from dataclasses import dataclass
from typing import Literal

Grade = Literal["unknown", "usable", "weak"]

_ENOUGH, _TOO_LITTLE = 0.3, 0.15
_PROOF = 12.0
# Taking a weak link on is soon put right, so it needs less evidence than leaving a good one out.
_LIKELY = 4.0
_REMEMBERED = 400
_OVERTAKING = 5
_RECENT = 24
_RECENT_MASK = (1 << _RECENT) - 1


@dataclass(slots=True)
class Delivery:
    """Counts a neighbour's numbered signals, or a neighbour's answers to ours."""

    legs: int = 1
    """2 if the count is of round trips, as it is for a neighbour that numbers nothing."""
    grade: Grade = "unknown"
    lost: float = 0.0
    """Without the latest few that are missing, which may only have been overtaken."""
    _sent: float = 0.0
    _arrived: float = 0.0
    _outage: float = 0.0
    """The longest run of losses. One such run says that the link was cut, not that it is weak."""
    _excused: float = 0.0
    """Losses that count in the measured share, but not against the link: it may have been cut."""
    _newest: int | None = None
    _last: int = 0
    _recent: int = 0
    """A bit for each of the latest numbers, set if it arrived."""

    @property
    def lossy(self) -> bool:
        return self.lost > 0

    @property
    def gappy(self) -> bool:
        """Weaker than `lossy`: some signal is missing, if only for now."""
        return self._arrived < self._sent + self._excused

    def share(self, missed: float = 0.0) -> float:
        """The measured delivery in one direction, if so many were missed since the last signal."""
        return float(
            (self._arrived / (self._sent + self._excused + missed or 1)) ** (1 / self.legs)
        )

    @property
    def cautious_share(self) -> float:
        """The same, as if the next signal were lost."""
        arrived = max(self._arrived, 1)
        return float((arrived / (arrived + self.lost + 1)) ** (1 / self.legs))

    def interrupt(self) -> None:
        """What is missing up to the next signal is not the link's fault."""
        self._newest = None

    def add(self, number: int) -> bool:
        """A signal has arrived. True if it is the newest so far."""
        step = 1 if self._newest is None else number - self._newest
        if self._newest is None and self.grade != "usable":
            self._excused += max(0, number - self._last - 1)
        if step > 0:
            self._newest = self._last = number
            self._sent += step
            self._recent = (self._recent << min(step, _RECENT) | 1) & _RECENT_MASK
            self._outage = max(self._outage, step - 1)
        elif -step < min(_RECENT, self._sent) and not self._recent >> -step & 1:
            self._recent |= 1 << -step
        else:
            return False
        self._arrived = min(self._arrived + 1, self._sent)
        self._judge()
        if self._sent > _REMEMBERED:
            kept = _REMEMBERED / self._sent
            self._sent, self._arrived = _REMEMBERED, self._arrived * kept
            self._outage, self._excused = self._outage * kept, self._excused * kept
        latest = min(_OVERTAKING, int(self._sent))
        overtaken = latest - (self._recent & (1 << latest) - 1).bit_count()
        self.lost = self._sent - self._arrived - overtaken
        return step > 0

    def _judge(self) -> None:
        recent = self._recent.bit_count()
        if recent >= _RECENT / 2 and self._arrived < self._sent / 4:
            # The link has mended, and its long record would hide that for minutes.
            self._sent, self._arrived, self._outage, self.grade = _RECENT, recent, 0.0, "unknown"
        arrived = self._arrived
        tried = self._sent - self._outage
        if arrived < tried and _evidence(arrived, tried, _ENOUGH**self.legs) < -_PROOF:
            self.grade = "weak"
        elif self.grade != "usable":
            needed = _PROOF if self.grade == "weak" else _LIKELY
            if _evidence(arrived, self._sent, _TOO_LITTLE**self.legs) > needed:
                self.grade, self._excused = "usable", 0.0


def _evidence(arrived: float, sent: float, share: float) -> float:
    """That the true share is above this one; negative for below."""
    if sent <= 0:
        return 0.0
    expected, missed = sent * share, sent - arrived
    divergence = arrived * math.log(arrived / expected) if arrived > 0 else 0.0
    if missed > 0:
        divergence += missed * math.log(missed / (sent * (1 - share)))
    return math.copysign(divergence, arrived - expected)
