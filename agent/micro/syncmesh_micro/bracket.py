"""How far this clock leads a neighbour's, d(t), from the stamps on their messages.

No message arrives before it leaves. So one that comes in gives d <= arrival - departure, and one
that goes out gives d >= departure - arrival. Each stretch of time keeps its tightest pair. The
estimate is a weighted line through the pairs' middles, and the bound comes from the pairs alone.

Times are in nanoseconds, and rates in parts per 10^12.
"""

PICO = 10**12

_MOST_RATE = PICO // 1000
# How far a rate may stray from what it has lately been.
_WANDER = 15 * 10**6
# The inverse of a usual rate, to which a fit over a short time is drawn.
_USUAL_RATE = 20_000
_RESOLUTION = 2000
_STRETCHES = 8


class Band:
    """A line, the most that it can be wrong, and how fast that grows."""

    def __init__(self, numbers: "list[int]") -> None:
        self.time, self.value, self.rate, self.bound, self.slack, self.sigma = numbers

    def numbers(self) -> "list[int]":
        return [self.time, self.value, self.rate, self.bound, self.slack, self.sigma]

    def at(self, time: int) -> "Band":
        elapsed = time - self.time
        value, growth = self.value + self.rate * elapsed // PICO, self.slack * abs(elapsed) // PICO
        bound, sigma = self.bound + growth, self.sigma + growth // 3
        return Band([time, value, self.rate, bound, self.slack, sigma])


class Bracket:
    def __init__(self, longest: int) -> None:
        """`longest`: how long a stretch may last."""
        self.band: Band | None = None
        self._longest = longest
        self._pairs: list[list[int]] = []
        """Each is [time, upper limit, time, lower limit]."""
        self._born = self._ends = 0

    def add(self, upper_time: int, upper: int, lower_time: int, lower: int) -> bool:
        """False if this contradicts the rest, which is then dropped: a clock has stepped."""
        band, pairs = self.band, self._pairs
        if band:
            above, below = band.at(upper_time), band.at(lower_time)
            if upper < above.value - above.bound or lower > below.value + below.bound:
                self.band, self._pairs = None, []
                return False
        if not pairs:
            self._born = self._ends = upper_time
        if band and upper_time < self._ends:
            last, better = pairs[-1], False
            if upper < last[1] + band.rate * (upper_time - last[0]) // PICO:
                last[0], last[1], better = upper_time, upper, True
            if lower > last[3] + band.rate * (lower_time - last[2]) // PICO:
                last[2], last[3], better = lower_time, lower, True
            if not better:
                return True
        else:
            pairs.append([upper_time, upper, lower_time, lower])
            del pairs[:-_STRETCHES]
            self._ends = upper_time + min(self._longest, (upper_time - self._born) // 5)
        self._fit(upper_time, band.rate if band else 0)
        return self.band is not None

    def _fit(self, now: int, rate: int) -> None:
        pairs = self._pairs
        value, rate = self._line(now, rate)
        slowest, fastest = -_MOST_RATE, _MOST_RATE
        for old in pairs[:3]:
            for new in pairs[-3:]:
                if new[0] > old[2]:
                    rise = new[1] - old[3] + _RESOLUTION
                    fastest = min(fastest, rise * PICO // (new[0] - old[2]))
                if new[2] > old[0]:
                    rise = new[3] - old[1] - _RESOLUTION
                    slowest = max(slowest, rise * PICO // (new[2] - old[0]))
        rate = max(slowest, min(rate, fastest))
        slack = max(fastest - rate, rate - slowest) + _WANDER
        top = min(p[1] + (rate * (now - p[0]) + slack * abs(now - p[0])) // PICO for p in pairs)
        bottom = max(p[3] + (rate * (now - p[2]) - slack * abs(now - p[2])) // PICO for p in pairs)
        if top + _RESOLUTION < bottom:
            self.band, self._pairs = None, []
            return
        value = max(bottom, min(value, top))
        bound = max(top - value, value - bottom) + _RESOLUTION
        # As if any place between the limits were as likely.
        self.band = Band([now, value, rate, bound, slack, bound * 4 // 7])

    def _line(self, now: int, rate: int) -> "tuple[int, int]":
        """Weighted least squares. A pair counts less, the wider it is than the tightest."""
        pairs, base = self._pairs, self._pairs[-1][1]
        widths = [p[1] - p[3] - rate * (p[0] - p[2]) // PICO for p in pairs]
        least = min(widths)
        # While there are too few widths to show the noise, a share of the delay stands for it.
        spread = sorted(widths)[len(pairs) // 2] - least
        noise = max(spread // 2 + (least >> 2 + len(pairs)), _RESOLUTION)
        total = times = values = squares = products = 0
        for at, pair in enumerate(pairs):
            weight = (1024 * noise // (noise + (widths[at] - least) // 2)) ** 2
            time, value = (pair[0] + pair[2]) // 2 - now, (pair[1] + pair[3]) // 2 - base
            total += weight
            times += weight * time
            values += weight * value
            squares += weight * time * time
            products += weight * time * value
        reach = squares - times * times // total + (1024 * noise * _USUAL_RATE) ** 2
        rate = (products - times * values // total) * PICO // reach
        return base + (values - rate * times // PICO) // total, rate
