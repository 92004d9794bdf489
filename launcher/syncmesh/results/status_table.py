"""A running network as a table: whole, or cut to a screen with the worst nodes first."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from syncmesh.backends.live.readings import Readout, gravity
from syncmesh.quantities import in_parts, in_time_units, to_its_sigma
from syncmesh.results.figures import count
from syncmesh.results.terminal import fitted, format_table
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.tracking.tracker import UNKNOWN

_STORED_BEST_FIRST = ("converged", "solving", "joining", "isolated", "not_converged")
_LEAST_NEEDED_FIRST = ("rounds", "root", "drift", "bound", "age (s)", "version")
_NAME_WIDTH = 18


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeView:
    """What one agent said, or with no `report`, why it said nothing."""

    id: str
    report: NodeReport | None = None
    readout: Readout | None = None
    version: str | None = None
    emulated: bool = False
    problems: Sequence[str] = ()

    @property
    def status(self) -> str:
        return self.readout.state if self.readout else self.report.state if self.report else "lost"

    @property
    def offset(self) -> Sequence[float] | None:
        if self.readout or not self.report:
            return self.readout.offset if self.readout else None
        # An unfinished node's zero would pass for an answer.
        return self.report.offset if self.report.final or any(self.report.offset or ()) else None

    @property
    def root(self) -> str | None:
        source = self.readout or self.report
        return source.root if source else None

    @property
    def badness(self) -> tuple[bool, int, bool, float]:
        state, doubt = 0, 0.0
        if self.readout:
            state, doubt = gravity(self.readout.standing), (self.readout.sigma or [0.0])[0]
        elif self.report:
            state, doubt = _STORED_BEST_FIRST.index(self.report.state), self.report.error_bound or 0
        return self.report is None, state, bool(self.problems), doubt


def whole_table(views: Sequence[NodeView], space: Space) -> str:
    cells = _cells(
        views, space, digits=9 if space.timed and any(view.readout for view in views) else 12
    )
    cells["problems"] = [", ".join(view.problems) for view in views]
    return _table(cells)


def screenful(views: Sequence[NodeView], space: Space, width: int, height: int | None) -> list[str]:
    """At most `height` lines of `width` columns. A node's problems stand on a line below it."""
    views = sorted(views, key=lambda view: view.badness, reverse=True)
    shown, hidden = views, []
    if height is not None and 1 + sum(1 + bool(view.problems) for view in views) > height:
        room, shown = height - 2, []
        for view in views:
            if (room := room - 1 - bool(view.problems)) < 0:
                break
            shown.append(view)
        hidden = views[len(shown) :]

    cells = _cells(shown, space, digits=6)
    cells["status"] = [view.readout.standing if view.readout else view.status for view in shown]
    header, *rows = _narrowed(cells, width)
    lines = [header]
    for view, row in zip(shown, rows, strict=True):
        lines += [row, *([f"  ! {'; '.join(view.problems)}"] if view.problems else [])]
    if hidden:
        states = Counter(view.readout.standing if view.readout else view.status for view in hidden)
        tally = ", ".join(f"{number:,} {state}" for state, number in states.items())
        lines.append(f"and {count(len(hidden), 'more node')}: {tally}")
    return [fitted(line, width) for line in lines]


def _narrowed(cells: dict[str, list[str]], width: int) -> list[str]:
    """Long names and vectors are cut, and then columns are left out until the rest fit."""
    widths = {"node": _NAME_WIDTH, "root": _NAME_WIDTH, "version": _NAME_WIDTH}
    widths |= {"offset": max(width // 4, 13), "sigma": max(width // 6, 9)}
    cells = {
        title: [fitted(cell, widths.get(title, width)) for cell in column]
        for title, column in cells.items()
        if title != "anchored"
    }
    for title in _LEAST_NEEDED_FIRST:
        if max(map(cell_len, _table(cells).split("\n"))) <= width:
            break
        cells.pop(title, None)
    return _table(cells).split("\n")


def _table(cells: Mapping[str, Sequence[str]]) -> str:
    numbers = ("offset", "sigma", "drift", "bound", "error bound", "age (s)", "rounds")
    right = [place for place, title in enumerate(cells) if title in numbers]
    return format_table(list(cells), zip(*cells.values(), strict=True), right=right)


def _cells(views: Sequence[NodeView], space: Space, digits: int) -> dict[str, list[str]]:
    """The columns by their titles."""

    def of_readouts(show: Callable[[Readout], str | None]) -> list[str]:
        return [(view.readout and show(view.readout)) or "-" for view in views]

    def of_reports(show: Callable[[NodeReport], str | None]) -> list[str]:
        return [(view.report and show(view.report)) or "-" for view in views]

    cells = {
        "node": [view.id for view in views],
        "status": [view.status for view in views],
        "offset": [_vector(view.offset, digits) or "-" for view in views],
    }
    if not any(view.readout for view in views):
        cells["error bound"] = of_reports(lambda one: _number(one.error_bound, ".2g"))
    else:
        cells["sigma"] = of_readouts(lambda one: _vector(one.sigma, 2))
        if space.timed:
            cells["offset"] = of_readouts(lambda one: _clock_part(one, 0, in_time_units, digits))
            cells["sigma"] = of_readouts(_clock_sigma)
            cells["drift"] = of_readouts(lambda one: _clock_part(one, 1, in_parts, 4))
            cells["bound"] = of_readouts(
                lambda one: None if one.bound is None else in_time_units(one.bound)
            )
        cells["anchored"] = of_readouts(
            lambda one: {True: "yes", False: "no", None: None}[one.anchored]
        )
        cells["age (s)"] = of_readouts(lambda one: _number(one.age, ".1f"))
    cells["root"] = [view.root or "-" for view in views]
    cells["rounds"] = of_reports(lambda one: str(one.rounds))
    cells["version"] = [view.version or "-" for view in views]
    return cells


def _clock_sigma(readout: Readout) -> str | None:
    if not readout.sigma:
        return None
    return "unknown" if readout.sigma[0] >= UNKNOWN else in_time_units(readout.sigma[0])


def _clock_part(
    readout: Readout, axis: int, show: Callable[[float, int], str], most: int
) -> str | None:
    if not readout.offset:
        return None
    sigma = readout.sigma[axis] if readout.sigma and readout.sigma[0] < UNKNOWN else 0.0
    return show(*to_its_sigma(readout.offset[axis], sigma, most))


def _vector(vector: Sequence[float] | None, digits: int) -> str:
    return ", ".join(f"{part:.{digits}g}" for part in vector or ())


def _number(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)
