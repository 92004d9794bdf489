"""A node's offset from network time, chosen among its neighbours' offers.

It keeps the surest recent offer, so time flows down a tree, and its bound is the sum of those along
the path. The other links then miss by some m. The damped Jacobi step on a correction c shares that
out, and leads to the least-squares offsets:

    c += 0.9 (sum W (c[u] + m) / sum W - c)

Both ends of a link use the mean of their two m, and the same W.
"""

from syncmesh_micro.bracket import PICO, Band
from syncmesh_micro.integers import root

# News must be newer by this much to be news.
_MOMENT = 4_000_000


class Offers:
    def __init__(self, rank: "list[int]", fixed: int, links: int, lapse: int) -> None:
        """News that left its root `lapse` nanoseconds ago is given up."""
        self._rank, self._fixed, self._lapse = rank, fixed, lapse
        self.cycles = [[0, 0, 0] for _ in range(links)]
        """By link: this end's m, the neighbour's c plus the mean m, and W."""
        self.forget()

    def forget(self) -> None:
        self.root, self.source, self.origin, self.correction = self._rank, -1, 0, 0
        self.band = None if self._rank[0] else Band([0, self._fixed, 0, 0, 0, 0])

    def offset(self, time: int) -> "Band | None":
        """This clock less network time."""
        band = self.band and self.band.at(time)
        if band:
            band.value += self.correction
            band.bound += abs(self.correction)
        return band

    def age(self, time: int) -> int:
        return max(0, time - self.origin) if self.source >= 0 else 0

    def expire(self, time: int) -> None:
        """Without news, a node stands in for the root, until it hears of a better one."""
        if self.source >= 0 and abs(time - self.origin) > self._lapse:
            self.band, self.correction = self.offset(time), 0
            self.root, self.source = self._rank, -1

    def offer(self, link: int, time: int, lead: "Band | None") -> "list[int]":
        """[the root's rank (3), age, band (5), c, m, the link's sigma], if there is an offset."""
        if not self.band:
            return []
        numbers = self.root + [self.age(time)] + self.band.at(time).numbers()[1:]
        return numbers + [self.correction, self.cycles[link][0], lead.sigma if lead else 0]

    def take(self, link: int, lead: Band, offer: "list[int]", time: int) -> bool:
        """`lead` is the link's when the offer was made. True if it is followed."""
        rank, origin = offer[:3], lead.time - offer[3]
        if time - origin > self._lapse:
            return False
        value, rate, bound, slack, sigma = offer[4:9]
        rate += lead.rate - rate * lead.rate // PICO
        spreads = [bound + lead.bound, slack + lead.slack, root(sigma * sigma + lead.sigma**2)]
        band = Band([lead.time, value + lead.value, rate] + spreads).at(time)
        followed = self._prefers(link, rank, origin, band)
        if followed:
            self.correction *= rank == self.root
            self.root, self.source, self.origin, self.band = rank, link, origin, band
        own = self.band and self.band.at(time)
        if own and rank == self.root and abs(band.value - own.value) <= band.bound + own.bound:
            miss = band.value - own.value
            weight = PICO**2 // (lead.sigma + (abs(offer[11]) or lead.sigma)) ** 2
            self.cycles[link] = [miss, offer[9] + (miss - offer[10]) // 2, weight]
            total = sum(cycle[2] for cycle in self.cycles)
            if total and self.source >= 0:
                mean = sum(cycle[1] * cycle[2] for cycle in self.cycles) // total
                step = (self.correction + 9 * mean) // 10
                self.correction = max(-own.bound, min(step, own.bound))
        return followed

    def _prefers(self, link: int, rank: "list[int]", origin: int, band: Band) -> bool:
        if not self.band or rank != self.root:
            return not self.band or rank < self.root
        if self.source < 0:
            return False
        own, newer = self.band.at(band.time), origin - self.origin
        # What has gone round a loop is no newer than it was.
        if link == self.source or abs(band.value - own.value) > band.bound + own.bound:
            return newer > _MOMENT
        recent = self._lapse // 4
        return newer > recent or (newer > -recent and 4 * band.bound < 3 * own.bound)
