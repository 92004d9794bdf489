"""Electing a root, and summing measurements along its tree.

A node that outranks its neighbours claims to be the root, and every node joins the best claim it
hears that outranks itself. The claim brings the parent's offset, so the node has a starting value
as soon as it has a parent. A node is *surrounded* when all neighbours have joined its root.
Surrounded nodes report to their parents once their children have, and only the best root can hear
from everyone: the node that outranks a loser never joins it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from syncmesh_agent.protocol.messages import Claim
from syncmesh_agent.solver.circuit import Circuit, fit_link
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.algebra import Vector, algebra_for
from syncmesh_agent.spaces.misclosure import Context, Row, restate, timed_by_peer
from syncmesh_agent.spaces.shifts import at_time

# Steps for which a node puts off joining through an unsound link, in hope of a better one.
_LONGEST_WAIT = 8


@dataclass(frozen=True, slots=True)
class Origin:
    """The offset that this node gives the network if it becomes the root."""

    offset: tuple[float, ...]
    instant: float
    live: bool
    covariance: tuple[float, ...] | None
    """Of the offset, if this node stands in for the reference."""


class Tree:
    def __init__(
        self,
        setup: NodeSetup,
        rows: Sequence[Sequence[Row]],
        origin: Origin,
        residuals: Sequence[Vector | None],
    ) -> None:
        """`residuals` are the last epoch's, by link. Subtracting them resumes from its values."""
        self._setup = setup
        self._rows = rows
        self._residuals = residuals
        self._algebra = algebra_for(setup.space)
        size = setup.space.dimension
        self._waited = 0
        self.parent: int | None = None
        self.heard: list[Claim | None] = [None] * len(rows)
        self.claim = Claim(
            free=setup.fixed is None,
            priority=setup.priority,
            root=setup.id,
            depth=0,
            to_parent=False,
            fixed=setup.fixed is not None,
            live=origin.live,
            instant=origin.instant,
            base=list(origin.offset),
            start=[0.0] * size,
            covariance=list(origin.covariance or [0.0] * size**2),
        )

    def claim_for(self, link: int) -> Claim:
        return self.claim._replace(to_parent=link == self.parent)

    def hear(self, claims: Mapping[int, Claim]) -> bool:
        """Call once a step. True if the node has joined a better root."""
        if not (claims or self._waited):
            return False
        for link, claim in claims.items():
            self.heard[link] = claim
        best = min(claim.rank for claim in self.heard if claim)
        if best >= self.claim.rank:
            return False
        offers = {link: c for link, c in enumerate(self.heard) if c and c.rank == best}
        sound = {link: claim for link, claim in offers.items() if self._can_drain(link, claim)}
        if not sound and len(offers) < len(self.heard) and self._waited < _LONGEST_WAIT:
            self._waited += 1
            return False
        self._waited = 0
        joined = {link: self._join(link, claim) for link, claim in (sound or offers).items()}
        # The surest path gives the best start and the tightest bound.
        self.parent = min(joined, key=lambda link: self._variance(joined[link]))
        self.claim = joined[self.parent]
        return True

    def surrounded(self) -> bool:
        rank = self.claim.rank
        return all(claim is not None and claim.rank == rank for claim in self.heard)

    def children(self) -> list[int]:
        return [link for link, claim in enumerate(self.heard) if claim and claim.to_parent]

    def circuit(self) -> Circuit:
        """The links restated against the bases of a surrounded node and its neighbours."""
        context = self._context(self.claim)
        claims = [claim for claim in self.heard if claim]
        links = [
            [restate(row, self.claim.base, claim.base, context) for row in rows]
            for rows, claim in zip(self._rows, claims, strict=True)
        ]
        grounds = [link for link, c in enumerate(claims) if c.fixed and link != self.parent]
        return Circuit(self._algebra, links, self.parent, grounds)

    def _can_drain(self, link: int, parent: Claim) -> bool:
        """A clock link measured once cannot carry the bound, unless links to fixed nodes help."""
        if not self._setup.space.clock or self._setup.fixed is not None:
            return True
        exits = {link, *(other for other, claim in enumerate(self.heard) if claim and claim.fixed)}
        context = self._context(parent)
        weight = sum(
            restate(timed_by_peer(row), parent.base, parent.base, context).weight
            for other in sorted(exits)
            for row in self._rows[other]
        )
        return self._algebra.invert(weight)[1]

    def _join(self, link: int, parent: Claim) -> Claim:
        setup, algebra = self._setup, self._algebra
        joined = parent._replace(depth=parent.depth + 1, fixed=setup.fixed is not None)
        size = setup.space.dimension
        if setup.fixed is not None:
            base = at_time(setup.fixed, parent.instant) if setup.space.clock else setup.fixed
            return joined._replace(base=list(base), start=[0.0] * size, covariance=[0.0] * size**2)

        context = self._context(parent)
        rows = [timed_by_peer(row) for row in self._rows[link]]

        def fit(base: Sequence[float]) -> tuple[Vector, Vector | None]:
            return fit_link([restate(row, base, parent.base, context) for row in rows], algebra)

        difference, covariance = fit(parent.base)
        if covariance is None or parent.covariance is None:
            joined = joined._replace(covariance=None)
        else:
            path = algebra.matrix(parent.covariance) + covariance
            joined = joined._replace(covariance=algebra.floats(path))
        residual = self._residuals[link]
        if residual is None and self._starts_level():
            return joined
        own = algebra.floats(algebra.wrap(algebra.vector(parent.base) + difference))
        # What the sum rounded away goes into the correction, so that a tree is solved exactly.
        start = algebra.vector(parent.start) + fit(own)[0]
        if residual is not None:
            start = start - residual
        return joined._replace(base=own, start=algebra.floats(start))

    def _starts_level(self) -> bool:
        """The paper's Jacobi starts all nodes equal. Angles and clock readings need the tree."""
        space = self._setup.space
        return self._setup.settings.method == "jacobi" and not (space.circles or space.clock)

    def _variance(self, claim: Claim) -> float:
        if claim.covariance is None:
            return math.inf
        return sum(claim.covariance[:: self._setup.space.dimension + 1])

    def _context(self, claim: Claim) -> Context:
        return Context(self._setup.space, claim.instant, self._setup.settings.time_origin)
