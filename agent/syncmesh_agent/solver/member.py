"""One node's part in one solve, whatever the schedule: its tree, its values and its rule."""

import math
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from syncmesh_agent.methods.rules import Rule, Still
from syncmesh_agent.protocol.messages import (
    Claim,
    Frame,
    Order,
    Part,
    Payload,
    Status,
    Verb,
    Verdict,
)
from syncmesh_agent.solver.census import PRODUCTS, Census
from syncmesh_agent.solver.circuit import Circuit, fit_link
from syncmesh_agent.solver.loss import RobustLoss
from syncmesh_agent.solver.pilot import Pilot
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.solver.tree import Origin, Tree
from syncmesh_agent.spaces.algebra import Vector, algebra_for
from syncmesh_agent.spaces.misclosure import Row
from syncmesh_agent.spaces.shifts import at_time, mean_terms, shift_to_zero_mean

# Squares of anything smaller are finite.
LARGEST_VALUE = 1e150


@dataclass(frozen=True, slots=True)
class Brief:
    """What an epoch starts from. The sequences are by link."""

    setup: NodeSetup
    rows: Sequence[Sequence[Row]]
    residuals: Sequence[Vector | None]
    origin: Origin
    degraded: bool
    outranked: bool
    """A neighbour would make a better root."""
    budget: int
    """The most rounds to take."""


