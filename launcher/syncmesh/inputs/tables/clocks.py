"""Whether a table's times make it a table of clocks. Surveys note when they were made, too."""

import re

import numpy as np

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.inputs.space_choice import space_option
from syncmesh.inputs.tables.headers import name_and_unit
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.inputs.times import is_date, read_times
from syncmesh.inputs.units import conversion, unit_named
from syncmesh.network.wording import quote

_NO_CLOCK = re.compile(
    r"(?:^|_)(?:d|delta|diff|δ)?_?[ghxyz](?:_|$)"
    r"|height|elev|level|grav|rise|altit|depth|h[oö]e?he|temp(?:erature)?(?:_|$)|volt|pressure"
)
_CLOCK_COUNTS = re.compile(r"tick|sample|count|cycle|frame|chip", re.IGNORECASE)


def add_times(draft: Draft, table: Table, values: list[Column], options: SourceOptions) -> None:
    space = space_option(options)
    named = [column for column in table.columns if column.heading.role == "time"]
    if not named or (space and not space.timed):
        return
    if not space and not _shows_clocks(draft, table, named, values, options):
        return
    column = table.find("time")[0]
    try:
        draft.times, draft.time_origin = read_times(column.cells, table.place, table.mark)
    except InputError as error:
        hint = "" if space else "; if these are not clocks, give --space real"
        raise InputError(f"{error}{hint}") from None
    unix = is_date(column.cells[0]) or column.heading.name == "unix_time"
    draft.time_unit = "s" if unix else column.heading.unit
    if not space and values and not _any_link_timed_twice(draft):
        draft.warnings.append(
            f"{table.origin}: column {quote(column.name)} makes these clocks with a drift, yet no "
            "link is measured at two times; if nothing drifts, give --space real"
        )


def _shows_clocks(
    draft: Draft, table: Table, named: list[Column], values: list[Column], options: SourceOptions
) -> bool:
    phases = draft.angular or options.degrees or options.kappa or draft.stated.kappa is not None
    if phases or len(values) > 1:
        return False
    ignored = f"column {quote(named[0].name)} is ignored"
    if other := next(filter(_is_no_clock, [*values, *table.find("sigma")]), None):
        draft.space_reason = f"{quote(other.name)} is no difference of clocks, so {ignored}"
        return False
    unit = draft.units.real
    strange = unit and not conversion(unit, "s") and not _CLOCK_COUNTS.search(unit)
    # Only a column called `time` is enough: a `date` says less.
    if strange or not any(column.heading.name == "time" for column in named):
        draft.warnings.append(
            f"{table.origin}: {ignored}; if the values are differences of drifting clocks, give "
            "--space clock, and otherwise --space real"
        )
        return False
    return True


def _is_no_clock(column: Column) -> bool:
    if (unit := column.heading.unit) and unit_named(unit):
        return conversion(unit, "s") is None
    name = name_and_unit(column.name)[0]
    return column.heading.role == "value" and _NO_CLOCK.search(name) is not None


def _any_link_timed_twice(draft: Draft) -> bool:
    ends = np.sort([draft.tails, draft.heads], axis=0)
    links = ends[0] * len(draft.node_ids) + ends[1]
    order = np.argsort(links)
    times = np.asarray(draft.times)[order]
    return bool(((np.diff(links[order]) == 0) & (np.diff(times) != 0)).any())
