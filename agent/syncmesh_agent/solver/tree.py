"""Electing a root, and summing measurements along its tree.

A node that outranks its neighbours claims to be the root, and every node joins the best claim it
hears that outranks itself. The claim brings the parent's offset, so the node has a starting value
as soon as it has a parent. A node is *surrounded* when all neighbours have joined its root.
Surrounded nodes report to their parents once their children have, and only the best root can hear
from everyone: the node that outranks a loser never joins it.
"""

import math
from collections.abc import Mapping, Sequence

from syncmesh_agent.solver.circuit import Circuit
from syncmesh_agent.solver.frames import Claim
from syncmesh_agent.solver.problem import LocalProblem
from syncmesh_agent.spaces.space import Row, Start, Term, Timebase, diagonal

# Steps for which a node puts off joining through an unsound link, in hope of a better one.
_LONGEST_WAIT = 8


class Tree:
    def __init__(self, problem: LocalProblem) -> None:
        self._problem = problem
        self._setup = setup = problem.setup
        self._space = space = setup.space
        self._rows = problem.rows
        self._exact = setup.fixed is not None and setup.fixed_sigma is None
        # The way round a link is at most twice as long as the tree is deep, and there may be more.
        self._patience = _LONGEST_WAIT + (8 + 4 * problem.depth) * any(problem.set_aside)
        self._waited = 0
        self.parent: int | None = None
        self.heard: list[Claim | None] = [None] * len(problem.rows)
        origin = problem.origin
        known = origin.offset if setup.fixed is None else setup.fixed
        start = space.hold(known, self._timebase(0.0 if setup.fixed is None else origin.instant))
        covariance = origin.covariance or start.covariance or ()
        if setup.fixed_sigma:
            variances = diagonal([sigma * sigma for sigma in setup.fixed_sigma])
            covariance = space.advance_covariance(variances, origin.instant)
        self.claim = Claim(
            free=setup.fixed is None,
            priority=setup.priority,
            root=setup.id,
            depth=0,
            to_parent=False,
            fixed=self._exact,
            live=origin.live,
            instant=origin.instant,
            base=start.base,
            start=start.correction,
            covariance=list(covariance),
        )

    @property
    def claims(self) -> list[Claim]:
        """Of a surrounded node, one for each link."""
        return [claim for claim in self.heard if claim]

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
        if not sound and len(offers) < len(self.heard) and self._waited < self._patience:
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
        space, claims, timebase = self._space, self.claims, self._timebase(self.claim.instant)
        links = [
            [space.restate(row, self.claim.base, claim.base, timebase) for row in rows]
            for rows, claim in zip(self._rows, claims, strict=True)
        ]
        grounds = [link for link, c in enumerate(claims) if c.fixed and link != self.parent]
        # The root swallows what reaches it, or passes it to its own known value.
        grounds = [] if self.parent is None else grounds
        return Circuit(space.algebra, space.linearise, links, self.parent, grounds)

    def prior(self) -> Sequence[Term]:
        """A control point's known value, restated likewise."""
        known, sigmas = self._setup.fixed, self._setup.fixed_sigma
        if not (known and sigmas):
            return ()
        return self._space.prior(known, sigmas, self.claim.base, self._timebase(self.claim.instant))

    def _can_drain(self, link: int, parent: Claim) -> bool:
        """A clock link measured once cannot carry the bound, unless links to fixed nodes help."""
        if not (self._exact or self._trusted(link)):
            return False
        exits = {link, *(other for other, claim in enumerate(self.heard) if claim and claim.fixed)}
        rows = [row for other in sorted(exits) for row in self._trusted(other)]
        timebase = self._timebase(parent.instant)
        return self._exact or self._space.determines(rows, parent.base, timebase)

    def _trusted(self, link: int) -> list[Row]:
        return [self._rows[link][row] for row in self._problem.trusted(link)]

    def _join(self, link: int, parent: Claim) -> Claim:
        space, known, timebase = self._space, self._setup.fixed, self._timebase(parent.instant)
        if known and self._exact:
            start = space.hold(known, timebase)
        else:
            above = Start(parent.base, parent.start, parent.covariance)
            residual = self._problem.residuals[link]
            start = space.follow(above, self._trusted(link) or self._rows[link], residual, timebase)
            # Angles and clock readings need the tree.
            level = self._problem.method.starts_level and space.linear and not space.timed
            if level and residual is None:
                start = above._replace(covariance=start.covariance)
        return parent._replace(
            depth=parent.depth + 1,
            fixed=self._exact,
            base=start.base,
            start=start.correction,
            covariance=start.covariance,
        )

    def _variance(self, claim: Claim) -> float:
        if claim.covariance is None:
            return math.inf
        return sum(claim.covariance[:: self._space.dimension + 1])

    def _timebase(self, instant: float) -> Timebase:
        return Timebase(instant, self._setup.settings.time_origin)
