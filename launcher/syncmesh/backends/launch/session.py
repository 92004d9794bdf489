"""A run with real processes, on any number of hosts. It starts and watches, and relays nothing."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Literal

from syncmesh.backends.launch.agents import Agents
from syncmesh.backends.launch.blueprint import Blueprint
from syncmesh.backends.launch.disturbances import Disturbances
from syncmesh.backends.launch.hosts import Host
from syncmesh.backends.launch.remote_login import portable_login
from syncmesh.backends.launch.run_folder import RunFolder, open_run_folder
from syncmesh.backends.launch.supervisors import Supervisors
from syncmesh.backends.launch.watchdog import Watchdog
from syncmesh.backends.live import sensing_plan as sensing
from syncmesh.backends.live.logbook import READ_INTERVAL, Logbook
from syncmesh.backends.mqtt.broker import open_broker
from syncmesh.backends.plan import Outcome, Plan, Progress
from syncmesh.backends.timeline import Timeline
from syncmesh.backends.watch import Watch
from syncmesh.errors import InputError, LaunchError
from syncmesh.network.model import Event
from syncmesh.options import DEFAULT_RUN_DIR
from syncmesh_agent.control import Message, report_from_json
from syncmesh_agent.exits import BAD_INPUT
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import NodeTiming
from syncmesh_agent.transport.address import is_loopback

_TICK = 0.1
_PROGRESS_INTERVAL = 0.25
_LAST_SOLVE_PATIENCE = 60.0
_OVERTIME = 0.2
_SILENT = "stopped answering"


async def run_session(plan: Plan, hosts: Sequence[Host], backend: str) -> Outcome:
    """Every node of the plan has a place on exactly one of the hosts."""
    began = time.monotonic()
    if plan.detach:
        _check_detachable(plan)
        plan = replace(plan, run_dir=plan.run_dir or DEFAULT_RUN_DIR)
    addresses = {place.listen for host in hosts for place in host.places.values()}
    keyed = plan.launch.secure or not (plan.launch.insecure or all(map(is_loopback, addresses)))
    async with AsyncExitStack() as stack:
        mqtt = folder = None
        if plan.transport == "mqtt":
            mqtt = await stack.enter_async_context(open_broker(plan.launch))
            if not all(host.is_here for host in hosts):
                mqtt = portable_login(mqtt)
        blueprint = Blueprint(plan, keyed=keyed, mqtt=mqtt, timing=_timing(plan))
        if plan.run_dir:
            claim = open_run_folder(plan.run_dir, plan.network.node_ids, backend)
            folder = await stack.enter_async_context(claim)
        # A hidden state runs on its host's system clock, so only one host's can be compared.
        hidden = sensing.hidden_states(blueprint.plan, blueprint.sensing) if len(hosts) == 1 else {}
        logbook = stack.enter_context(Logbook(plan.network, hidden, plan.live.history))
        supervisors = await stack.enter_async_context(Supervisors(hosts))
        outcome = await _Session(blueprint, supervisors, folder, logbook, began).run()
        return replace(outcome, tracking=logbook.summary())


def _check_detachable(plan: Plan) -> None:
    if plan.network.events:
        raise InputError("timed events are applied by the launcher, so they rule out --detach")
    if plan.live.history or plan.by_round:
        raise InputError("--history is written by the launcher, so it rules out --detach")
    if plan.transport == "mqtt" and plan.launch.broker is None:
        raise InputError("a private broker ends with the launcher: with --detach, give --broker")


def _timing(plan: Plan) -> NodeTiming:
    """All agents are up before any starts, so one that does not join soon has died."""
    faults = plan.network.link_faults.values()
    slowest = max((link.slowest for link in faults), default=0.0)
    return NodeTiming(join_timeout=5 + len(plan.network.node_ids) / 25 + 10 * slowest)


def _is_last(answer: Message, outcome: Outcome) -> bool:
    """Whether a live node has nothing newer than what is in the outcome."""
    report = outcome.reports.get(answer["node"])
    same_solve = report is not None and report.epoch == answer["report"]["epoch"]
    return same_solve and not answer["sensing"]["solve"]["pending"]


class _Cut(Exception):
    """The run ends before its natural end."""

    def __init__(self, ended: Literal["timeout", "interrupted", "failed"], why: str | None = None):
        self.ended = ended
        self.why = why


class _Session:
    def __init__(
        self,
        blueprint: Blueprint,
        supervisors: Supervisors,
        folder: RunFolder | None,
        logbook: Logbook,
        began: float,
    ) -> None:
        plan = self._plan = blueprint.plan
        self._supervisors = supervisors
        self._folder = folder
        self._agents = Agents(blueprint, supervisors, folder)
        self._watch = Watch(plan.network)
        self._size = len(plan.network.node_ids)
        self._watchdog = Watchdog(self._size)
        self._live = sensing.is_live(plan)
        self._timeline = Timeline(plan.network.events)
        self._logbook = logbook
        self._tracking = False
        self._next_read = math.inf
        self._began = began
        self._started = math.inf
        self._deadline = plan.deadline
        self._next_chores = self._next_inquiry = 0.0
        self._unprepared = set(supervisors.host_of.values())
        self._lost_hosts: set[Host] = set()
        self._disturbances = Disturbances(self._agents, supervisors, self._watch, self._lost_hosts)
        self._solving_roots: set[str] = set()
        self._answers: dict[str, Message] = {}
        self._awaited = ""

    async def run(self) -> Outcome:
        try:
            await self._start()
            if self._plan.detach:
                return await self._detach()
            if self._live:
                return await self._track()
            await self._until(self._settled)
        except _Cut as cut:
            return await self._conclude(self._outcome(cut.ended, cut.why))
        return self._outcome("settled")

    async def _start(self) -> None:
        await self._until(lambda: not self._unprepared)
        for node in self._agents.processes:
            self._agents.spawn(node)
        await self._until(lambda: not self._agents.having("starting"))
        self._agents.start(list(self._agents.processes))
        self._started = time.monotonic()

    async def _detach(self) -> Outcome:
        assert self._folder
        self._awaited, duration = "detach", self._plan.live.duration
        for node, host in self._supervisors.host_of.items():
            log = self._folder.log_path(node, host.log_folder)
            # Once a timed run has stopped measuring, a reload would lose its last rows for good.
            reloads = host.is_here and duration is None
            config = str(self._folder.config_path(node)) if reloads else None
            self._supervisors.tell(node, "detach", log=log, config=config, hold_after=duration)
        await self._until(lambda: not self._unanswered(self._agents.processes))
        self._supervisors.release()
        self._folder.detached = True
        return replace(self._outcome("detached"), reports={}, run_dir=self._plan.run_dir)

    async def _track(self) -> Outcome:
        """Let the agents measure for as long as was asked, and then solve with all they have."""
        duration = self._plan.live.duration
        end = math.inf if duration is None else self._started + duration
        self._tracking = True
        if self._plan.live.history:
            self._next_read = self._started + READ_INTERVAL
        await self._pause(end)
        self._next_read = math.inf
        self._timeline.end_repeats(duration or 0.0)
        await self._until(self._calm)
        self._tracking = False
        for node in self._agents.having("up"):
            self._supervisors.tell(node, "hold")
        give_up = time.monotonic() + _LAST_SOLVE_PATIENCE
        while True:
            await self._until(self._settled)
            outcome = await self._conclude(self._outcome("settled"))
            now = time.monotonic()
            # Without an agent's answer its live rows are missing, and the network would seem split.
            mute = outcome.reports.keys() - self._answers.keys()
            if mute and now > give_up:
                raise _Cut("failed", f"agent {min(mute)} did not hand over its measurements")
            done = now > give_up or all(_is_last(one, outcome) for one in self._answers.values())
            if done and not mute:
                return outcome
            await self._pause(now + _PROGRESS_INTERVAL)

    async def _pause(self, end: float) -> None:
        await self._until(lambda: time.monotonic() >= end)

    def _calm(self) -> bool:
        elapsed = time.monotonic() - self._started
        return elapsed >= self._timeline.calm_from() and not self._agents.having("starting")

    def _settled(self) -> bool:
        return self._watch.settled(time.monotonic())

    async def _conclude(self, outcome: Outcome) -> Outcome:
        """Add what only the agents know: their present estimates, and their live measurements."""
        if self._started == math.inf:
            return outcome
        self._timeline, self._next_read = Timeline(()), math.inf
        self._awaited, self._answers = "result", {}
        asked = set(self._agents.having("up")) - outcome.lost.keys()
        for node in asked:
            self._supervisors.tell(node, "result")
        late = outcome.ended == "timeout"
        give_up = time.monotonic() + (_OVERTIME if late else self._watchdog.patience / 2)
        while self._unanswered(asked) and time.monotonic() < give_up:
            await self._listen(min(_TICK, give_up - time.monotonic()))
        answers = self._answers.items()
        fresh = {node: report_from_json(answer["report"]) for node, answer in answers}
        return replace(
            outcome,
            reports=outcome.reports if outcome.ended == "settled" else {**outcome.reports, **fresh},
            sensing={node: answer["sensing"] for node, answer in answers if answer["sensing"]},
        )

    def _unanswered(self, asked: Iterable[str]) -> bool:
        return any(node not in self._answers and node not in self._watch.lost for node in asked)

    def _outcome(
        self,
        ended: Literal["settled", "timeout", "interrupted", "failed", "detached"],
        error: str | None = None,
    ) -> Outcome:
        now = time.monotonic()
        started = min(self._started, now)
        reports, lost = self._watch.standing(settled=ended == "settled")
        return Outcome(
            ended=ended,
            reports=reports,
            lost=lost,
            error=error,
            pids={
                node: process.pid for node, process in self._agents.processes.items() if process.pid
            },
            startup_s=started - self._began,
            solve_s=now - started,
        )

    async def _until(self, done: Callable[[], bool]) -> None:
        while True:
            now = time.monotonic()
            if self._plan.interrupt.is_set():
                raise _Cut("interrupted")
            while self._next_event() <= now:
                self._apply(self._timeline.take(), now)
            if len(self._watch.lost) == self._size and not self._restless():
                node, why = next(iter(self._watch.lost.items()))
                raise _Cut("failed", f"every agent was lost; {node}: {why}")
            if done():
                return
            if now >= self._deadline:
                raise _Cut("timeout")
            if now >= self._next_chores:
                self._next_chores = now + _PROGRESS_INTERVAL
                self._do_chores(now)
            if now >= self._next_read:
                self._next_read += READ_INTERVAL
                self._ask_for_reports(self._awake())
            wake = min(now + _TICK, self._deadline, self._next_event(), self._next_read)
            await self._listen(wake - now)

    def _next_event(self) -> float:
        return self._started + self._timeline.next_at

    def _restless(self) -> bool:
        return self._timeline.next_at < math.inf or bool(self._agents.having("starting"))

    def _awake(self) -> list[str]:
        return [node for node in self._agents.having("up") if node not in self._disturbances.asleep]

    def _ask_for_reports(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            self._supervisors.tell(node, "report")

    def _do_chores(self, now: float) -> None:
        up = self._awake()
        if self._started == math.inf:
            self._plan.on_progress(Progress(phase="starting", nodes=self._size, ready=len(up)))
            return
        if self._tracking:
            duration = self._plan.live.duration or math.inf
            self._plan.on_progress(self._watch.tracking(now - self._started, duration))
        else:
            self._plan.on_progress(self._watch.progress(now))
            self._ask_for_reports(self._solving_roots.difference(self._watch.lost))
        if not self._tracking and self._watch.stall.looms(now) and now >= self._next_inquiry:
            # On a crowded machine, the question must not be what holds the run up.
            self._next_inquiry = now + 1 + self._size / 50
            self._ask_for_reports(up)
        to_ping, silent = self._watchdog.check(up, self._watch.suspects(), _PROGRESS_INTERVAL)
        for node in to_ping:
            self._supervisors.tell(node, "ping")
        for node in silent.difference(self._watch.lost):
            self._watch.on_lost(node, _SILENT, now)

    def _apply(self, event: Event, now: float) -> None:
        self._disturbances.apply(event, now)
        if event.action == "wake":
            self._watchdog.heard(event.node)
            self._logbook.on_start(event.node, now - self._started)

    async def _listen(self, patience: float) -> None:
        for event in await self._supervisors.events(patience):
            if "host" in event:
                self._on_host(event)
            else:
                self._on_agent(event["node"], event, time.monotonic())

    def _on_host(self, event: Message) -> None:
        host = event["host"]
        self._unprepared.discard(host)
        if event["event"] != "host_lost":
            return
        if self._started == math.inf:
            raise LaunchError(f"cannot start agents on {host.name}: {event['why']}")
        self._lost_hosts.add(host)
        for node in host.places:
            if self._agents.processes[node].state != "gone":
                self._agents.processes[node].state = "gone"
                why = f"{host.name} was lost: {event['why']}"
                self._watch.on_lost(node, why, time.monotonic())

    def _on_agent(self, node: str, event: Message, now: float) -> None:
        kind, state = event["event"], self._agents.processes[node].state
        if kind == "log":
            self._agents.on_log(node, event["line"])
        elif kind == "exit" and state != "gone":
            self._on_exit(node, event["status"], now)
        elif kind == "up" and state == "starting":
            self._agents.on_up(event)
            self._watchdog.heard(node)
            if self._started < math.inf:
                self._agents.start([node])
                self._logbook.on_start(node, now - self._started)
        elif state == "up" and node not in self._disturbances.asleep:
            self._watchdog.heard(node)
            if kind == self._awaited:
                self._answers[node] = event
            elif kind == "report":
                self._on_report(report_from_json(event["report"]), now)
                if event.get("sensing") and self._next_read < math.inf:
                    self._logbook.add(now - self._started, event["sensing"])
            elif node in self._watch.lost:
                self._supervisors.tell(node, "report")

    def _on_exit(self, node: str, status: int, now: float) -> None:
        why = self._agents.on_exit(node, status)
        self._watch.on_lost(node, why, now)
        if self._started == math.inf:
            host = self._supervisors.host_of[node]
            agent = node if host.is_here else f"{node} on {host.name}"
            if status == BAD_INPUT and host.older_version:
                why += f" (it has syncmesh {host.older_version}, which may lack this: upgrade it)"
            error = InputError if status == BAD_INPUT else LaunchError
            raise error(f"agent {agent} failed to start: {why}")

    def _on_report(self, report: NodeReport, now: float) -> None:
        self._watch.on_report(report, now)
        if report.root == report.id and not report.final:
            self._solving_roots.add(report.id)
        else:
            self._solving_roots.discard(report.id)
