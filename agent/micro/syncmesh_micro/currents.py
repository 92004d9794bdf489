"""A node's own links as a circuit, on the line or the circle.

    f = sum W (x[u] + r - x)       with a sine on the circle
    x += 0.9 f / sum W             unless that is under the threshold

A tally is `[g, E, squared residuals, twice the spare rows, least cosine, flags]` of a subtree:

    g = f + the children's g       0 at a fixed node
    E = g^2 / W + the children's E, where W is of the link to the parent
"""

from syncmesh_micro.integers import BITS, TAU, WEIGHT_BITS, expand, shrink, sine, size

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.schemas import BoardConfig

MOVING, EXHAUSTED, DEGRADED = 1, 2, 4
# Cosines are in thousandths.
LEVEL = 1000


class Currents:
    """`others` gives each neighbour's value by its link, for the links that are up."""

    def __init__(self, config: "BoardConfig") -> None:
        self.measured = [one["measured"] for one in config["neighbours"]]
        self.circle, self.fixed = config["space"] == "phase", config["fixed"]
        self._least_step = None if config["certified"] else config["tol"]

    def forces(self, own: int, others: "dict[int, int]", threshold: int) -> "tuple[int, int]":
        """The current, and the step. That is 0 if the energy it frees has `threshold` bytes."""
        if self.fixed is not None:
            return 0, 0
        current = total = 0
        for link, other in others.items():
            value, weight, pull, _, _ = self.measured[link]
            current += pull * (sine(other + value - own) if self.circle else other + value - own)
            total += weight
        step = 9 * current // (10 * total)
        current >>= WEIGHT_BITS
        if self._least_step is None:
            moves = abs(step) > 1 and size(abs(current * step)) > threshold
        else:
            moves = abs(step) > self._least_step
        return current, step if moves else 0

    def tally(
        self,
        own: int,
        others: "dict[int, int]",
        threshold: int,
        children: "list[list[int]]",
        parent: int,
    ) -> "list[int]":
        current, step = self.forces(own, others, threshold)
        energy, squares, spare, cosine = 0, 0, -2 * (self.fixed is None), LEVEL
        flags = MOVING * bool(step) | DEGRADED * (len(others) < len(self.measured))
        for link, other in others.items():
            value, weight, pull, scatter, rows = self.measured[link]
            residual = other + value - own
            if self.circle:
                along = pull * sine(residual + TAU // 4) >> BITS
                cosine = min(cosine, LEVEL * along // weight)
                residual = 2 * sine(residual // 2)
            squares += (pull * residual * residual >> WEIGHT_BITS) + scatter
            spare += rows
        for child in children:
            current += child[0]
            energy += expand(child[1])
            squares += expand(child[2])
            spare += child[3]
            cosine = min(cosine, child[4])
            flags |= child[5]
        if self.fixed is not None or parent < 0:
            current = 0
        else:
            energy += (current * current << WEIGHT_BITS) // self.measured[parent][1]
        return [current, shrink(energy) + 256, shrink(squares), spare, cosine, flags]
