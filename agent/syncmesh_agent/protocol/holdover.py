"""What a node carries from one epoch to the next when its measurements are live."""

from collections.abc import Mapping, Sequence

from syncmesh_agent.estimation.gauge import at_time
from syncmesh_agent.estimation.misclosure import Row
from syncmesh_agent.estimation.space import Measurement
from syncmesh_agent.protocol.setup import NodeSetup
from syncmesh_agent.protocol.tree import Origin
from syncmesh_agent.protocol.wire import MAX_LIVE_ROWS


class Holdover:
    def __init__(self, setup: NodeSetup) -> None:
        self._setup = setup
        self.rows: dict[str, Sequence[Measurement]] = {}
        self.fresh = False
        """Some rows have not been through an epoch yet."""
        self._local_time: float | None = None
        self._last: tuple[tuple[float, ...], float] | None = None

    def measure(self, rows: Mapping[str, Sequence[Measurement]], local_time: float) -> None:
        for peer, made in rows.items():
            if peer not in self._setup.links:
                raise ValueError(f"{peer!r} is not a neighbour of {self._setup.id!r}")
            if len(made) > MAX_LIVE_ROWS:
                raise ValueError(f"a link takes at most {MAX_LIVE_ROWS} live measurements")
            self.rows[peer] = tuple(made)
        self._local_time = local_time
        self.fresh = self.fresh or bool(rows)

    def remember(self, offset: tuple[float, ...], instant: float | None) -> None:
        self._last = offset, instant or 0.0

    def origin(self, rows: Sequence[Sequence[Row]]) -> Origin:
        """A root is zero, unless it stands in for a lost one while the network is tracking."""
        setup = self._setup
        zero = (0.0,) * setup.space.dimension
        # Live rows are timed by the end that made them, and measure the other end's lead.
        readings = [
            made.time + (made.value[0] if origin == "peer" else 0.0)
            for link in rows
            for made, origin in link
            if origin != "stored"
        ]
        offset, then = self._last if readings and self._last else (zero, 0.0)
        if setup.fixed is not None or setup.settings.zero_mean:
            offset, then = setup.fixed or zero, 0.0
        if not setup.space.clock:
            return Origin(offset, 0.0, bool(readings))
        instant = setup.settings.time_origin
        if readings:
            reading = max(readings if self._local_time is None else [*readings, self._local_time])
            instant = then + (reading - then - offset[0]) / (1 + offset[1])
        return Origin(at_time(offset, instant - then), instant, bool(readings))
