"""Solves stored measurements by Jacobi steps, at each node's own pace.

Each change of links begins an epoch, in which the claim of the least rank builds a tree.
"""

from syncmesh_micro.census_part import VALUE, CensusPart, is_body
from syncmesh_micro.currents import Currents
from syncmesh_micro.integers import ONE, TAU, pack
from syncmesh_micro.referee import CONVERGED, Referee

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.exchange import BoardExchange
    from syncmesh_micro.schemas import BoardConfig


class BoardRelaxation:
    def __init__(self, config: "BoardConfig", exchange: "BoardExchange") -> None:
        exchange.task, self._exchange, self._rank = self, exchange, config["rank"]
        self._currents, self._referee = Currents(config), Referee(config)
        self._max_rounds = self._last_round = config["max_rounds"]
        self._heard: dict[int, list[int]] = {}
        self._census = self._kept = CensusPart(self._currents, [], -1, 0)
        self.epoch = self.rounds = self._next_step = 0
        self._follow(self._rank, -1, 0)

    def well_formed(self, body: "list[int]") -> bool:
        return is_body(body)

    def on_link(self, link: int) -> None:
        self._heard.pop(link, None)
        if link in self._exchange.up:
            self._heard[link] = []
        self.epoch += 1
        self._follow(self._rank, -1, 0)

    def on_body(self, link: int, body: "list[int]", arrival: int) -> None:
        if body == self._heard[link]:
            return
        self._heard[link] = body
        self._exchange.deadline = min(self._exchange.deadline, self._next_step)
        if body[0] > self.epoch:
            self.epoch = body[0]
            self._follow(self._rank, -1, 0)
        if body[0] == self.epoch and body[1:4] < self._census.root:
            self._follow(body[1:4], link, body[VALUE] + self._currents.measured[link][0])
        if self._agrees(body) and not self._census.verdict:
            self._census.hear(body)

    def work(self, now: int) -> int:
        exchange, census, heard = self._exchange, self._census, self._heard
        stepping = now >= self._next_step
        if stepping:
            self._next_step = now + exchange.period
        if census.verdict:
            exchange.seasoned, self._last_round = True, self.rounds + self._max_rounds
        elif stepping and heard and all(map(self._agrees, heard.values())):
            self.rounds += self.rounds < self._last_round and census.step(heard)
            if not exchange.joining:
                census.report(heard, self._referee, self.rounds >= self._last_round)
        for link, partner in enumerate(exchange.partners):
            body = pack([self.epoch] + census.body(link) if link in heard else [])
            if partner.wants(body, now, exchange.period):
                exchange.tell(link, body)
        return now + exchange.patience // 8 if census.verdict or not heard else self._next_step

    def leader(self) -> "list[int]":
        return self._census.root

    def state(self) -> str:
        if self._census.verdict:
            return "converged" if self._census.verdict[1] == CONVERGED else "not_converged"
        return "joining" if self._exchange.joining else "solving" if self._heard else "isolated"

    def answer(self) -> "list[int]":
        """[offset, the referee's words (4), the root's last figure]; -1: unknown."""
        census = self._census
        offset = census.snapshot + census.verdict[0] if census.verdict else census.value
        if self._currents.circle:
            offset = (offset + TAU // 2) % TAU - TAU // 2
        return [offset] + (census.verdict[1:] or [-1, -1, -1, 0]) + [self._referee.figure]

    def _agrees(self, body: "list[int]") -> bool:
        return body[:4] == [self.epoch] + self._census.root

    def _follow(self, rank: "list[int]", parent: int, start: int) -> None:
        # A second census shows that a root has won. Its next epoch goes on from those values.
        if self._census.number > 1 or self._census.verdict:
            self._kept = self._census
        if self._currents.fixed is not None:
            start = self._currents.fixed
        elif rank == self._kept.root:
            start = self._kept.value
        elif self._currents.circle and parent >= 0:
            # Measurements of only 0 and pi exert no torque, even on a saddle.
            start += (self._exchange.partners[parent].digest % 128 + 128) * ONE >> 13
        self._census = CensusPart(self._currents, rank, parent, start)
        self._referee.restart()
