"""What a board's program uses: a `Board`, which it polls, and asks for the time or its offset."""

import time

from syncmesh_micro import end_loading
from syncmesh_micro.integers import BITS, ONE
from syncmesh_micro.post import Post
from syncmesh_micro.ticks import TickClock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from syncmesh_micro.schemas import BoardConfig, Carrier, Ticks
    from syncmesh_micro.timekeeper import Timekeeper

FORMAT = 1
# A flood must not keep the node from its steps, nor the program from its work.
_MOST_AT_ONCE = 32


class Board:
    def __init__(
        self,
        config: "BoardConfig",
        carrier: "Carrier",
        clock: "Callable[[], int] | None" = None,
        ticks: "Ticks" = time,  # type: ignore[assignment]
    ) -> None:
        """`clock` gives nanoseconds. By default the ticks do, counted from the real-time clock."""
        if config["format"] != FORMAT:
            raise ValueError(f"node.json has format {config['format']}, and this code reads 1")
        self._carrier, self._timer = carrier, TickClock(ticks, 0)
        self._clock = clock or TickClock(ticks, time.time_ns()).read
        self._timekeeper: Timekeeper | None = None
        self._post = Post(config, carrier, self._clock)
        self.exchange = self._post.exchange
        # Only the half that is needed takes memory.
        if config["space"] == "clock":
            from syncmesh_micro import timekeeper

            self._timekeeper = timekeeper.Timekeeper(config, self.exchange, self._clock)
        else:
            from syncmesh_micro.relaxation import BoardRelaxation

            BoardRelaxation(config, self.exchange)
        end_loading()
        self.woke()

    def poll(self, duration_ms: int = 0) -> None:
        """Do the node's work for so long, or with 0 only what is waiting."""
        exchange, now = self.exchange, self._now()
        end = now + duration_ms
        while True:
            patience = max(0, min(end, exchange.deadline) - now)
            for _ in range(_MOST_AT_ONCE):
                datagram = self._carrier.receive(patience)
                if not datagram:
                    break
                self._post.deliver(datagram, self._now())
                patience = 0
            now = self._now()
            if now >= exchange.deadline:
                exchange.tick(now)
            if now >= end and (now < exchange.deadline or now > end + _MOST_AT_ONCE):
                return

    def woke(self) -> None:
        """Call it after a sleep, in which the ticks come from a far worse oscillator."""
        if self._timekeeper:
            self._timekeeper.forget()
        self._post.greet()

    def state(self) -> str:
        return self.exchange.task.state()

    def network_time(self) -> "tuple[int, int, int] | None":
        """Now, one standard deviation, and the most that it can be wrong, all in nanoseconds."""
        ns = self._clock()
        band = self._timekeeper and self._timekeeper.offers.offset(ns)
        return (ns - band.value, band.sigma, band.bound) if band else None

    def anchored(self) -> bool:
        """Whether a route leads to a fixed node, or for a clock to the reference."""
        return not self.exchange.task.leader()[0]

    def offset(self, per_unit: int) -> "int | None":
        """The answer times `per_unit`, such as 1000 for millimetres. None unless converged."""
        if self.state() != "converged":
            return None
        return self.exchange.task.answer()[0] * per_unit + ONE // 2 >> BITS

    def _now(self) -> int:
        return self._timer.read() // 1_000_000
