"""A clock that never wraps, from a board's counters, which do."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.schemas import Ticks


class TickClock:
    """Microseconds wrap every 18 minutes. Milliseconds tell how often, for up to six days."""

    def __init__(self, ticks: "Ticks", ns: int) -> None:
        self.ns, self._ticks = ns, ticks
        self._period = ticks.ticks_add(0, -1) + 1
        self._ms, self._us = ticks.ticks_ms(), ticks.ticks_us()

    def read(self) -> int:
        """In nanoseconds."""
        ticks, period = self._ticks, self._period
        ms, us = ticks.ticks_ms(), ticks.ticks_us()
        fine = ticks.ticks_diff(us, self._us)
        wraps = (ticks.ticks_diff(ms, self._ms) * 1000 - fine + period // 2) // period
        self._ms, self._us = ms, us
        self.ns += (fine + wraps * period) * 1000
        return self.ns
