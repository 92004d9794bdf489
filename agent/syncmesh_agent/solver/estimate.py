"""From a node's base and correction to the offset that it reports.

A solve counts a clock's offset from its own instant. Stored rows are reported at time 0, and live
ones at that instant in network time.
"""

from dataclasses import dataclass

from syncmesh_agent.solver.frames import Claim
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.algebra import LARGEST_VALUE, Vector


@dataclass(frozen=True, slots=True)
class NodeEstimate:
    setup: NodeSetup
    claim: Claim
    correction: Vector
    shift: Vector

    def offset(self) -> tuple[float, ...] | None:
        space, claim = self.setup.space, self.claim
        zero = space.algebra.zero
        if not space.algebra.size(self.correction) < LARGEST_VALUE:
            return None
        if claim.fixed and space.timed and not claim.live:
            return self.setup.fixed
        moves = (zero, zero) if claim.fixed else (self.correction, self.shift)
        # A Unix time is rounded to 240 ns, in which a drifting clock moves measurably.
        later = self._instant() - claim.instant + self._root_lead()[0]
        offset = space.advance(space.place(claim.base, *moves), later)
        # Adding 0.0 drops the sign of zero.
        return tuple(part + 0.0 for part in offset)

    def instant(self) -> float | None:
        """The network time that a clock's offset refers to."""
        return self._instant() if self.setup.space.timed else None

    def root_drift(self) -> float:
        return self._root_lead()[1]

    def covariance(self, noise_scale: float | None) -> tuple[float, ...] | None:
        """Of the sum along the tree path, which the ML answer can only improve on."""
        claim = self.claim
        scale = 1.0 if self.setup.settings.scale_known else noise_scale
        if claim.covariance is None or not scale:
            return None
        entries = [entry * scale * scale for entry in claim.covariance]
        return self.setup.space.advance_covariance(entries, 0.0 if claim.live else -claim.instant)

    def _instant(self) -> float:
        return self.claim.instant - self._root_lead()[0] if self.claim.live else 0.0

    def _root_lead(self) -> list[float]:
        """A zero mean moves network time: the offset and drift of the root's time against it."""
        claim, setup = self.claim, self.setup
        moved = setup.space.timed and claim.live and claim.free and setup.settings.zero_mean
        return setup.space.algebra.floats(self.shift) if moved else [0.0, 0.0]


_LONGEST_HISTORY = 4096


class Trajectory:
    """One node's offsets by round. Past a limit, every other one is dropped."""

    def __init__(self) -> None:
        self.samples: list[tuple[float, ...]] = []
        """A round, and the offset."""
        self._stride = 1

    def add(self, round_: int, estimate: NodeEstimate) -> None:
        if round_ % self._stride or not (offset := estimate.offset()):
            return
        self.samples.append((round_, *offset))
        if len(self.samples) > _LONGEST_HISTORY:
            self._stride *= 2
            self.samples = [sample for sample in self.samples if not sample[0] % self._stride]
