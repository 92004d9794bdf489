"""Tracks network time. Each message is a probe, and offers its sender's offset."""

from syncmesh_micro.bracket import Bracket
from syncmesh_micro.integers import pack
from syncmesh_micro.offers import Offers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from syncmesh_micro.exchange import BoardExchange
    from syncmesh_micro.schemas import BoardConfig

# A body is [time, the receiver's last departure, its arrival less that], then any offer, and last
# [this departure less time].
_BARE, _OFFERING = 4, 16
_MILLISECOND = 10**6
_FIRST_GAP = 20


class Timekeeper:
    def __init__(
        self, config: "BoardConfig", exchange: "BoardExchange", clock: "Callable[[], int]"
    ) -> None:
        """`clock` gives nanoseconds."""
        exchange.task, self._exchange, self._clock = self, exchange, clock
        self._partners, self._gives_time = exchange.partners, not config["rank"][0]
        self.epoch, self.rounds = 1, 0
        self._lapse = max(3000, 24 * exchange.period) * _MILLISECOND
        self._stretch = min(16 * exchange.period, 8000) * _MILLISECOND
        self.offers = Offers(config["rank"], config["fixed"] or 0, len(self._partners), self._lapse)
        self._brackets = [Bracket(self._stretch) for _ in self._partners]
        self._echoes = [[0, 0] for _ in self._partners]

    def forget(self) -> None:
        """This node's clock has stepped, or has run on another oscillator."""
        self.offers.forget()
        for link in range(len(self._partners)):
            self.on_link(link)

    def well_formed(self, body: "list[int]") -> bool:
        return len(body) == _BARE or (len(body) == _OFFERING and min(body[9:12]) >= 0)

    def on_link(self, link: int) -> None:
        self._brackets[link] = Bracket(self._stretch)
        self._echoes[link], self.offers.cycles[link] = [0, 0], [0, 0, 0]
        self._hasten(link)

    def on_body(self, link: int, body: "list[int]", arrival: int) -> None:
        bracket, offers = self._brackets[link], self.offers
        departure = body[0] + body[-1]
        self._echoes[link], offers.cycles[link][2] = [departure, arrival - departure], 0
        if not body[1]:
            # The neighbour is new to this link, and should not wait out a long interval.
            self._hasten(link)
        elif not bracket.add(arrival, arrival - departure, body[1], -body[2]):
            self._exchange.count("contradicted_links")
            self.on_link(link)
            if link == offers.source:
                offers.forget()
        elif bracket.band and len(body) == _OFFERING:
            lead = bracket.band.at(body[0] + bracket.band.at(arrival).value)
            followed = offers.take(link, lead, body[3:-1], arrival)
            self.rounds += followed
            # Far from the root, news is passed on at once, or it would lapse on the way.
            if followed and offers.age(arrival) > self._lapse // 6:
                for partner in self._partners:
                    partner.due = self._exchange.deadline = 0

    def work(self, now: int) -> int:
        time = self._clock()
        self.offers.expire(time)
        for link, partner in enumerate(self._partners):
            if now >= partner.due:
                partner.gap = min(self._exchange.period, max(_FIRST_GAP, partner.gap * 9 // 8))
                # Uneven, so that no two nodes stay in each other's way.
                partner.due = now + partner.gap + (time // 1000 % 17 - 8) * partner.gap // 64
                self._probe(link, time)
                # The next message would wait behind this one, after it was stamped.
                break
        return now + self._exchange.period

    def leader(self) -> "list[int]":
        return self.offers.root

    def state(self) -> str:
        if not self.offers.band:
            return "waiting"
        return "tracking" if self._exchange.up or self._gives_time else "holdover"

    def answer(self) -> "list[int]":
        """[the age of the news, the offset's band (6), each link's band (6)]; zeros: unknown."""
        time, offers = self._clock(), self.offers
        numbers = [time - offers.origin if self.state() == "holdover" else offers.age(time)]
        for band in [offers.offset(time)] + [bracket.band for bracket in self._brackets]:
            numbers += band.at(time).numbers() if band else [0] * 6
        return numbers

    def _hasten(self, link: int) -> None:
        self._partners[link].gap = self._partners[link].due = self._exchange.deadline = 0

    def _probe(self, link: int, time: int) -> None:
        body = b""
        if link in self._exchange.up:
            offer = self.offers.offer(link, time, self._brackets[link].band)
            body = pack([time] + self._echoes[link] + offer) + pack([self._clock() - time])
        self._exchange.tell(link, body)