class Member:
    """A schedule subclasses this with `step` and `sampled`."""

    def __init__(self, brief: Brief) -> None:
        self.setup = setup = brief.setup
        self.settings = setup.settings
        self.algebra = algebra_for(setup.space)
        self.linear = not (setup.space.circles or setup.settings.robust)
        self.tree = Tree(setup, brief.rows, brief.origin, brief.residuals)
        self._brief = brief
        self.round = 1
        """The round of the latest frames sent. The first swapped live measurements."""
        self.value = self.algebra.zero
        self.others: list[Vector] = [self.algebra.zero] * len(brief.rows)
        self.shift = self.algebra.zero
        self.loss: RobustLoss | None = None
        self.pinned = False
        self.children: list[int] = []
        self.pilot: Pilot | None = None
        self.verdict: Verdict | None = None
        self.pending: list[dict[str, Any]] = [{} for _ in brief.rows]
        """Parts to go out with each link's next frame."""
        # A hopeless claim would only be passed on and then overturned, unless it says "fixed".
        if setup.fixed is not None or not brief.outranked:
            self._announce_claim()
        self.reports: dict[int, Census] = {}
        """Children's censuses that wait for their siblings'."""
        self.anchored = False
        self.circuit = Circuit(self.algebra, (), None, ())
        self.rule: Rule = Still(self.circuit)
        self._start_census: Census | None = None
        self._trust: list[list[float]] = []

    def step(self, frames: Sequence[Frame | None]) -> list[Payload | None]:
        """Take one frame or none from each link, and say what to send on each."""
        raise NotImplementedError

    def elect(self, frames: Iterable[tuple[int, Frame]]) -> Census | None:
        """Take part in the election. At the winning root, returns the tree start's census."""
        algebra, claims = self.algebra, {}
        for link, frame in frames:
            parts = frame.parts or {}
            claim: Claim | None = parts.get(Part.CLAIM)
            if claim:
                claims[link] = claim
                self.others[link] = algebra.vector(claim.start)
                self.reports.pop(link, None)
            if frame.value is not None:
                self.others[link] = algebra.from_wire(frame.value)
            if Part.CENSUS in parts:
                self.reports[link] = parts[Part.CENSUS]
        joined = self.tree.hear(claims)
        if joined:
            self.anchored, self._start_census = False, None
            self.value = algebra.vector(self.tree.claim.start)
            # A lone fixed node floats like the rest, which converges faster, and the result is
            # shifted back. A fixed node that is not the root knows that it is not alone.
            self.pinned = self.tree.claim.fixed
            self._announce_claim()
        if (claims or joined) and not self.anchored and self.tree.surrounded():
            self._anchor()
        if self._start_census is None or any(link not in self.reports for link in self.children):
            return None
        census, self._start_census = self._start_census, None
        return self.pass_up(census)

    def _announce_claim(self) -> None:
        self.pending = [{Part.CLAIM: self.tree.claim_for(at)} for at in range(len(self.pending))]

    def _anchor(self) -> None:
        self.anchored = True
        self.children = self.tree.children()
        self.circuit = self.tree.circuit()
        self.rule = Still(self.circuit)
        starts = [self.algebra.vector(claim.start) for claim in self.tree.heard if claim]
        self._start_census = self.survey(self.value, starts)
        self.on_anchored()

    def on_anchored(self) -> None:
        """The links are restated, so the node can move."""

    def appoint_pilot(self, census: Census, calm: int) -> Pilot:
        """At the root, once the tree is complete. May end the solve with the tree start."""
        self.pilot = pilot = Pilot(self.settings, self.setup.space, census, calm)
        if census.fixed > 1:
            self.pinned, self.value = True, self.algebra.zero
        status = pilot.judge(0, census.energy) if pilot.certified else None
        if status is not None:
            self.conclude(status, 0, self.algebra.zero, census.mean_terms)
        return pilot

    def current(self, own: Vector, others: Sequence[Vector]) -> Vector:
        return self.algebra.zero if self.pinned else self.circuit.current(own, others)

    def survey(self, own: Vector, others: Sequence[Vector]) -> Census:
        """Linearise at these values, and take this node's own census of them."""
        algebra, circuit, space = self.algebra, self.circuit, self.setup.space
        fit = circuit.linearise(own, others, self.loss)
        self._trust = circuit.trust
        current = self.current(own, others)
        measurements = [row.measurement for rows in self._brief.rows for row in rows]
        diagonals = [row.weight[:: space.measured + 1] for row in measurements]
        kappas = [kappa for diagonal in diagonals for kappa in diagonal[space.reals :]]
        return Census(
            energy=0.0,
            rounding_energy=0.0,
            cost=fit.cost,
            squares=fit.squares,
            clipped=fit.clipped,
            magnitude=sum(
                weight * part * part / 2
                for row, diagonal in zip(measurements, diagonals, strict=True)
                for weight, part in zip(diagonal, row.value, strict=True)
            ),
            nodes=1,
            fixed=int(self.tree.claim.fixed),
            rows=len(measurements) / 2,
            unproved=int(not (self.pinned or circuit.drains)),
            step=algebra.size(circuit.step(current)),
            angle=fit.angle,
            looseness=1 / math.sqrt(min(kappas, default=math.inf)),
            grain=circuit.grain(abs(algebra.vector(self.tree.claim.base)) + abs(own)),
            depth=self.tree.claim.depth,
            degraded=int(self._brief.degraded),
            products=[0] * PRODUCTS,
            current=algebra.floats(current),
            rounding=algebra.floats(circuit.rounding(own, others)),
            mean_terms=self.mean_terms(own),
        )

    def pass_up(self, census: Census) -> Census | None:
        """Add the children's censuses and queue the sum for the parent; the root returns it."""
        algebra = self.algebra
        for link in self.children:
            census = census.merged(self.reports.pop(link))
        if self.tree.parent is None:
            return census
        if self.pinned:
            nothing = algebra.floats(algebra.zero)
            census = census._replace(current=nothing, rounding=nothing)
        else:
            current, energy = self.circuit.drain(algebra.vector(census.current))
            rounding, allowance = self.circuit.drain_rounding(algebra.vector(census.rounding))
            census = census._replace(
                energy=census.energy + energy,
                rounding_energy=census.rounding_energy + allowance,
                current=algebra.floats(current),
                rounding=algebra.floats(rounding),
            )
        if not math.isfinite(census.energy + census.rounding_energy + census.squares):
            raise OverflowError("the census is not finite")
        self.pending[self.tree.parent][Part.CENSUS] = census
        return None

    def mean_terms(self, own: Vector) -> list[float]:
        offset = self.algebra.vector(self.tree.claim.base) + own
        return mean_terms(self.algebra.floats(offset), self.setup.space)

    def gauge_shift(self, own: Vector, sums: Sequence[float]) -> list[float]:
        """At the root: what every node must add to one round's values."""
        if self.pilot and self.settings.zero_mean and self.tree.claim.free:
            return shift_to_zero_mean(sums, self.pilot.census.nodes, self.setup.space)
        return self.algebra.floats(-own)

    def conclude(self, status: Status, sample: int, own: Vector, sums: Sequence[float]) -> None:
        """At the root: end the solve with the values of round `sample`."""
        assert self.pilot
        self.verdict = Verdict(
            status,
            sample,
            self.gauge_shift(own, sums),
            self.pilot.error_bound,
            None if self.settings.scale_known else self.pilot.noise_scale,
            bool(self.pilot.census.degraded),
        )

    def heed(self, order: Order) -> None:
        """Carry out the parts of an order that are the same on every schedule."""
        self.shift = self.algebra.vector(order.shift)
        if order.verb == Verb.REFINE and order.second:
            self.loss = RobustLoss(order.first, order.second)
        elif order.verb == Verb.NUDGE and not self.pinned:
            space, chance = self.setup.space, random.Random(self.setup.id)
            turns = [chance.uniform(-order.first, order.first) for _ in range(space.circles)]
            self.value = self.value + self.algebra.vector([0.0] * space.reals + turns)

    def sampled(self, sample: int) -> tuple[Vector, Sequence[Vector] | None]:
        """This node's value in a recent round and, if it kept them, its neighbours'."""
        raise NotImplementedError

    def finish(self, verdict: Verdict) -> None:
        """Go back to the values that the verdict is about."""
        self.verdict = verdict
        if verdict.shift is not None:
            self.shift = self.algebra.vector(verdict.shift)
        if verdict.sample == 0:
            self.value = self.algebra.vector(self.tree.claim.start)
            self.others = [self.algebra.vector(claim.start) for claim in self.tree.heard if claim]
        elif verdict.sample is not None:
            self.value, others = self.sampled(verdict.sample)
            self.others = list(others or self.others)

    def offset(self) -> tuple[float, ...] | None:
        algebra, claim = self.algebra, self.tree.claim
        stored_clock = self.setup.space.clock and not claim.live
        if not algebra.size(self.value) < LARGEST_VALUE:
            return None
        if self.setup.fixed is not None and stored_clock:
            return self.setup.fixed
        correction = algebra.zero if claim.fixed else self.value + self.shift
        offset = algebra.floats(algebra.wrap(algebra.vector(claim.base) + correction))
        if stored_clock:
            offset = list(at_time(offset, -claim.instant))
        elif (instant := self.instant()) is not None:
            # A Unix time is rounded to 240 ns, in which a drifting clock moves measurably.
            offset = list(at_time(offset, instant - claim.instant + self.root_lead()[0]))
        # Adding 0.0 drops the sign of zero.
        return tuple(part + 0.0 for part in offset)

    def instant(self) -> float | None:
        """The network time that a clock's offset refers to."""
        claim = self.tree.claim
        if not self.setup.space.clock:
            return None
        return claim.instant - self.root_lead()[0] if claim.live else 0.0

    def root_lead(self) -> list[float]:
        """A zero mean moves network time: the offset and drift of the root's time against it."""
        claim = self.tree.claim
        moved = claim.live and claim.free and self.settings.zero_mean
        return self.algebra.floats(self.shift if moved else self.algebra.zero)

    def covariance(self) -> tuple[float, ...] | None:
        """Of the sum along the tree path, which the ML answer can only improve on."""
        claim = self.tree.claim
        scale = 1.0 if self.settings.scale_known else self.verdict and self.verdict.noise_scale
        if claim.covariance is None or not scale:
            return None
        entries = [entry * scale * scale for entry in claim.covariance]
        if self.setup.space.clock and not claim.live:
            offset, cross, _, drift = entries
            later = cross - claim.instant * drift
            entries = [offset - claim.instant * (cross + later), later, later, drift]
        return tuple(entries)

    def trust(self) -> list[list[float]]:
        """By link and measurement, the share of the weight that a robust answer used."""
        return self._trust if self.settings.robust else []

    def residuals(self) -> list[Vector] | None:
        """By link, for the next epoch to resume from."""
        algebra = self.algebra
        if not (self.anchored and algebra.size(self.value) < LARGEST_VALUE):
            return None
        return [
            algebra.wrap(fit_link(terms, algebra)[0] - (self.value - other))
            for terms, other in zip(self.circuit.links, self.others, strict=True)
        ]
