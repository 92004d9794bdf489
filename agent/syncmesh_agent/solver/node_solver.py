"""One node's part in one solve, whatever the schedule. A schedule adds `step` and `sampled`."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.census_taker import CensusTaker
from syncmesh_agent.solver.circuit import Circuit
from syncmesh_agent.solver.estimate import NodeEstimate, Trajectory
from syncmesh_agent.solver.frames import BadFrame, Frame, Parts, Payload, Status, Verdict
from syncmesh_agent.solver.mean import shift_to_zero_mean
from syncmesh_agent.solver.method import Method, Site, is_certified
from syncmesh_agent.solver.orders import Nudge, Order, SetAside
from syncmesh_agent.solver.outliers import discount_outliers
from syncmesh_agent.solver.problem import LocalProblem
from syncmesh_agent.solver.search import Plan, Search
from syncmesh_agent.solver.stopping import StoppingRule
from syncmesh_agent.solver.tree import Tree
from syncmesh_agent.solver.weighing import Weighing
from syncmesh_agent.spaces.algebra import LARGEST_VALUE, Vector


class NodeSolver(ABC):
    method: Method
    census_taker: CensusTaker
    weighing: Weighing
    """These exist once the node is surrounded."""

    def __init__(self, problem: LocalProblem) -> None:
        self.problem = problem
        self.setup = setup = problem.setup
        self.settings = setup.settings
        self.algebra = algebra = setup.space.algebra
        self.linear = setup.space.linear and not setup.settings.robust
        self.certified = is_certified(setup.settings, problem.method)
        self.tree = Tree(problem)
        self.round = 1
        """The round of the latest frames sent. The first swapped live measurements."""
        self.value = algebra.vector(self.tree.claim.start)
        self.others = [algebra.zero] * len(problem.rows)
        self.shift = algebra.zero
        self.rejected: list[frozenset[int]] | None = None
        """By link, the rows that the root has had set aside for the next solve."""
        self.depth = 0
        """Of the whole tree, once the schedule has learned it."""
        self.pinned = False
        self.surrounded = False
        self.children: list[int] = []
        self.circuit = Circuit(algebra, setup.space.linearise, ())
        self.search: Search | None = None
        """At the root, once the tree is complete."""
        self.verdict: Verdict | None = None
        self.trajectory = Trajectory() if setup.history else None
        self.pending: list[Parts] = [{} for _ in problem.rows]
        """To go out with each link's next frame."""
        self.reports: dict[int, Census] = {}
        """Children's censuses that wait for their siblings'."""
        self._start_census: Census | None = None
        # A hopeless claim would only be passed on and then overturned, unless it says "fixed".
        if setup.fixed is not None or not problem.outranked:
            self._announce_claim()

    @abstractmethod
    def step(self, frames: Sequence[Frame | None]) -> list[Payload | None]:
        """Take one frame or none from each link, and say what to send on each."""

    @abstractmethod
    def sampled(self, sample: int) -> tuple[Vector, Sequence[Vector] | None] | None:
        """This node's value in a recent round and, if it kept them, its neighbours'."""

    def on_surrounded(self) -> None:  # noqa: B027
        """The links are restated, so the node can move."""

    # The election.

    def elect(self, frames: Iterable[tuple[int, Frame]]) -> Census | None:
        """At the winning root, returns the tree start's census."""
        algebra, claims = self.algebra, {}
        for link, frame in frames:
            parts = frame.parts or {}
            if claim := parts.get("claim"):
                claims[link] = claim
                self.others[link] = algebra.vector(claim.start)
                self.reports.pop(link, None)
            if frame.value is not None:
                self.others[link] = algebra.from_wire(frame.value)
            if "census" in parts:
                self.reports[link] = parts["census"]
        joined = self.tree.hear(claims)
        if joined:
            self.surrounded, self._start_census = False, None
            self.value = algebra.vector(self.tree.claim.start)
            # A lone fixed node floats like the rest, which converges faster, and the result is
            # shifted back. A fixed node that is not the root knows that it is not alone.
            self.pinned = self.tree.claim.fixed
            self.trajectory = self.trajectory and Trajectory()
            self._announce_claim()
        if (claims or joined) and not self.surrounded and self.tree.surrounded():
            self._restate()
        if self._start_census is None or any(link not in self.reports for link in self.children):
            return None
        census, self._start_census = self._start_census, None
        return self.pass_up(census)

    def _announce_claim(self) -> None:
        self.pending = [{"claim": self.tree.claim_for(at)} for at in range(len(self.pending))]

    def _restate(self) -> None:
        tree, root = self.tree, self.tree.parent is None
        self.surrounded = True
        self.children = tree.children()
        self.circuit = tree.circuit()
        if not root and (prior := tree.prior()):
            self.circuit.ground(prior)
        self.weighing = Weighing(self.problem, tree)
        self.census_taker = CensusTaker(self.problem, tree.claim, self.circuit, self.weighing)
        census = self.take_census(self.value, self._starts())
        summary = self.weighing.summary(self.circuit.costs)
        self._start_census = census._replace(products=[*summary, *census.products[len(summary) :]])
        bases = [claim.base for claim in tree.claims]
        space, base = self.setup.space, tree.claim.base
        site = Site(space, self.settings, self.circuit, base, bases, root, self.pinned)
        self.method = self.problem.method(site)
        self.on_surrounded()

    def _starts(self) -> list[Vector]:
        return [self.algebra.vector(claim.start) for claim in self.tree.claims]

    def lead(self, census: Census, calm: int) -> None:
        """At the root, once the tree is complete. May end the solve with the tree start."""
        settings, space = self.settings, self.setup.space
        start = self.algebra.vector(self.tree.claim.start)
        if census.fixed > 1 and (prior := self.tree.prior()):
            self.circuit.ground(prior)
            self.circuit.linearise(start, self._starts(), self.weighing.losses)
            census = self.census_taker.drain(census, pinned=False)
        elif census.fixed > 1:
            self.pinned, self.value = True, start
        stopping = StoppingRule(settings, space, census, certified=self.certified, calm=calm)
        plans: list[Callable[[Search], Plan]] = [self.method.plan]
        plans += [Search.leave_half_turns] if self.method.maximum_likelihood else []
        plans += [discount_outliers] if settings.robust else []
        self.search = Search(settings, space, stopping, plans)
        status = stopping.judge(0, census.energy) if self.certified else None
        if status is not None:
            self.conclude(self.search, status, 0, start, census.mean_terms)

    # The census.

    def take_census(self, own: Vector, others: Sequence[Vector]) -> Census:
        return self.census_taker.take(own, others, self.pinned)

    def pass_up(self, census: Census) -> Census | None:
        """Add the children's censuses and queue the sum for the parent; the root returns it."""
        for link in self.children:
            if link not in self.reports:
                raise BadFrame(link, "no census where one was due")
            census = census.merged(self.reports.pop(link))
        census = self.census_taker.drain(census, self.pinned)
        if self.tree.parent is None:
            return census
        self.pending[self.tree.parent]["census"] = census
        return None

    # The iteration.

    def current(self, own: Vector, others: Sequence[Vector]) -> Vector:
        return self.algebra.zero if self.pinned else self.circuit.current(own, others)

    def move(self, own: Vector, others: Sequence[Vector], current: Vector) -> Vector:
        if self.pinned:
            return self.algebra.zero
        move: Vector | None = self.method.step(own, others, current)
        if move is None:
            raise TypeError(f"{type(self.method).__name__}.step returned None, and not a move")
        return move

    def obey(self, order: Order) -> None:
        instruction, space = order.instruction, self.setup.space
        self.shift = self.algebra.vector(order.shift)
        self.weighing.obey(instruction)
        if isinstance(instruction, SetAside):
            self.rejected = self.weighing.rejected(self.census_taker.trust)
        elif isinstance(instruction, Nudge) and not self.pinned:
            chance, most = random.Random(self.setup.id), instruction.angle
            turns = [chance.uniform(-most, most) if axis.angular else 0.0 for axis in space.tangent]
            self.value = self.value + self.algebra.vector(turns)
        value = self.method.obey(instruction, self.value)
        self.value = self.value if self.pinned else value

    def end_round(self) -> None:
        self.round += 1
        if not self.algebra.size(self.value) < LARGEST_VALUE:
            raise OverflowError("the iteration has diverged")
        if self.trajectory:
            unshifted = NodeEstimate(self.setup, self.tree.claim, self.value, self.algebra.zero)
            self.trajectory.add(self.round, unshifted)

    # The end.

    def gauge_shift(self, search: Search, own: Vector, sums: Sequence[float]) -> list[float]:
        """At the root: the shift that puts one round's values in the network's gauge."""
        claim, algebra = self.tree.claim, self.algebra
        if self.settings.zero_mean and claim.free:
            return shift_to_zero_mean(self.setup, sums, search.census.nodes)
        wanted = own if search.census.fixed > 1 else algebra.vector(claim.start)
        return algebra.floats(self.setup.space.shift_between(claim.base, own, wanted))

    def conclude(
        self, search: Search, status: Status, sample: int, own: Vector, sums: Sequence[float]
    ) -> None:
        """At the root: end the solve with the values of round `sample`."""
        self.verdict = Verdict(
            status,
            sample,
            self.gauge_shift(search, own, sums),
            search.stopping.error_bound,
            None if self.settings.scale_known else search.stopping.noise_scale,
            bool(search.census.degraded),
        )

    def finish(self, verdict: Verdict, link: int) -> None:
        """Go back to the values that the verdict, which came by this link, is about."""
        if verdict.sample is not None:
            start = self.algebra.vector(self.tree.claim.start), self._starts()
            found = self.sampled(verdict.sample) if verdict.sample else start
            if not (found and self.surrounded):
                raise BadFrame(link, "a verdict on a round that this node does not hold")
            self.value, self.others = found[0], list(found[1] or self.others)
        if verdict.shift is not None:
            self.shift = self.algebra.vector(verdict.shift)
        self.verdict = verdict

    def estimate(self) -> NodeEstimate:
        return NodeEstimate(self.setup, self.tree.claim, self.value, self.shift)

    def trust(self) -> list[list[float]]:
        """By link and measurement, the share of the weight that a robust answer used."""
        return self.census_taker.trust if self.settings.robust and self.surrounded else []

    def residuals(self) -> list[Vector] | None:
        """By link, for the next epoch to resume from."""
        if not (self.surrounded and self.algebra.size(self.value) < LARGEST_VALUE):
            return None
        return [
            self.setup.space.residual(terms, self.value, other)
            for terms, other in zip(self.circuit.links, self.others, strict=True)
        ]
