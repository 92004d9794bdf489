"""Jacobi steps at each node's own pace, and the surveys that say when to stop.

Each change of links begins an epoch, in which the claim of the least rank builds a tree. The root
then floods surveys. In each, a node freezes a snapshot of its value while it goes on stepping.
When it has its neighbours' snapshots and its children's tallies, it sends its parent its own.
The last survey's snapshots are the answer.
"""

from syncmesh_micro.currents import EXHAUSTED, Currents
from syncmesh_micro.exchange import Exchange
from syncmesh_micro.integers import ONE, TAU
from syncmesh_micro.referee import CONVERGED, Referee

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from syncmesh_micro.schemas import BoardConfig

# A body is [epoch, the root's rank (3), survey, threshold, role, value, snapshot], and then a
# child's tally, or the verdict: a shift, and the referee's words.
_SURVEY, _THRESHOLD, _ROLE, _VALUE, _SNAPSHOT, _REST = 4, 5, 6, 7, 8, 9
_CHILD, _FINISHED = 1, 2


class Relaxation(Exchange):
    def __init__(
        self, config: "BoardConfig", life: int, send: "Callable[[int, bytes], None]"
    ) -> None:
        super().__init__(config, life, send)
        self._currents, self._referee = Currents(config), Referee(config)
        self._max_rounds = self._last_round = config["max_rounds"]
        self._heard: list[list[int]] = [[] for _ in self.partners]
        self._kept_root: list[int] = []
        self._kept = self._next_step = 0
        self._follow(self.rank, -1, 0)

    def well_formed(self, body: "list[int]") -> bool:
        extra = len(body) - _REST
        return extra >= 0 and (body[_ROLE], extra) in ((0, 0), (1, 0), (1, 6), (2, 5))

    def on_link(self, link: int) -> None:
        self._heard[link] = []
        self.epoch += 1
        self._follow(self.rank, -1, 0)

    def on_body(self, link: int, body: "list[int]", now: int) -> None:
        if body == self._heard[link]:
            return
        self._heard[link], self._stirred = body, True
        self.deadline = min(self.deadline, self._next_step)
        if body[0] > self.epoch:
            self.epoch = body[0]
            self._follow(self.rank, -1, 0)
        if body[0] == self.epoch and body[1:4] < self.root:
            self._follow(body[1:4], link, body[_VALUE] + self._currents.measured[link][0])
        if self._agrees(link) and not self._verdict:
            if body[_ROLE] == _FINISHED:
                self._conclude(body[_REST:])
            elif body[_SURVEY] > self._survey:
                self._begin_survey(body[_SURVEY], body[_THRESHOLD])

    def work(self, now: int) -> int:
        stepping = now >= self._next_step
        if stepping:
            self._next_step, self._stirred = now + self.period, False
            if self.up and not self._verdict and all(map(self._agrees, self.up)):
                self._step()
                self._report()
        for link, partner in enumerate(self.partners):
            if stepping or now >= partner.due:
                self.repeat(link, self._body(link) if link in self.up else [], now)
        return self._next_step if self._stirred else now + self.patience // 8

    def leader(self) -> "list[int]":
        return self.root

    def state(self) -> str:
        if self._verdict:
            return "converged" if self._verdict[1] == CONVERGED else "not_converged"
        return "joining" if self.joining else "solving" if self.up else "isolated"

    def answer(self) -> "list[int]":
        """[offset, the referee's words (4), the root's last figure]; -1: unknown."""
        offset = self._snapshot + self._verdict[0] if self._verdict else self._value
        if self._currents.circle:
            offset = (offset + TAU // 2) % TAU - TAU // 2
        return [offset] + (self._verdict[1:] or [-1, -1, -1, 0]) + [self._referee.figure]

    def _agrees(self, link: int) -> bool:
        return self._heard[link][:4] == [self.epoch] + self.root

    def _follow(self, rank: "list[int]", parent: int, start: int) -> None:
        if self._currents.fixed is not None:
            start = self._currents.fixed
        elif rank == self._kept_root:
            start = self._kept
        elif self._currents.circle and parent >= 0:
            # Measurements of only 0 and pi exert no torque, even on a saddle.
            start += (self.partners[parent].digest % 128 + 128) * ONE >> 13
        self.root, self._parent, self._value = rank, parent, start
        self._verdict: list[int] = []
        self._referee.restart()
        self._begin_survey(1, 0)

    def _begin_survey(self, survey: int, threshold: int) -> None:
        self._survey, self._threshold, self._snapshot = survey, threshold, self._value
        self._tally: list[int] = []
        self._stirred = True
        # A second survey shows that this root has won. Its next epoch goes on from these values.
        if survey > 1:
            self._kept_root, self._kept = self.root, self._value

    def _conclude(self, verdict: "list[int]") -> None:
        self._verdict, self.seasoned = verdict, True
        self._kept_root, self._kept = self.root, self._snapshot
        self._last_round = self.rounds + self._max_rounds

    def _body(self, link: int) -> "list[int]":
        body = [self.epoch] + self.root + [self._survey, self._threshold]
        if self._verdict:
            return body + [_FINISHED, 0, 0] + self._verdict
        if link == self._parent:
            return body + [_CHILD, self._value, self._snapshot] + self._tally
        return body + [0, self._value, self._snapshot]

    def _column(self, place: int) -> "dict[int, int]":
        return {link: self._heard[link][place] for link in self.up}

    def _step(self) -> None:
        step = self._currents.forces(self._value, self._column(_VALUE), self._threshold)[1]
        if step and self.rounds < self._last_round:
            self._value += step
            self.rounds += 1
            self._stirred = True

    def _report(self) -> None:
        """Make this survey's tally, if all its parts are there."""
        behind = min(self._column(_SURVEY).values()) < self._survey
        children = [body[_REST:] for body in self._heard if body and body[_ROLE] == _CHILD]
        if self._tally or self.joining or behind or not all(children):
            return
        own, others = self._snapshot, self._column(_SNAPSHOT)
        self._tally = self._currents.tally(own, others, self._threshold, children, self._parent)
        self._tally[5] |= EXHAUSTED * (self.rounds >= self._last_round)
        if self._parent < 0:
            words = self._referee.judge(self._tally)
            if words:
                self._conclude([-own if self.rank[0] else 0] + words)
            else:
                self._begin_survey(self._survey + 1, self._referee.threshold)
