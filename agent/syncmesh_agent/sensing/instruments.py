"""Measurements that are not probes: lines from devices, and emulated links. No I/O.

An emulated link stands in for the radio or cable that would compare two nodes. The end with the
higher id sends its state in a note, and the other subtracts it and adds noise. A state is hidden
and emulated, or comes from a real device: that is how hardware joins emulated nodes.
"""

import math
import random
import struct
from collections.abc import Callable, Sequence

from syncmesh_agent.config.sensing_section import Device, SensingConfig
from syncmesh_agent.sensing.handover import sensed_values
from syncmesh_agent.sensing.line_protocol import Garbled, parse_line
from syncmesh_agent.sensing.pose_series import PoseSeries
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement, diagonal
from syncmesh_agent.tracking.course import CRYSTAL_WANDER, MOST_DRIFT, Difference
from syncmesh_agent.tracking.fit import Line
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.tracking.series import Series

STATE = b"S"
"""The first byte of a note."""

_LEAST_SILENCE = 2.0


class Instruments:
    def __init__(
        self,
        setup: NodeSetup,
        config: SensingConfig,
        journal: Journal,
        hidden_state: Callable[[], Sequence[float]] | None,
    ) -> None:
        self._setup, self._config, self._journal = setup, config, journal
        self._hidden_state = hidden_state
        self._space, self._size = setup.space, setup.space.value_size
        self._note = struct.Struct(f"!c{2 * self._size}d")
        self._noise = random.Random(f"{config.emulation and config.emulation.seed} {setup.id}")
        self._series: dict[str | None, tuple[Series | PoseSeries, float]] = {}
        """By neighbour, or None for our own state; each with the silence that it allows."""
        self._heard: dict[str, float] = {}
        self._state_variance: dict[str, Sequence[float]] = {}

    def restart(self) -> None:
        """Forget all samples, because their times are no longer right."""
        for key, (_, silence) in self._series.items():
            self._series[key] = (self._new_series(), silence)
        self._heard.clear()

    def take_over(self, former: "Instruments") -> None:
        """Keep the samples of the links that stay, if they are measured as before."""
        was, config = former._config, self._config
        if (was.sources, was.window) == (config.sources, config.window):
            self._series = {
                peer: series
                for peer, series in former._series.items()
                if peer is None or peer in self._setup.links
            }

    def on_line(self, device: Device, line: bytes, now: float) -> None:
        try:
            self.observe(device, line, now)
        except Garbled as cause:
            shown = line[:60].decode(errors="replace")
            self._journal.event("garbled_lines", f"{device.name}: dropped {shown!r}: {cause}")

    def observe(self, device: Device, line: bytes, now: float) -> None:
        """Raises Garbled."""
        seen = parse_line(line, self._space, device.peer, device.state)
        if seen is None:
            return
        if (seen.peer is None) != device.state:
            raise Garbled(f"this source has `state: {str(device.state).lower()}`")
        if seen.peer is not None and seen.peer not in self._setup.links:
            raise Garbled(f"{seen.peer[:40]!r} is not a neighbour")
        if seen.age > device.silence:
            raise Garbled(f"older than the {device.silence:g} s of `silence`")
        self._heard[device.name] = now
        self._journal.mended(device.name)
        self._journal.event("lines")
        sigma = seen.sigma or ((device.sigma,) * self._space.measured if device.sigma else None)
        self._add(seen.peer, device.silence, now - seen.age, seen.values, sigma, seen.resolution)

    def on_note(self, peer: str, body: bytes, now: float) -> None:
        sigma = self._config.emulated_links.get(peer)
        numbers = self._note.unpack(body)[1:] if len(body) == self._note.size else (math.nan,)
        if not sigma or not all(abs(number) < 1e100 for number in numbers):
            self._journal.event("state_malformed")
        elif own := self._own_state(now):
            space, size = self._space, self._size
            try:
                seen = space.compose(space.inverse(own[:size]), space.normalise(numbers[:size]))
            except ValueError:
                self._journal.event("state_malformed")
                return
            values = space.retract(seen, [-self._noise.gauss(0, part) for part in sigma])
            self._state_variance[peer] = [
                own[at] + abs(numbers[at]) for at in range(size, size + space.measured)
            ]
            silence = max(_LEAST_SILENCE, 8 * self._config.interval)
            self._add(peer, silence, now, values, sigma)

    def tick(self, now: float) -> list[tuple[str, bytes]]:
        """Look for silent devices, and return the notes to send."""
        for device in self._config.sources:
            quiet = now - self._heard.setdefault(device.name, now) > device.silence
            if quiet and device.name not in self._journal.problems:
                text = f"no usable line for {device.silence:g} s"
                self._journal.problem(device.name, "silences", text)
        peers = [peer for peer in self._config.emulated_links if peer < self._setup.id]
        own = self._own_state(now) if peers else None
        return [(peer, self._note.pack(STATE, *own)) for peer in peers] if own else []

    def estimates(self, now: float) -> dict[str, Difference]:
        """By neighbour, without the links that have fallen silent."""
        clock, stability = self._setup.space.timed, self._config.stability
        wander = CRYSTAL_WANDER * clock if stability is None else stability
        found = {}
        for peer, (series, silence) in self._series.items():
            lines = series.lines(now, silence) if peer is not None else []
            # A clock's line is of no use without its drift.
            if peer is None or not lines or (clock and not _is_drift(lines[0])):
                continue
            # All of a link's samples have this error in common, so no fit averages it away.
            shared = self._state_variance.get(peer) or [0.0] * len(lines)
            pairs = zip(lines, shared, strict=True)
            courses = tuple(line.course(now).widened(extra) for line, extra in pairs)
            found[peer] = Difference(now, courses, wander=wander)
        return found

    def rows(self, peer: str, link: Difference, period: float) -> list[Measurement]:
        """An estimate as the core takes it. A clock's rows carry their drift, and so they keep."""
        if self._space.timed:
            return link.clock_rows()
        series, (values, variances) = self._series[peer][0], sensed_values(link, period)
        if isinstance(series, PoseSeries):
            return [series.row(values, variances)]
        weight = diagonal([1 / variance for variance in variances])
        return [Measurement(self._space.normalise(values), weight)]

    def _new_series(self) -> Series | PoseSeries:
        return (Series if self._space.commutes else PoseSeries)(self._space, self._config.window)

    def _own_state(self, now: float) -> list[float]:
        """The coordinates and then their variances; empty while a device gives none."""
        if self._hidden_state:
            return [*self._hidden_state(), *[0.0] * self._size]
        if None not in self._series:
            return []
        series, silence = self._series[None]
        lines = series.lines(now, silence)
        return [line.at(now) for line in lines] + [line.variance_at(now) for line in lines]

    def _add(
        self,
        peer: str | None,
        silence: float,
        time: float,
        values: Sequence[float],
        sigma: Sequence[float] | None,
        resolution: float = 0.0,
    ) -> None:
        """`values` are the neighbour as this node sees it, or with None its own state."""
        if peer is not None and self._space.commutes:
            # Adverts and rows have it the other way round.
            values = self._space.inverse(values)
        if peer not in self._series:
            self._series[peer] = (self._new_series(), silence)
        verdict = self._series[peer][0].add(time, values, sigma, resolution)
        if verdict == "step":
            what = "this node's state" if peer is None else f"the difference from {peer!r}"
            self._journal.event("steps", f"{what} jumped")
        elif verdict == "outlier":
            self._journal.event("outliers")


def _is_drift(line: Line) -> bool:
    return math.isfinite(line.spread) and abs(line.slope) <= MOST_DRIFT
