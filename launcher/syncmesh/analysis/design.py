"""Choose links to add, one at a time, each the best given those before it.

With `F` the Fisher information of the free offsets, the objective is `log det F` or `Tr F^-1`.
`link_gains` gives the change that one more link makes to either.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from syncmesh.analysis.analysis_options import DesignOptions, Objective, check_positive
from syncmesh.analysis.controls import with_marks
from syncmesh.analysis.fisher import log_spanning_trees
from syncmesh.analysis.graph import linked_pairs, names_of, pair_keys
from syncmesh.analysis.link_gains import LinkGains
from syncmesh.analysis.von_mises import edge_information
from syncmesh.errors import InputError
from syncmesh.network.model import Floats, Indices, Network
from syncmesh_agent.spaces.product import Product

FORMAT = 1
EXHAUSTIVE_UNKNOWNS = 1200
"""Up to this many coordinates every pair is tried; above, only a shortlist."""

_SHORTLIST_UNKNOWNS = 300
_MAX_PAIRS_IN_RANGE = 5_000_000

Pairs = tuple[Indices, Indices]


@dataclass(frozen=True, slots=True, kw_only=True)
class Figures:
    components: int
    log_spanning_trees: float
    log_det_fisher: float
    mean_variance: float
    """Over the coordinates that the gauge does not hold."""
    worst_sigma: float


@dataclass(frozen=True, slots=True, kw_only=True)
class AddedLink:
    link: tuple[str, str]
    length: float | None
    joins_components: bool
    after: Figures


@dataclass(frozen=True, slots=True, kw_only=True)
class Design:
    """The links to add. The fields, `add` and `after` are the keys of `design --json`."""

    objective: Objective
    before: Figures
    steps: tuple[AddedLink, ...]
    """Fewer than asked for, if no pair was left to link."""
    exhaustive: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def add(self) -> list[tuple[str, str]]:
        return [step.link for step in self.steps]

    @property
    def after(self) -> Figures:
        return self.steps[-1].after if self.steps else self.before

    def to_dict(self) -> dict[str, Any]:
        """What `design --json` prints."""
        content = {"format": FORMAT, "add": self.add, "after": asdict(self.after)} | asdict(self)
        return dict(json.loads(json.dumps(content)))


def design_links(network: Network, options: DesignOptions) -> Design:
    """Add links between nodes that have none."""
    if not network.space.commutes:
        raise InputError(
            f"design cannot choose links in {network.space.name}, where a link's worth depends on "
            "the poses at its ends: give it the graph alone, as a table with only from and to"
        )
    if options.add < 1:
        raise InputError(f"--add must be at least 1, not {options.add}")
    check_positive("--range", options.range)
    check_positive("--link-sigma", options.link_sigma)
    check_positive("--link-kappa", options.link_kappa)
    in_range = None if options.range is None else _pairs_in_range(network, options.range)
    weight, instants = _new_link(network, options.link_sigma, options.link_kappa)
    size, network = len(network.node_ids), with_marks(network)
    space = network.space if network.space.timed else Product(network.space.dimension)
    network = replace(network, space=space, weights=edge_information(network))
    gains = LinkGains(network, weight, instants)
    if undetermined := names_of(network, gains.model.undetermined):
        raise InputError(
            f"det F is zero: measure the undetermined clocks again ({', '.join(undetermined[:10])})"
        )
    exhaustive = len(network.node_ids) * space.dimension <= EXHAUSTIVE_UNKNOWNS
    before = _figures(network, gains)
    steps = []
    for _ in range(options.add):
        joining = _join(network, gains, weight, instants, in_range, size)
        pair = joining or _best_pair(network, gains, options.objective, in_range, exhaustive, size)
        if pair is None:
            break
        network = _with_link(network, pair, weight, instants)
        gains = LinkGains(network, weight, instants)
        link = network.node_ids[pair[0]], network.node_ids[pair[1]]
        places = [network.positions[node] for node in link if node in network.positions]
        steps.append(
            AddedLink(
                link=link,
                length=math.dist(*places) if len(places) == 2 else None,
                joins_components=joining is not None,
                after=_figures(network, gains),
            )
        )
    return Design(
        objective=options.objective,
        before=before,
        steps=tuple(steps),
        exhaustive=exhaustive,
        warnings=(*network.warnings, *_shortfall(len(steps), options)),
        notes=(*network.notes, *_caveats(network, steps, exhaustive)),
    )


def _shortfall(found: int, options: DesignOptions) -> Iterator[str]:
    if found < options.add:
        within = "" if options.range is None else f" within --range {options.range:g}"
        yield f"found {found} of {options.add} links: no other unlinked pair{within} would help"


def _caveats(network: Network, steps: list[AddedLink], exhaustive: bool) -> Iterator[str]:
    if not exhaustive:
        yield "the network is large, so each link is the best of a shortlist"
    if not network.scale_known:
        yield "the source states no uncertainties, so sigmas are in units of one link's"
    if any(step.joins_components for step in steps):
        yield "joining two parts adds unknowns, so the figures before and after it do not compare"


def _new_link(
    network: Network, sigma: float | None, kappa: float | None
) -> tuple[Floats, tuple[float, ...]]:
    """Its information, and for clocks its two times: together they span the data as usual."""
    space = network.space
    by_size = np.argsort(np.linalg.slogdet(network.weights)[1])
    typical = (
        network.weights[by_size[len(by_size) // 2]] if len(by_size) else np.eye(space.measured)
    )
    weight, reals = typical.copy(), space.lengths
    for option, value, size in (("sigma", sigma, reals), ("kappa", kappa, space.angles)):
        if value is not None and not size:
            raise InputError(f"--link-{option} does not apply to space {space.name}")
    if sigma is not None:
        weight[:reals, :reals] = np.eye(reals) / sigma**2
    if kappa is not None:
        weight[reals:, reals:] = np.eye(space.angles) * kappa
    if network.times is None:
        return edge_information(replace(network, weights=weight[None]))[0], ()
    middle, spread = network.time_origin + network.times.mean(), network.times.std() or 1.0
    return np.eye(2) * weight[0, 0], (middle - spread, middle + spread)


def _with_link(
    network: Network, pair: tuple[int, int], weight: Floats, instants: tuple[float, ...]
) -> Network:
    weights = np.diagonal(weight)[:, None, None] if instants else weight[None]
    times = network.times
    return replace(
        network,
        tails=np.r_[network.tails, [pair[0]] * len(weights)],
        heads=np.r_[network.heads, [pair[1]] * len(weights)],
        values=np.r_[network.values, np.zeros(weights.shape[:2])],
        weights=np.r_[network.weights, weights],
        times=None if times is None else np.r_[times, np.array(instants) - network.time_origin],
    )


def _figures(network: Network, gains: LinkGains) -> Figures:
    variances = gains.variances()
    return Figures(
        components=len(gains.gauge.anchors),
        log_spanning_trees=log_spanning_trees(network),
        log_det_fisher=gains.problem.factor.log_determinant,
        mean_variance=float(variances.sum() / max(1, int(np.count_nonzero(variances)))),
        worst_sigma=math.sqrt(variances.max()),
    )


def _pairs_in_range(network: Network, reach: float) -> Pairs:
    unplaced = [node for node in network.node_ids if node not in network.positions]
    if unplaced:
        raise InputError(f"--range needs every node's position, and {unplaced[0]!r} has none")
    tree = KDTree([network.positions[node] for node in network.node_ids])
    if tree.count_neighbors(tree, reach) > 2 * _MAX_PAIRS_IN_RANGE:
        raise InputError(
            f"more than {_MAX_PAIRS_IN_RANGE:,} pairs are within --range {reach:g}: "
            "shorten it, or leave it out"
        )
    pairs = tree.query_pairs(reach, output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T[::-1])].T
    return first, second


def _join(
    network: Network,
    gains: LinkGains,
    weight: Floats,
    instants: tuple[float, ...],
    in_range: Pairs | None,
    size: int,
) -> tuple[int, int] | None:
    """Nothing is known between separate parts, so joining two beats any other link.

    The largest go first, at their best-known nodes. All parts with fixed nodes count as one.
    Only the first `size` nodes are real, and can take a link.
    """
    labels = network.component_labels
    parts = np.where(gains.gauge.floating[labels], labels + 1, 0)
    if np.all(parts == parts[0]):
        return None
    sizes = np.bincount(parts)[parts]
    variances = LinkGains(replace(network, zero_mean=True), weight, instants).variances()
    if in_range is None:
        ranked = np.lexsort((variances[:size], -sizes[:size]))
        in_range = ranked[:1], ranked[parts[ranked] != parts[ranked[0]]][:1]
    first, second = (ends[parts[in_range[0]] != parts[in_range[1]]] for ends in in_range)
    if not len(first):
        return None
    best = np.lexsort((variances[first] + variances[second], -sizes[first] * sizes[second]))[0]
    return int(first[best]), int(second[best])


def _best_pair(
    network: Network,
    gains: LinkGains,
    objective: Objective,
    in_range: Pairs | None,
    exhaustive: bool,
    size: int,
) -> tuple[int, int] | None:
    budget = max(8, _SHORTLIST_UNKNOWNS // network.space.dimension)
    candidates = in_range
    if candidates is None:
        nodes = np.arange(size) if exhaustive else _spread_out(gains, budget)
        nodes = nodes[nodes < size]
        left, right = np.triu_indices(len(nodes), 1)
        candidates = nodes[left], nodes[right]
    new = ~np.isin(pair_keys(network, *candidates), linked_pairs(network))
    first, second = candidates[0][new], candidates[1][new]
    if in_range is not None and not exhaustive:
        likely = np.argsort(-_rough_gains(gains, first, second, objective))[: budget // 2]
        first, second = first[likely], second[likely]
    if not len(first):
        return None
    scores = gains.exact(first, second, objective)
    # Of pairs that tie but for rounding, take the first named.
    best = np.flatnonzero(scores >= scores.max() - 1e-9 * abs(scores.max()))[0]
    return (int(first[best]), int(second[best])) if scores[best] > 0 else None


def _spread_out(gains: LinkGains, count: int) -> Indices:
    """Nodes that are far from each other in resistance, and as many drawn at random."""
    points = gains.sketch()[0]
    chosen = [int(gains.gauge.anchors[0])]
    distances = np.full(len(points), np.inf)
    while len(chosen) < count // 2:
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distances.argmax()))
    return np.union1d(chosen, np.random.default_rng(0).choice(len(points), count // 2))


def _rough_gains(gains: LinkGains, first: Indices, second: Indices, objective: Objective) -> Floats:
    spread, square = (
        sum((axis[first] - axis[second]) ** 2 for axis in points.T) for points in gains.sketch()
    )
    return np.asarray(spread if objective == "det" else square / (1 + spread))
