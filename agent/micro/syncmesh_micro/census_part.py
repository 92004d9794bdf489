"""A node's part in the censuses of one root's tree, in one epoch.

In each census a node freezes a snapshot of its value, while it goes on stepping. When it has its
neighbours' snapshots and its children's tallies, it sends its parent its own. The last census's
snapshots are the answer.

A body is [epoch, the root's rank (3), census, threshold, role, value, snapshot], and then a child's
tally, or the verdict: a shift, and the referee's words.
"""

from syncmesh_micro.currents import EXHAUSTED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.currents import Currents
    from syncmesh_micro.referee import Referee

_NUMBER, _THRESHOLD, _ROLE, VALUE, _SNAPSHOT, _REST = 4, 5, 6, 7, 8, 9
_CHILD, _FINISHED = 1, 2


def is_body(body: "list[int]") -> bool:
    extra = len(body) - _REST
    return extra >= 0 and (body[_ROLE], extra) in ((0, 0), (1, 0), (1, 6), (2, 5))


class CensusPart:
    def __init__(self, currents: "Currents", root: "list[int]", parent: int, value: int) -> None:
        self._currents, self.root, self._parent, self.value = currents, root, parent, value
        self.verdict: list[int] = []
        self._tally: list[int] = []
        self._begin(1, 0)

    def body(self, link: int) -> "list[int]":
        """All but the epoch."""
        body = self.root + [self.number, self._threshold]
        if self.verdict:
            return body + [_FINISHED, 0, 0] + self.verdict
        if link == self._parent:
            return body + [_CHILD, self.value, self.snapshot] + self._tally
        return body + [0, self.value, self.snapshot]

    def hear(self, body: "list[int]") -> None:
        if body[_ROLE] == _FINISHED:
            self.verdict = body[_REST:]
        elif body[_NUMBER] > self.number:
            self._begin(body[_NUMBER], body[_THRESHOLD])

    def step(self, heard: "dict[int, list[int]]") -> bool:
        others = {link: body[VALUE] for link, body in heard.items()}
        step = self._currents.forces(self.value, others, self._threshold)[1]
        self.value += step
        return bool(step)

    def report(self, heard: "dict[int, list[int]]", referee: "Referee", exhausted: bool) -> None:
        """Make this census's tally, if all its parts are there."""
        behind = min(body[_NUMBER] for body in heard.values()) < self.number
        children = [body[_REST:] for body in heard.values() if body[_ROLE] == _CHILD]
        if self._tally or behind or not all(children):
            return
        own, others = self.snapshot, {link: body[_SNAPSHOT] for link, body in heard.items()}
        self._tally = self._currents.tally(own, others, self._threshold, children, self._parent)
        self._tally[5] |= EXHAUSTED * exhausted
        if self._parent < 0:
            words = referee.judge(self._tally)
            if words:
                self.verdict = [-own if self.root[0] else 0] + words
            else:
                self._begin(self.number + 1, referee.threshold)

    def _begin(self, number: int, threshold: int) -> None:
        self.number, self._threshold, self.snapshot = number, threshold, self.value
        self._tally = []
