"""A result's measurements, gathered by the two nodes that they join."""

from dataclasses import dataclass

from syncmesh.results.content import LinkResult, ResultContent

_BEST_FIRST = ("unused", "unchecked", "ok", "suspect")
_LOSSY = 0.9


@dataclass(slots=True)
class NodePair:
    worst: LinkResult
    """The most telling of its measurements."""
    rows: int = 1
    sigma: float | None = None
    delivery: float | None = None
    """The share of messages that arrive, in the worse direction."""

    @property
    def standing(self) -> str:
        """The status of the worst measurement, or `lossy` for a sound link that drops messages."""
        lossy = self.delivery is not None and self.delivery < _LOSSY
        return "lossy" if lossy and self.worst.status in ("ok", "unchecked") else self.worst.status


def node_pairs(result: ResultContent) -> list[NodePair]:
    pairs: dict[frozenset[str], NodePair] = {}
    for link in result.links:
        if pair := pairs.get(ends := frozenset((link.source, link.target))):
            pair.worst = max(pair.worst, link, key=_interest)
            pair.rows += 1
        else:
            pairs[ends] = NodePair(link, delivery=min(link.delivery or (), default=None))
    for quality in (result.live or {}).get("links", ()):
        if pair := pairs.get(frozenset(quality["ends"])):
            shares = (share for share in quality["delivery"] if share is not None)
            pair.sigma, pair.delivery = quality["sigma"], min(shares, default=pair.delivery)
    return list(pairs.values())


def _interest(link: LinkResult) -> tuple[int, float]:
    return _BEST_FIRST.index(link.status), link.standardised or 0.0
