"""What the solver asks of a method. This class is public: docs/own-methods.md shows its use."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

from syncmesh_agent.solver.census import PRODUCTS
from syncmesh_agent.solver.circuit import Circuit
from syncmesh_agent.solver.frames import BadFrame
from syncmesh_agent.solver.orders import Afresh, Instruction
from syncmesh_agent.solver.search import Search
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.algebra import Matrix, Vector
from syncmesh_agent.spaces.space import Point, Space


class Site(NamedTuple):
    """Where a method runs."""

    space: Space
    settings: Settings
    circuit: Circuit
    base: Point
    bases: Sequence[Point]
    """The neighbours'."""
    root: bool
    pinned: bool


class Method:
    """One node's iteration in one solve. Subclass it, and write `step`.

    A class attribute that is a number is an option, which `--method-option NAME=VALUE` sets.
    """

    starts_level: ClassVar[bool] = False
    """On a line, start all nodes equal, and not from the sums along the tree."""
    side_data: Sequence[float] | None = None
    """Numbers to send with this node's next value."""

    # What follows, down to `step`, and the methods after it, serve the built-in methods.
    accepts: ClassVar[frozenset[str]] = frozenset({"robust", "schedule"})
    """Of the settings that only some methods heed."""
    maximum_likelihood: ClassVar[bool] = True
    """Its fixed point is the ML answer, so the distance to that can stop it."""
    rests: ClassVar[bool] = False
    """With a local stop, a node whose step is small stands still."""
    relinearises: ClassVar[bool] = True
    """Every round, and not once a period."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.zero = site.circuit.algebra.zero
        self.heard: list[Sequence[float] | None] = [None] * len(site.bases)
        """By link, the latest side data of the neighbour."""
        self.period = 0
        """Rounds in a period. None are counted on the async schedule."""
        for name, value in site.settings.method_options.items():
            # A whole number stays one, to count with. A default such as 0 must not truncate 0.9.
            cast = type(getattr(self, name))(value)
            setattr(self, name, cast if cast == value else value)

    @classmethod
    def options(cls) -> dict[str, float]:
        """With their defaults."""
        own = (name for name in dir(cls) if not (name.startswith("_") or hasattr(Method, name)))
        return {name: value for name in own if isinstance(value := getattr(cls, name), int | float)}

    @classmethod
    def needs(cls, space: Space) -> str | None:
        """What the method is for, if not for this space."""
        return None

    @classmethod
    def adjust(cls, settings: Settings) -> Settings:
        """The settings that the user's stand for."""
        return settings

    @property
    def weights(self) -> list[Matrix]:
        """By link."""
        return self.site.circuit.weights

    def jacobi_step(self, current: Vector) -> Vector:
        """The move that would zero this current if the neighbours stood still."""
        return self.site.circuit.step(current)

    def start(self) -> None:
        """Set up any state. Called again whenever the iteration begins afresh."""

    def step(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        """This round's move. `current` is the gradient of the log-likelihood at this node."""
        raise NotImplementedError(f"{type(self).__name__} needs a step method")

    def warm_up(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        """The move in a round before the first period."""
        return self.zero

    def step_size(self, move: Vector, current: Vector) -> float:
        """What a local stop compares with the tolerance."""
        return self.site.space.algebra.size(self.site.circuit.step(current))

    def begin_period(
        self, own: Vector, neighbours: Sequence[Vector], current: Vector
    ) -> list[float]:
        """Terms of the inner products that the root is to sum."""
        return [0] * PRODUCTS

    def obey(self, instruction: Instruction, own: Vector) -> Vector:
        """End a period as the root says. Returns this node's value."""
        if isinstance(instruction, Afresh):
            self.start()
        return own

    def plan(self, search: Search) -> Iterator[Instruction]:
        """At the root: how each period ends, until a start has been found."""
        return iter(())


def is_certified(settings: Settings, method: type[Method]) -> bool:
    return settings.stop == "certified" and method.maximum_likelihood


def side_data_of(heard: Sequence[Sequence[float] | None], size: int) -> list[Sequence[float]]:
    """Every neighbour's, which must have this many numbers."""
    sound = [numbers for numbers in heard if numbers and len(numbers) == size]
    if len(sound) < len(heard):
        link = next(link for link, numbers in enumerate(heard) if len(numbers or ()) != size)
        raise BadFrame(link, "side data of the wrong length")
    return sound
