"""What to say about a column that has no role, so that following the advice reads it rightly."""

import re

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.tables.table import Column, Table
from syncmesh.network.wording import quote


def _words(pattern: str, letters: str) -> re.Pattern[str]:
    return re.compile(rf"{pattern}|(?<![a-z])(?:{letters})(?![a-z])", re.IGNORECASE)


# The first that a header matches says which role it sounds like.
_SOUNDS = {
    "weight": _words(r"weigh|wgt|gewicht|info|inv.?var", "w|wt"),
    "kappa": _words("kappa|concentr", "\u03ba"),
    "variance": _words("var|cov", "mse"),
    "sigma": _words(r"err|unc|sig|std|dev|rms|noise|±|\+/?-", "s|se|sd|u"),
    "unclear": _words("prec|accur|tol|conf|qual", "ci"),
    "length": _words(r"dist|length|set.?ups", "len|l|km"),
}
_MEANINGS = {
    "value": "the measurement",
    "sigma": "a standard deviation",
    "variance": "a variance",
    "kappa": "a concentration",
    "weight": "a relative weight",
    "length": "a length that the variance grows with",
}


def sounds_like(name: str) -> str | None:
    return next((role for role, words in _SOUNDS.items() if words.search(name)), None)


def sounds_uncertain(name: str) -> bool:
    return sounds_like(name) not in (None, "length")


def refuse_unnamed_value(table: Table, draft: Draft) -> None:
    """Emulating measurements in place of a table's own would be a wrong answer."""
    found = [c for c in table.others() if c.is_numeric() and not sounds_uncertain(c.name)]
    if draft.values is None and found:
        column = min(
            found, key=lambda column: (bool(sounds_like(column.name)), not _signed(column))
        )
        raise InputError(
            f"{table.origin}: no value column. If {quote(column.name)} is the measurement, give "
            f"{table.roles.advice(('value', column.key))}; to emulate measurements, give "
            f"{table.roles.advice(*(('skip', column.key) for column in found))}"
        )


def warn_of_ignored(table: Table, draft: Draft, columns: list[Column], noun: str) -> None:
    stated = draft.stated
    weighted = any(a is not None for a in (stated.sigma, stated.kappa, stated.cov, draft.relative))
    for column in columns:
        role = sounds_like(column.name)
        if sounds_uncertain(column.name):
            if not any(re.search(r"\d", cell) for cell in column.cells[:100]):
                continue
        elif weighted or not column.is_numeric() or _signed(column):
            continue
        roles = [role] if role in _MEANINGS else ["sigma", "weight"]
        if draft.values is None:
            roles.insert(0, "value")
        # Only one column can give the uncertainty, so the one that does so now must give way.
        rivals = [("skip", rival.key) for rival in table.columns if _is_uncertainty(rival)]
        ways = (
            f"if it is {_MEANINGS[role]}, give "
            + table.roles.advice(*(rivals if role != "value" else ()), (role, column.key))
            for role in map(str, roles)
        )
        table.warnings.append(
            f"{table.origin}: {noun} {quote(column.name)} is ignored; {'; '.join(ways)}; "
            f"otherwise {table.roles.advice(('skip', column.key))}"
        )


def _is_uncertainty(column: Column) -> bool:
    return column.heading.role in ("sigma", "variance", "cov", "kappa")


def _signed(column: Column) -> bool:
    return any(cell.strip().startswith(("-", "\u2212")) for cell in column.cells[:100])
