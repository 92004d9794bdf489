"""The root's decision on a census's tally: stop, or go on with which threshold.

By Thomson's principle every snapshot is within sqrt(E) standard deviations of the ML value. On the
circle that is divided by the least cosine of a residual, and holds to first order. If that cosine
is not positive there is no bound, and the estimate must be 1,000 times inside the tolerance.
"""

from syncmesh_micro.currents import DEGRADED, EXHAUSTED, LEVEL, MOVING
from syncmesh_micro.integers import BITS, ONE, expand, root, size

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.schemas import BoardConfig

CONVERGED, MAX_ROUNDS, PRECISION = 0, 1, 2


class Referee:
    def __init__(self, config: "BoardConfig") -> None:
        self._tol, self._certified = config["tol"], config["certified"]
        self._scale_known, self._free = config["scale_known"], config["fixed"] is None
        self.restart()

    def restart(self) -> None:
        self.figure = -1
        """What was last compared with the tolerance."""
        self.threshold, self._margin = 0, 2

    def judge(self, tally: "list[int]") -> "list[int]":
        """[outcome, bound, noise scale, degraded], with -1 for unknown; or nothing, to go on."""
        energy, spare = expand(tally[1]), tally[3] // 2 + self._free
        cosine, flags = tally[4:]
        scale = ONE
        if not self._scale_known:
            # The ML fit can remove no more of the squares than the energy.
            scale = root((expand(tally[2]) // 2 - energy) // spare) if spare > 0 else 0
        unit = scale * max(cosine, 1) // LEVEL
        self.figure = figure = root(energy) * ONE // unit + 1 if unit else -1
        still = not flags & MOVING
        if 0 <= figure <= self._tol if self._certified else still:
            outcome = CONVERGED
        elif still and not self.threshold:
            # With no noise to compare with, an answer that cannot be bettered is the answer.
            outcome, figure = PRECISION if self._scale_known else CONVERGED, -1
        elif flags & EXHAUSTED:
            outcome = MAX_ROUNDS
        else:
            self._margin += still
            self.threshold = max(0, size((self._tol * unit >> BITS) ** 2) - self._margin)
            return []
        bound = figure if self._certified and cosine > 0 else -1
        return [outcome, bound, -1 if self._scale_known else scale, flags & DEGRADED]
