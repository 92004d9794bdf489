"""What a running network's answers, taken together, say about it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from syncmesh.backends.attach import Replies
from syncmesh.backends.live.links import neighbours_of
from syncmesh.backends.plan import Outcome
from syncmesh.backends.watch import Watch
from syncmesh.network.model import Network
from syncmesh.network.wording import quote
from syncmesh.quantities import in_time_units
from syncmesh_agent.config.fingerprint import Fingerprint
from syncmesh_agent.control import report_from_json
from syncmesh_agent.protocol.node_report import NodeReport

# A poll has no history, so a link that both ends call dead is believed at once.
_LONG_AFTER = 1e9
_OUTDATED = "outdated: its links, measurements or settings are not those of this folder"
_DIFFERENT = "its configuration is not the one that was written for it"


@dataclass(frozen=True, kw_only=True)
class Poll:
    network: Network
    reports: Mapping[str, NodeReport]
    sensing: Mapping[str, Mapping[str, Any]]
    """What each live node adds to its report."""
    pids: Mapping[str, int]
    absent: Mapping[str, str]
    departures: Mapping[str, str] = field(default_factory=dict)
    """How an agent's configuration departs from the manifest, in words."""
    unvouched: tuple[str, ...] = ()
    """Agents whose problem was changed, and which are too old to say if they have the change."""
    boards: frozenset[str] = frozenset()
    """Among the absent, since none can be asked. Their neighbours vouch for them."""

    @classmethod
    def of(cls, network: Network, answers: Replies) -> Self:
        ids = network.node_ids
        replies = [(node, answers.replies[node]) for node in ids if node in answers.replies]
        reports = {node: report_from_json(reply["report"]) for node, reply in replies}
        manifest, neighbours = answers.manifest, neighbours_of(network)
        departures = {}
        for node, reply in replies:
            written, report = manifest.fingerprints.get(node), reports[node]
            running = Fingerprint(*reply["config"]) if reply.get("config") else None
            strangers = report.final and {*report.neighbours, *report.missing} != neighbours[node]
            if (written.problem != running.problem) if written and running else strangers:
                departures[node] = _OUTDATED
            elif written and running and written.whole not in ("", running.whole):
                departures[node] = _DIFFERENT
        return cls(
            network=network,
            reports=reports,
            departures=departures,
            boards=frozenset(manifest.boards),
            unvouched=tuple(
                node
                for node, reply in replies
                if node in manifest.revised and "config" not in reply
            ),
            sensing={node: reply["sensing"] for node, reply in replies if reply["sensing"]},
            pids={node: reply["pid"] for node, reply in replies},
            absent={node: answers.absent[node] for node in ids if node in answers.absent},
        )

    @property
    def outdated(self) -> list[str]:
        """Agents that solve another problem than the manifest's, so that no result can be drawn."""
        return [node for node, how in self.departures.items() if how == _OUTDATED]

    @cached_property
    def settled(self) -> bool:
        """Every agent that answers has a final report, and they agree on who is left."""
        if self.outdated:
            return False
        watch = Watch(self.network, waits_for_trials=not self.sensing)
        for report in self.reports.values():
            asked = tuple(peer for peer in report.neighbours if peer not in self.boards)
            watch.on_report(replace(report, neighbours=asked), 0.0)
        for node, why in self.absent.items():
            watch.on_lost(node, why, 0.0)
        return bool(self.reports) and watch.settled(_LONG_AFTER)

    @property
    def behind(self) -> bool:
        """Some node has the time from its neighbours, and no solve has taken it in yet."""
        return any(
            reading["state"] == "tracking" and "unmeasured" in self.reports[node].missing.values()
            for node, reading in self.sensing.items()
        )

    @property
    def finished(self) -> bool:
        """No later answer will come: the network has settled, and has nothing new to solve."""
        return all(reading["finished"] for reading in self.sensing.values()) and self.settled

    @property
    def degraded(self) -> bool:
        return bool(self.absent.keys() - self.boards) or any(
            report.degraded for report in self.reports.values()
        )

    @property
    def state(self) -> str:
        if not self.reports:
            return "down"
        if self.outdated:
            return "outdated"
        if not self.finished:
            return "solving" if not self.sensing else "tracking" if self.tracking else "starting"
        unmeasured = self.sensing and not any(one["offset"] for one in self.sensing.values())
        if unmeasured or any(report.state == "not_converged" for report in self.reports.values()):
            return "not_converged"
        return "degraded" if self.degraded else "converged"

    @property
    def tracking(self) -> bool:
        """Every live node that can have an offset has a fresh one, from its neighbours' root."""
        for node, reading in self.sensing.items():
            report = self.reports[node]
            if report.state == "isolated" and report.missing.keys() <= self.absent.keys():
                continue
            peers = self.sensing.keys() & report.neighbours
            roots = {self.sensing[peer]["root"] for peer in peers} | {reading["root"]}
            if reading["state"] != "tracking" or len(roots) > 1:
                return False
        tracks = any(reading["state"] == "tracking" for reading in self.sensing.values())
        return tracks and not self.outdated

    @cached_property
    def stragglers(self) -> dict[str, str]:
        """The nodes that are not, or not yet, part of the whole, and what is amiss with each."""
        found = {node: "no answer" for node in self.absent if node not in self.boards}
        for node, reading in self.sensing.items():
            if reading["state"] != "tracking" and not reading["finished"]:
                found[node] = "in holdover" if reading["state"] == "holdover" else "no offset yet"
        roots = {
            node: (self.sensing[node]["root"] if node in self.sensing else report.root) or node
            for node, report in self.reports.items()
            if node not in found and (report.final or node in self.sensing)
        }
        sizes = Counter(roots.values())
        for node, peers in neighbours_of(self.network).items():
            others = {roots[peer] for peer in peers if peer in roots} - {roots.get(node)}
            if node in roots and any(sizes[root] >= sizes[roots[node]] for root in others):
                found[node] = "cut off"
        return found

    @property
    def error(self) -> float | None:
        """What `wait --tol` compares: the largest live sigma, or else the largest error bound."""
        if self.sensing:
            counted = ("tracking", "holdover") if self.finished else ("tracking",)
            figures = [one["sigma"][0] for one in self.sensing.values() if one["state"] in counted]
        else:
            figures = [one.error_bound for one in self.reports.values() if one.state != "isolated"]
        known = [figure for figure in figures if figure is not None]
        return max(known, default=0.0) if len(known) == len(figures) else None

    def summary(self) -> str:
        coasting = self.state == "starting" and "in holdover" in self.stragglers.values()
        words = "not all tracking" if coasting else self.state.replace("_", " ")
        words += f": {len(self.reports)} of {len(self.network.node_ids)} agents answer"
        if self.outdated:
            words += f", and {_listed(self.outdated)} must load the configuration in this folder"
        elif self.error and self.sensing:
            sigma = in_time_units(self.error) if self.network.space.timed else f"{self.error:.2g}"
            words += f", largest sigma {sigma}"
        elif self.error and self.settled:
            words += f", error bound {self.error:.2g} sigma"
        return words

    def summary_with_names(self) -> str:
        by_trouble: dict[str, list[str]] = {}
        for node, trouble in self.stragglers.items():
            by_trouble.setdefault(trouble, []).append(node)
        named = (f"{trouble}: {_listed(nodes)}" for trouble, nodes in by_trouble.items())
        return "; ".join([self.summary(), *named])

    def outcome(self) -> Outcome:
        unsettled = "the network has not settled: run `syncmesh wait` first"
        if self.boards:
            error = "boards cannot be asked for their answers: each gives its own to its program"
            return Outcome(ended="failed", error=error, reports={})
        if self.outdated:
            error = (
                f"the configuration of {_listed(self.outdated)} is not the one in this folder: "
                "install the last update, or bring the folder up to date with `deploy --update`"
            )
            # Their offsets answer another question, and must not reach a file.
            return Outcome(ended="failed", error=error, reports={})
        return Outcome(
            ended="settled" if self.settled else "failed",
            error=None if self.settled else unsettled if self.reports else "no agent answers",
            reports=self.reports,
            lost=self.absent,
            pids=self.pids,
            sensing=self.sensing,
        )


def _listed(nodes: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(nodes) - most:,} more" if len(nodes) > most else ""
    return ", ".join(map(quote, nodes[:most])) + rest
