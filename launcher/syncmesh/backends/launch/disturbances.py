"""A topology's timed events, carried out on real agents."""

from collections.abc import Container

from syncmesh.backends.launch.agents import Agents
from syncmesh.backends.launch.hosts import Host
from syncmesh.backends.launch.supervisors import Supervisors
from syncmesh.backends.watch import Watch
from syncmesh.network.model import Event


class Disturbances:
    def __init__(
        self, agents: Agents, supervisors: Supervisors, watch: Watch, lost_hosts: Container[Host]
    ) -> None:
        self.asleep: set[str] = set()
        self._agents, self._supervisors, self._watch, self._lost_hosts = (
            agents,
            supervisors,
            watch,
            lost_hosts,
        )

    def apply(self, event: Event, now: float) -> None:
        self._watch.on_event(event, now)
        node = event.node
        if event.peer is not None:
            for ends in ((node, event.peer), (event.peer, node))[: 1 if event.one_way else 2]:
                self._agents.set_link(*ends, up=event.action == "link_up")
        elif self._supervisors.host_of[node] in self._lost_hosts:
            return
        elif event.action in ("sleep", "wake"):
            self._set_sleep(node, event.action == "sleep", now)
        else:
            self.asleep.discard(node)
            self._watch.on_lost(node, f"killed by the event at {event.at:g} s", now)
            self._agents.kill(node)
            if event.action == "restart":
                self._watch.on_restart(node, now)
                self._agents.spawn(node)

    def _set_sleep(self, node: str, asleep: bool, now: float) -> None:
        if self._agents.processes[node].state != "up" or asleep == (node in self.asleep):
            return
        self._supervisors.freeze(node, frozen=asleep)
        if asleep:
            self.asleep.add(node)
            self._watch.on_lost(node, "asleep", now)
        else:
            self.asleep.discard(node)
            self._watch.on_restart(node, now)
            self._supervisors.tell(node, "report")
