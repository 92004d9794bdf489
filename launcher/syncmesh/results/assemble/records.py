"""From arrays over the surviving network to records of every node and link of the whole one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from syncmesh.analysis.assess import Assessment
from syncmesh.analysis.gauge import Gauge, centred, in_gauge
from syncmesh.analysis.graph import isolated_nodes
from syncmesh.memory import no_collections
from syncmesh.network.model import Floats, Indices, Network
from syncmesh.results.content import Fit, LinkResult, NodeResult, NodeStatus, Vector


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Offsets with their assessment. The arrays follow `solved`."""

    whole: Network
    solved: Network
    """What is left of `whole`, in the gauge of the offsets."""
    rows: Indices
    """For each row of `solved`, its row in `whole`."""
    offsets: Floats
    assessment: Assessment
    trust: Floats | None = None
    finished: bool = True
    """False if the offsets were still moving, so that residuals say nothing about the links."""
    unsettled: frozenset[str] = frozenset()
    pids: Mapping[str, int] = field(default_factory=dict)
    left_out: Mapping[tuple[str, str], tuple[str, Vector]] = field(default_factory=dict)

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge.of(self.solved)

    @cached_property
    def isolated(self) -> list[str]:
        return [self.solved.node_ids[node] for node in np.flatnonzero(isolated_nodes(self.solved))]

    @cached_property
    def sizes(self) -> Floats:
        """Each row's largest standardised residual, or NaN."""
        sizes: Floats = np.fmax.reduce(np.abs(self.assessment.standardised), axis=1)
        return sizes if self.finished else np.full_like(sizes, np.nan)

    @property
    def suspects(self) -> tuple[int, ...]:
        return self.assessment.suspects if self.finished else ()

    def fit(self) -> Fit | None:
        found = self.assessment
        if not self.finished or not len(self.rows):
            return None
        return Fit(
            chi_square=finite(found.chi_square),
            degrees_of_freedom=int(found.dof),
            p_value=finite(found.p_value),
            noise_scale=finite(found.noise_scale),
        )

    @no_collections()
    def nodes(self) -> dict[str, NodeResult]:
        whole, solved = self.whole, self.solved
        statuses: dict[str, NodeStatus] = dict.fromkeys(self.unsettled, "not_converged")
        statuses |= dict.fromkeys(self.assessment.undetermined, "undetermined")
        statuses |= dict.fromkeys(self.isolated, "isolated")
        roles = self._roles()
        offsets = self.offsets.copy()
        blank = (*self.isolated, *self.assessment.undetermined)
        offsets[[solved.index[name] for name in blank]] = np.nan
        absent = np.where(np.isfinite(offsets), 0.0, np.nan)
        truths = absent + np.nan if solved.truth is None else in_gauge(solved, solved.truth)
        if solved.zero_mean and self.assessment.undetermined:
            truths = centred(solved, self.gauge, truths + absent)
        survivors = {
            name: NodeResult(
                status=statuses.get(name, "converged"),
                offset=offset,
                sigma=sigma,
                pid=self.pids.get(name),
                truth=truth,
                role=roles.get(name),
                component=component,
                position=whole.positions.get(name),
            )
            for name, offset, sigma, truth, component in zip(
                solved.node_ids,
                _vectors(offsets),
                _vectors(self.assessment.sigma + absent),
                _vectors(truths),
                solved.component_labels.tolist(),
                strict=True,
            )
        }
        return {name: survivors.get(name) or self._lost(name) for name in whole.node_ids}

    def _roles(self) -> dict[str, Literal["fixed", "reference"]]:
        zeros = np.flatnonzero(self.gauge.held & ~self.gauge.centred)
        held = {self.solved.node_ids[node] for node in zeros}.difference(self.isolated)
        return {name: "fixed" if name in self.whole.fixed else "reference" for name in held}

    def _lost(self, name: str) -> NodeResult:
        return NodeResult(
            status="lost", pid=self.pids.get(name), position=self.whole.positions.get(name)
        )

    def links(self) -> tuple[LinkResult, ...]:
        def spread(values: Floats) -> Floats:
            full = np.full((len(self.whole.tails), *values.shape[1:]), np.nan)
            full[self.rows] = values
            return full

        statuses = np.full(len(self.whole.tails), "unused", dtype=object)
        statuses[self.rows] = np.where(
            self.assessment.unchecked | (not self.finished), "unchecked", "ok"
        )
        statuses[self.rows[list(self.suspects)]] = "suspect"
        trust = np.full(len(self.rows), np.nan) if self.trust is None else self.trust
        ids = self.whole.node_ids
        links = tuple(
            LinkResult(
                source=ids[tail],
                target=ids[head],
                residual=residual,
                standardised=finite(size),
                status=status,
                trust=finite(share),
            )
            for tail, head, residual, size, status, share in zip(
                self.whole.tails.tolist(),
                self.whole.heads.tolist(),
                _vectors(spread(self.assessment.residuals)),
                spread(self.sizes).tolist(),
                statuses.tolist(),
                spread(trust).tolist(),
                strict=True,
            )
        )
        return explained(links, self.left_out)


def explained(
    links: tuple[LinkResult, ...], left_out: Mapping[tuple[str, str], tuple[str, Vector]]
) -> tuple[LinkResult, ...]:
    for link in links if left_out else ():
        link.left_out, link.delivery = left_out.get((link.source, link.target), (None, None))
    return links


class LazyLinks(Sequence[LinkResult]):
    """Made on first use: a million records cost more than the solve, and often go unread."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    @cached_property
    def _links(self) -> tuple[LinkResult, ...]:
        return self._answer.links()

    def __len__(self) -> int:
        return len(self._answer.whole.tails)

    def __getitem__(self, place: Any) -> Any:
        return self._links[place]

    def __iter__(self) -> Iterator[LinkResult]:
        return iter(self._links)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._links == tuple(other)

    def __repr__(self) -> str:
        return repr(self._links)


def finite(number: float | None) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(number) if number is not None and math.isfinite(number) else None


def _vectors(table: Floats) -> list[Vector | None]:
    vectors: list[Vector | None] = list(zip(*table.T.tolist(), strict=True))
    for row in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
        vectors[row] = None
    return vectors
