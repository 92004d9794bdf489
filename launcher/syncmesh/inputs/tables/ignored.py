"""What to say about a column that has no role, so that following the advice reads it rightly."""

import math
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
    "cov": _words("cov", "[cq][xyz][xyz]"),
    "variance": _words("var", "mse"),
    "sigma": _words(r"err|unc|sig|std|dev|rms|noise|±|\+/?-", "s|se|sd|u"),
    "unclear": _words("prec|accur|tol|conf|qual", "ci"),
    "length": _words(r"dist|length|set.?ups", "len|l|km"),
}
_MEANINGS = {
    "value": "the measurement",
    "sigma": "a standard deviation",
    "variance": "a variance",
    "cov": "the upper triangle of a covariance, row by row",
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
    if draft.values is not None or not found:
        return
    column = min(found, key=lambda column: (bool(sounds_like(column.name)), not _signed(column)))
    vector = "; for vectors, name each coordinate, as in value_0=NAME,value_1=NAME"
    raise InputError(
        f"{table.origin}: no value column. If {quote(column.name)} is the measurement, give "
        f"{table.roles.advice(('value', column.key))}{vector if len(found) > 1 else ''}; to "
        f"emulate measurements, give {table.roles.advice(*(('skip', c.key) for c in found))}"
    )


def warn_of_ignored(table: Table, draft: Draft, columns: list[Column], noun: str) -> None:
    stated = draft.stated
    weighted = any(a is not None for a in (stated.sigma, stated.kappa, stated.cov, draft.relative))
    by_sound: dict[str | None, list[Column]] = {}
    for column in columns:
        if sounds_uncertain(column.name):
            doubtful = any(re.search(r"\d", cell) for cell in column.cells[:100])
        else:
            doubtful = not weighted and column.is_numeric() and not _signed(column)
        if doubtful:
            by_sound.setdefault(sounds_like(column.name), []).append(column)
    size = 1 if draft.values is None else draft.values.shape[1]
    for sound, alike in by_sound.items():
        # As many columns as coordinates are one for each, and six beside three a covariance.
        together = size > 1 and len(alike) == (size * (size + 1) // 2 if sound == "cov" else size)
        together &= sound in ("sigma", "variance", "kappa", "cov")
        for group in [alike] if together else [[column] for column in alike]:
            roles = [sound] if sound and sound in _MEANINGS else ["sigma", "weight"]
            if sound == "cov" and not together:
                roles = ["variance"] if size == 1 else []
            if draft.values is None:
                roles.insert(0, "value")
            ways = [
                f"if it is {_MEANINGS[role]}, give {_use(table, group, role)}" for role in roles
            ]
            ways = ways or ["a covariance is named as in --columns cov_0_0=NAME,cov_0_1=NAME,..."]
            skip = table.roles.advice(*(("skip", column.key) for column in group))
            names = ", ".join(quote(column.name) for column in group)
            table.warnings.append(
                f"{table.origin}: {noun} {names} is ignored; {'; '.join(ways)}; otherwise {skip}"
            )


def _use(table: Table, group: list[Column], role: str) -> str:
    # Only one kind of column can give the uncertainty, so the present one must give way.
    rivals = [c for c in table.columns if role != "value" and _is_uncertainty(c)]
    words = [role] if len(group) == 1 else [f"{role}_{i}" for i in range(len(group))]
    if role == "cov":
        size = math.isqrt(2 * len(group))
        words = [f"cov_{i}_{j}" for i in range(size) for j in range(i, size)]
    chosen = ((word, column.key) for word, column in zip(words, group, strict=True))
    return table.roles.advice(*(("skip", rival.key) for rival in rivals), *chosen)


def _is_uncertainty(column: Column) -> bool:
    return column.heading.role in ("sigma", "variance", "cov", "kappa")


def _signed(column: Column) -> bool:
    return any(cell.strip().startswith(("-", "\u2212")) for cell in column.cells[:100])
