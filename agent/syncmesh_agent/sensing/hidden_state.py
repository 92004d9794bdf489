"""The hidden state of an emulated node. Estimation sees only the measurements made from it."""

import math
import random
from collections import deque
from dataclasses import replace

from syncmesh_agent.config.sensing_section import Emulation
from syncmesh_agent.spaces.space import Space

_WANDER_PERIODS = (23.0, 61.0, 149.0, 397.0)


class Oscillator:
    """A function of the system time, so the launcher can tell the truth at any instant."""

    def __init__(self, emulation: Emulation, size: int = 1) -> None:
        self._emulation = emulation
        self._offset = emulation.offset or (0.0,) * size
        self._drift = emulation.drift or (0.0,) * size
        self._walk = _Walk(emulation.walk, emulation.seed) if emulation.walk else None
        chance = random.Random(emulation.seed)
        self._amplitude = emulation.wander * math.sqrt(2 / len(_WANDER_PERIODS))
        periods = _WANDER_PERIODS if emulation.wander else ()
        self._waves = [
            [
                (math.tau / (period * chance.uniform(0.8, 1.2)), chance.uniform(0, math.tau))
                for period in periods
            ]
            for _ in range(size)
        ]

    @staticmethod
    def of(emulation: Emulation, space: Space) -> "Oscillator":
        return Oscillator(emulation, space.measured) if space.commutes else _Body(emulation, space)

    def state(self, unix_time: float) -> list[float]:
        return self.state_after(unix_time - self._emulation.epoch)

    def state_at(self, unix_ns: int) -> list[float]:
        return self.state_after((unix_ns - round(self._emulation.epoch * 1e9)) / 1e9)

    def state_after(self, time: float) -> list[float]:
        """So many seconds after the emulation's epoch."""
        stepped = sum(step.size for step in self._emulation.steps if step.at <= time)
        if self._walk:
            stepped += self._walk.at(time)[0]
        return [
            offset
            + stepped
            + drift * time
            + self._amplitude
            * sum((math.sin(pace * time + start) - math.sin(start)) / pace for pace, start in waves)
            for offset, drift, waves in zip(self._offset, self._drift, self._waves, strict=True)
        ]

    def rate(self, unix_time: float) -> list[float]:
        time = unix_time - self._emulation.epoch
        walked = self._walk.at(time)[1] if self._walk else 0.0
        return [
            drift
            + walked
            + self._amplitude * sum(math.cos(pace * time + start) for pace, start in waves)
            for drift, waves in zip(self._drift, self._waves, strict=True)
        ]


class _Body(Oscillator):
    """A pose. Its drift, wander and steps move it along the axes of the frame that it is in."""

    def __init__(self, emulation: Emulation, space: Space) -> None:
        super().__init__(replace(emulation, offset=()), space.dimension)
        self._space, self._start = space, space.normalise(emulation.offset or space.identity)

    def state_after(self, time: float) -> list[float]:
        space = self._space
        return list(space.normalise(space.retract(self._start, super().state_after(time))))


class _Walk:
    """A rate that takes one Gaussian step a second. Going far back draws the steps again."""

    def __init__(self, step: float, seed: int) -> None:
        self._step, self._seed = step, seed
        self._rewind()

    def at(self, time: float) -> tuple[float, float]:
        """What the walk has added to the offset, and to the rate."""
        second = max(0, math.floor(time))
        if second <= self._second - len(self._knots):
            self._rewind()
        while self._second < second:
            offset, rate = self._knots[-1]
            self._knots.append((offset + rate, rate + self._chance.gauss(0, self._step)))
            self._second += 1
        offset, rate = self._knots[second - self._second - 1]
        return offset + rate * (time - second), rate

    def _rewind(self) -> None:
        self._chance, self._second = random.Random(f"walk {self._seed}"), 0
        self._knots = deque([(0.0, 0.0)], maxlen=8)
