"""What the root tells the network to do when a period ends."""

from typing import NamedTuple, TypeAlias


class Begin(NamedTuple):
    """The tree is complete."""

    depth: int
    first_round: int
    """Of the first period."""


class Mix(NamedTuple):
    """Carry on. A method that keeps its last two iterates moves towards them by these shares."""

    newer: float = 0.0
    older: float = 0.0


class Retreat(NamedTuple):
    """Go back to the last good period, and take this share of its step."""

    share: float


class Explore(NamedTuple):
    """Remember the present values, and look for another start."""

    relaxation: int = 0
    """Which of the space's relaxations to solve, if it has any."""


class Refine(NamedTuple):
    """Begin the maximum-likelihood iteration afresh, with a new robust loss if `unit` is not 0."""

    huber_share: float = 0.0
    unit: float = 0.0


class Restore(NamedTuple):
    """Begin it afresh from the remembered values."""


class Nudge(NamedTuple):
    """Turn each free angle by up to this much, and begin it afresh."""

    angle: float


class Vote(NamedTuple):
    """Begin it afresh under Cauchy's loss, with this much noise added to every row's."""

    noise: float


class SetAside(NamedTuple):
    """Keep the rows that are now rejected out of the next solve's tree."""


Afresh: TypeAlias = Refine | Restore | Nudge | Vote
Instruction: TypeAlias = Begin | Mix | Retreat | Explore | Afresh | SetAside


class Order(NamedTuple):
    instruction: Instruction
    shift: list[float]
    """Puts the estimates shown while solving in the right gauge."""
