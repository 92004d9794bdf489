"""Convergence by round, as SVG that takes the page's colours."""

import math

from matplotlib.ticker import MaxNLocator

from syncmesh.results.content import ResultContent
from syncmesh.results.markup import Markup, join, tag

_WIDTH, _HEIGHT = 400, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 384, 12, 208
_MOST_DOTS = 40


def draw_convergence(result: ResultContent) -> Markup:
    if not result.trace:
        reason = "A central solve has no rounds."
        if result.backend != "central":
            reason = "The agents recorded no error figures."
        return tag("p", reason, class_="quiet")

    levels = [value for _, value in (*result.trace, (0, result.tol or 0.0)) if value > 0] or [1.0]
    low = math.ceil(math.log10(min(levels))) - 1
    high = math.floor(math.log10(max(levels))) + 1
    last = max(0 if result.live else result.rounds, *(number for number, _ in result.trace), 1)

    def across(number: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * number / last

    def down(power: float) -> float:
        return _TOP + (_BOTTOM - _TOP) * (high - power) / (high - low)

    parts = []
    for power in _ticks(low, high):
        parts.append(_rule(down(power), "grid"))
        parts.append(tag("text", f"1e{power}", x=_LEFT - 7, y=down(power) + 4, text_anchor="end"))
    parts += [
        tag("text", f"{number:,}", x=across(number), y=_BOTTOM + 18, text_anchor="middle")
        for number in _ticks(0, last)
    ]
    parts.append(tag("text", "round", x=across(last / 2), y=_HEIGHT - 5, text_anchor="middle"))
    if result.tol and result.tol > 0:
        level = down(math.log10(result.tol))
        parts += [_rule(level, "tolerance"), tag("text", "tolerance", x=_LEFT + 4, y=level - 5)]

    # An error of exactly zero has no place on a log scale, so it sits on the floor.
    points = [
        (across(number), down(math.log10(value) if value > 0 else low))
        for number, value in result.trace
    ]
    parts.append(tag("polyline", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points)))
    if len(points) <= _MOST_DOTS:
        parts += [tag("circle", cx=x, cy=y, r=3) for x, y in points]
    subject = "The largest step of a node, in the offset's unit."
    if result.stop == "certified":
        subject = "The error bound, in standard deviations."
    picture = tag(
        "svg",
        *parts,
        id="convergence",
        class_="chart",
        viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        role="img",
        aria_label="Convergence by round",
    )
    return join(tag("p", subject, class_="quiet"), picture)


def _ticks(low: int, high: int) -> list[int]:
    ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [int(tick) for tick in ticks if low <= tick <= high]


def _rule(level: float, kind: str) -> Markup:
    return tag("line", class_=kind, x1=_LEFT, x2=_RIGHT, y1=level, y2=level)
