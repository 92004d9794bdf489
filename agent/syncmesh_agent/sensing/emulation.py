"""The hidden state of an emulated node. Estimation sees only the measurements made from it."""

import math
import random

from syncmesh_agent.sensing.config import Emulation

_WANDER_PERIODS = (23.0, 61.0, 149.0, 397.0)


class Oscillator:
    """A closed formula of the system time, so the launcher can tell the truth at any instant."""

    def __init__(self, emulation: Emulation, size: int = 1) -> None:
        self._emulation = emulation
        self._offset = emulation.offset or (0.0,) * size
        self._drift = emulation.drift or (0.0,) * size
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

    def state(self, unix_time: float) -> list[float]:
        time = unix_time - self._emulation.epoch
        stepped = sum(step.size for step in self._emulation.steps if step.at <= time)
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
        return [
            drift + self._amplitude * sum(math.cos(pace * time + start) for pace, start in waves)
            for drift, waves in zip(self._drift, self._waves, strict=True)
        ]
