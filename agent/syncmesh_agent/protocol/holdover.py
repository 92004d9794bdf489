"""What a node carries from one epoch to the next when its measurements are live."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from syncmesh_agent.protocol.wire import MAX_LIVE_ROWS
from syncmesh_agent.solver.problem import Origin
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement, Row


class Held(NamedTuple):
    """A reading of the node's clock and, if it has one, its offset then with the covariance."""

    time: float
    offset: tuple[float, ...] | None = None
    covariance: tuple[float, ...] | None = None
    rest: float = 0.0
    """The least time between solves that the node's pace of measuring warrants."""


class Holdover:
    def __init__(self, setup: NodeSetup) -> None:
        self._setup = setup
        self.rows: dict[str, Sequence[Measurement]] = {}
        self.fresh = False
        """Some rows have not been through an epoch yet."""
        self.reshaped = False
        """Since then, a link has got its first rows or lost its last."""
        self._held: Held | None = None

    @property
    def rest(self) -> float:
        return max(self._setup.timing.epoch_interval, self._held.rest if self._held else 0.0)

    def measure(self, rows: Mapping[str, Sequence[Measurement]], held: Held) -> None:
        for peer, made in rows.items():
            if peer not in self._setup.links:
                raise ValueError(f"{peer!r} is not a neighbour of {self._setup.id!r}")
            if len(made) > MAX_LIVE_ROWS:
                raise ValueError(f"a link takes at most {MAX_LIVE_ROWS} live measurements")
            self.reshaped = self.reshaped or bool(made) != bool(self.rows.get(peer))
            self.rows[peer] = tuple(made)
        self._held = held
        self.fresh = self.fresh or bool(rows)

    def origin(self, rows: Sequence[Sequence[Row]]) -> Origin:
        """A root is zero, unless it stands in for a lost one while the network is tracking."""
        setup, held = self._setup, self._held
        # Live rows are timed by the end that made them, and measure the other end's lead.
        readings = [
            made.time + (made.value[0] if origin == "peer" else 0.0)
            for link in rows
            for made, origin in link
            if origin != "stored"
        ]
        live = bool(readings)
        offset, then, covariance = setup.fixed or setup.space.identity, 0.0, None
        if held and held.offset and setup.fixed is None and not setup.settings.zero_mean:
            offset, then, covariance = held.offset, held.time - held.offset[0], held.covariance
        if not setup.space.timed:
            return Origin(offset, 0.0, live, covariance)
        instant = setup.settings.time_origin
        if live:
            reading = max([*readings, held.time] if held else readings)
            instant = then + (reading - then - offset[0]) / (1 + offset[1])
        return Origin(setup.space.advance(offset, instant - then), instant, live, covariance)
