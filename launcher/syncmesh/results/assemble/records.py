"""From arrays over the surviving network to records of every node and link of the whole one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from syncmesh.analysis.assess import Assessment
from syncmesh.analysis.clock_model import advanced
from syncmesh.analysis.gauge import Gauge, centred, in_gauge
from syncmesh.analysis.graph import isolated_nodes
from syncmesh.memory import no_collections
from syncmesh.network.model import Floats, Indices, Network
from syncmesh.results.content import Fit, LinkResult, NodeResult, NodeStatus, Vector


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Offsets with their assessment. The arrays follow `marked`."""

    whole: Network
    solved: Network
    """What is left of `whole`, in the gauge of the offsets."""
    marked: Network
    """`solved`, followed by the marks of its control points and their rows."""
    rows: Indices
    """For each row of `solved`, its row in `whole`."""
    offsets: Floats
    assessment: Assessment
    trust: Floats | None = None
    rescale: bool = False
    later: float = 0.0
    """For clocks: from the time of `offsets` to the one that the result is for."""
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
    def rescaled_by(self) -> float | None:
        found = self.assessment
        if not (self.rescale and self.finished and found.p_value is not None):
            return None
        return finite(math.sqrt((found.chi_square or 0.0) / found.dof)) or None

    @cached_property
    def sigma(self) -> Floats:
        """As the result shows it."""
        sigma = self.assessment.sigma_at_instant * (self.rescaled_by or 1.0)
        if self.finished and (guesswork := self.assessment.guesswork):
            sigma[guesswork.nodes] = np.nan
        return sigma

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
            sigma_factor=finite(found.sigma_factor),
            rescaled_by=self.rescaled_by,
        )

    @no_collections()
    def nodes(self) -> dict[str, NodeResult]:
        whole, solved = self.whole, self.solved
        statuses: dict[str, NodeStatus] = dict.fromkeys(self.unsettled, "not_converged")
        statuses |= dict.fromkeys(self.assessment.undetermined, "undetermined")
        statuses |= dict.fromkeys(self.isolated, "isolated")
        roles = self._roles()
        size = len(solved.node_ids)
        offsets = self.offsets[:size].copy()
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
                _vectors(self._at_instant(offsets)),
                _vectors(self.sigma[:size] + absent[:, :1]),
                _vectors(self._at_instant(truths)),
                solved.component_labels.tolist(),
                strict=True,
            )
        }
        return {name: survivors.get(name) or self._lost(name) for name in whole.node_ids}

    def _at_instant(self, offsets: Floats) -> Floats:
        return advanced(offsets, self.later) if self.later else offsets

    def _roles(self) -> dict[str, Literal["fixed", "reference"]]:
        zeros = np.flatnonzero(self.gauge.held & ~self.gauge.centred)
        held = {self.solved.node_ids[node] for node in zeros}.difference(self.isolated)
        return {name: "fixed" if name in self.whole.fixed else "reference" for name in held}

    def _lost(self, name: str) -> NodeResult:
        return NodeResult(
            status="lost", pid=self.pids.get(name), position=self.whole.positions.get(name)
        )

    def links(self) -> tuple[LinkResult, ...]:
        size = len(self.rows)

        def spread(values: Floats) -> Floats:
            full = np.full((len(self.whole.tails), *values.shape[1:]), np.nan)
            full[self.rows] = values[:size]
            return full

        statuses = np.full(len(self.whole.tails), "unused", dtype=object)
        statuses[self.rows] = np.where(
            self.assessment.unchecked[:size] | (not self.finished), "unchecked", "ok"
        )
        statuses[self.rows[[row for row in self.suspects if row < size]]] = "suspect"
        trust = np.full(len(self.rows), np.nan) if self.trust is None else self.trust
        sizes = (
            self.assessment.sizes / (self.rescaled_by or 1.0) if self.finished else trust * np.nan
        )
        ids = self.whole.node_ids
        links = tuple(
            LinkResult(
                source=ids[tail],
                target=ids[head],
                residual=residual,
                standardised=finite(figure),
                status=status,
                trust=finite(share),
                line=line,
            )
            for tail, head, residual, figure, status, share, line in zip(
                self.whole.tails.tolist(),
                self.whole.heads.tolist(),
                _vectors(spread(self.assessment.residuals)),
                spread(sizes).tolist(),
                statuses.tolist(),
                spread(trust).tolist(),
                _lines(self.whole),
                strict=True,
            )
        )
        if not self.whole.space.commutes:  # A pose graph is saved with its edges.
            weights = np.diagonal(self.whole.weights, axis1=1, axis2=2)
            stated = zip(links, _vectors(self.whole.values), _vectors(weights), strict=True)
            for link, value, weight in stated:
                link.value, link.weight = value, weight
        return explained(links, self.left_out)


def _lines(network: Network) -> Sequence[int | None]:
    labels = network.row_labels
    if labels is None or labels.prefix != "line":
        return [None] * len(network.tails)
    return list(map(int, labels.keys.tolist()))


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
