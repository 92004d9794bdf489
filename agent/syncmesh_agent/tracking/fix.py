"""A node's offset from the network, with whose time that is and how it came here."""

import math
from enum import IntEnum
from typing import NamedTuple

from syncmesh_agent.tracking.course import Course, Difference


class Rank(NamedTuple):
    """The least leads, as in a solve's election."""

    free: bool
    priority: int
    id: str


class Grade(IntEnum):
    ANCHORED = 0
    """The reference, or a fixed node, gives the time."""
    HELD = 1
    """A stand-in extrapolates the reference's time."""
    PROVISIONAL = 2
    """The reference was never heard, so the time is some other node's clock."""


class Lineage(NamedTuple):
    """Where a time comes from. Of those that are alive, every node follows the least."""

    grade: Grade
    reference: Rank
    """Whose clock it is, or was."""
    root: Rank
    """Who leads now."""


class Fix(NamedTuple):
    time: float
    """By this node's clock, in seconds."""
    courses: tuple[Course, ...]
    lineage: Lineage
    origin: float
    """When this news left the root, by this node's clock."""
    lapse: float
    """How long the root may be silent before it is given up."""
    bound: float = math.inf
    """The most that a clock's offset can be wrong."""
    wander: float = 0.0
    anchor: int = 0
    """A hash of the fixed node at which the path begins."""

    def at(self, time: float) -> "Fix":
        seconds, wander = time - self.time, self.wander
        courses = tuple(course.after(seconds, wander) for course in self.courses)
        # A root that is its own reference has no error to grow.
        growth = courses[0].dispersion(seconds) if wander or self.bound else 0.0
        return Fix(time, courses, self[2], self[3], self[4], self.bound + growth, wander, self[7])

    @property
    def variance(self) -> float:
        return sum(course.variance for course in self.courses)

    def across(self, link: Difference, *, clock: bool) -> "Fix":
        """A neighbour's fix as this node's. `link` is of the same moment, by this node's clock."""
        hidden = link.asymmetry**2
        courses = tuple(
            Course(
                far.value + near.value,
                (far.rate * (1 - near.rate) if clock else far.rate) + near.rate,
                far.variance + near.variance + hidden,
                far.covariance + near.covariance,
                far.rate_variance + near.rate_variance,
            )
            for far, near in zip(self.courses, link.courses, strict=True)
        )
        return Fix(
            link.time,
            courses,
            self.lineage,
            link.time - (self.time - self.origin),
            self.lapse,
            self.bound + link.bound,
            max(self.wander, link.wander),
            self.anchor,
        )


class Dispute(NamedTuple):
    """A reference contradicts the rest. Every node passes this on, so that all know."""

    origin: float
    """When it was last seen, by this node's clock."""
    size: float
    widens: bool
    """True between fixed nodes, of which either may be right. False for one on probation."""


class Saved(NamedTuple):
    """What outlasts a restart."""

    fix: Fix
    epoch: int
    steady_lead: float = 0.0
    clock_set: float = 0.0
    """By how much the node's clock has been set since."""
