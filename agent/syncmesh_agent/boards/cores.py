"""The boards' exchange as a protocol core, for the runtime that drives any other."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from syncmesh_micro.exchange import BoardExchange
from syncmesh_micro.inspection import status_of
from syncmesh_micro.integers import ONE
from syncmesh_micro.relaxation import BoardRelaxation
from syncmesh_micro.schemas import BoardConfig, BoardStatus
from syncmesh_micro.timekeeper import Timekeeper

from syncmesh_agent.boards.from_integers import clock_report, stored_report
from syncmesh_agent.protocol.actions import Action, Finished, Publish, Send
from syncmesh_agent.protocol.holdover import Held
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement

_LOOK_SECONDS = 0.1
_CLOCK_REPORT_SECONDS = 1.0
# Long enough to repeat the verdict several times, and too short for anyone to be missed.
_FAREWELL_SECONDS = 1.0
_LAST_PATIENCE = 3.0
_LONGEST_TRACE = 256


class BoardCore(ABC):
    """Looks at the exchange's status now and then, and publishes what has changed."""

    def __init__(self, setup: NodeSetup) -> None:
        self._setup = setup
        self._dropped: Counter[str] = Counter()
        self._trace: list[tuple[int, float]] = []
        self._shown: object = None
        self._shown_at = -math.inf
        self._next_look = self._patient_until = math.inf
        self._patient = True

    @abstractmethod
    def status(self) -> BoardStatus: ...

    @abstractmethod
    def forget_time(self) -> None:
        """The node's clock has stepped."""

    @property
    def deadline(self) -> float:
        return self._next_look

    def start(self, now: float) -> list[Action]:
        self._next_look = now
        return self.on_timer(now)

    def on_timer(self, now: float) -> list[Action]:
        if now < self._next_look:
            return []
        self._next_look, self._patient = now + _LOOK_SECONDS, now < self._patient_until
        report, age = self.report(), now - self._shown_at
        news = report.state, report.epoch, report.missing, report.final and report.root
        if news != self._shown or (self._setup.live and age >= _CLOCK_REPORT_SECONDS):
            self._shown, self._shown_at = news, now
            return [Publish(report)]
        if report.final and not self._setup.stay and age >= _FAREWELL_SECONDS:
            return [Finished()]
        return []

    def close(self, now: float) -> list[Action]:
        self._patient_until = min(self._patient_until, now + _LAST_PATIENCE)
        self._shown, self._next_look = None, now
        return self.on_timer(now)

    def count(self, cause: str) -> None:
        self._dropped[cause] += 1

    def report(self) -> NodeReport:
        status = self.status()
        if self._setup.live:
            report = clock_report(status, self._setup, patient=self._patient)
        else:
            report = replace(stored_report(status, self._setup), trace=self._traced(status))
        return replace(report, counters=dict(self._dropped + Counter(report.counters)))

    def _traced(self, status: BoardStatus) -> tuple[tuple[int, float], ...]:
        rounds, figure = status["rounds"], status["answer"][-1]
        if figure < 0 or self._setup.settings.stop != "certified":
            return ()
        if not self._trace or self._trace[-1][1] != figure / ONE:
            if len(self._trace) >= _LONGEST_TRACE:
                del self._trace[1::2]
            self._trace.append((rounds, figure / ONE))
        return tuple(self._trace)

    # The rest serves brokers and `Sensor`, which a network with boards does without.

    def on_message(self, peer: str, data: bytes, now: float) -> list[Action]:
        return []

    def on_transport(self, online: bool, now: float) -> list[Action]:
        return []

    def on_measurements(
        self, rows: Mapping[str, Sequence[Measurement]], held: Held, now: float
    ) -> list[Action]:
        return []

    def send_note(self, peer: str, body: bytes, *, insist: bool = False) -> list[Action]:
        return []

    def vouch(self, peer: str, seconds: float, now: float) -> None:
        return None


class InProcessCore(BoardCore):
    """A Linux node among boards."""

    def __init__(
        self, setup: NodeSetup, config: BoardConfig, life: int, clock: Callable[[], int] | None
    ) -> None:
        super().__init__(setup)
        self._peers = list(setup.links)
        self._numbers = {peer: number for number, peer in enumerate(self._peers)}
        self._outbox: list[Action] = []
        self._exchange = exchange = BoardExchange(config, life, self._send)
        self._clock = clock
        self._task = (
            Timekeeper(config, exchange, clock) if clock else BoardRelaxation(config, exchange)
        )

    def status(self) -> BoardStatus:
        return status_of(self._exchange)

    def forget_time(self) -> None:
        if isinstance(self._task, Timekeeper):
            self._task.forget()

    @property
    def deadline(self) -> float:
        return min(super().deadline, self._exchange.deadline / 1000)

    def on_message(self, peer: str, data: bytes, now: float) -> list[Action]:
        arrival = self._clock() if self._clock else 0
        self._exchange.receive(self._numbers[peer], data, math.ceil(now * 1000), arrival)
        return []

    def on_timer(self, now: float) -> list[Action]:
        # Looking comes first, so that nothing delays a probe that has been stamped.
        looked, self._outbox = super().on_timer(now), []
        if not looked and math.ceil(now * 1000) >= self._exchange.deadline:
            self._exchange.tick(math.ceil(now * 1000))
        return looked or self._outbox

    def _send(self, link: int, message: bytes) -> None:
        self._outbox.append(Send(self._peers[link], message))
